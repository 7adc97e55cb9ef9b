import json
import shutil

import numpy as np
import pytest

from trials.data_set_layouts import write_nuscenes
from trials.still_points import still_doppler_errors


@pytest.fixture(scope="module")
def download(data, tmp_path_factory):
    pytest.importorskip("ijson")
    return write_nuscenes(
        tmp_path_factory.mktemp("nuscenes"), data, {"0061": (1, 2.5), "1077": (5, 6.5)}
    )


@pytest.fixture
def copy(download, tmp_path):
    return shutil.copytree(download, tmp_path / "copy")


@pytest.mark.parametrize("scene", ["scene-0061", "scene-1077"])
def test_still_points_agree_with_the_motion(download, imported, scene):
    errors = still_doppler_errors(imported("nuscenes", download, "--sequence", scene))
    assert len(errors) == 5
    assert max(errors.values()) < 0.4  # m/s, at about 9 m/s


def test_the_truth_has_the_road_users_at_their_own_stamps(download, imported, replayed):
    truths = imported("nuscenes", download / "v1.0-mini", "--sequence", "scene-0061")["/truth"]
    np.testing.assert_allclose(np.diff([truth.stamp for truth in truths]), [0.5, 0.5], atol=1e-6)
    users = truths[1].road_users
    assert [(user.name, user.kind, user.hidden) for user in users] == [
        ("0", "car", False),
        ("1", "pedestrian", True),
        ("2", "truck", False),
    ]
    car = users[0]
    np.testing.assert_allclose(car.position, [401.5, 1158, 0.8])
    np.testing.assert_allclose(car.velocity, [3, -4, 0], atol=1e-4)
    assert (car.heading, car.length, car.width) == pytest.approx((np.arctan2(-4, 3), 4.5, 1.8))
    assert "/radar_back_left/points: a radar" in replayed()


def test_it_reads_what_the_makers_devkit_reads(download, imported):
    devkit = pytest.importorskip("nuscenes.nuscenes")
    from nuscenes.utils.data_classes import RadarPointCloud
    from nuscenes.utils.geometry_utils import transform_matrix
    from pyquaternion import Quaternion

    def matrix(row):
        return transform_matrix(row["translation"], Quaternion(row["rotation"]))

    bag = imported("nuscenes", download, "--sequence", "scene-0061")
    tables = devkit.NuScenes("v1.0-mini", str(download), verbose=False)
    mounts = {each.child: each.pose for each in bag["/tf_static"][0]}
    egos = {round(each.stamp * 1e6): each.pose for (each,) in bag["/tf"]}
    for row in (row for row in tables.sample_data if row["sample_token"].startswith("0061")):
        cloud = bag[f"/{row['channel'].lower()}/points"].pop(0)
        valid = [0, 4, 8, 9, 10, 11, 12, 15, 16, 17]
        points = RadarPointCloud.from_file(
            tables.get_sample_data_path(row["token"]), valid, range(8)
        )
        np.testing.assert_array_equal(cloud.snr, points.points[5])
        x, y, vx, vy = points.points[[0, 1, 6, 7]]
        np.testing.assert_allclose(cloud.doppler, (x * vx + y * vy) / np.hypot(x, y), atol=1e-5)
        points.transform(matrix(tables.get("calibrated_sensor", row["calibrated_sensor_token"])))
        points.transform(matrix(tables.get("ego_pose", row["ego_pose_token"])))
        ours = (egos[row["timestamp"]] @ mounts[cloud.frame]).apply(cloud.positions)
        np.testing.assert_allclose(ours, points.points[:3].T, atol=1e-3)
    assert not any(bag[f"/{frame}/points"] for frame in mounts)
    for index, truth in enumerate(bag["/truth"]):
        car, box = truth.road_users[0], tables.get_box(f"0061driver{index}")
        front = car.position + car.length / 2 * np.array(
            [np.cos(car.heading), np.sin(car.heading), 0]
        )
        np.testing.assert_allclose(front, box.corners()[:, :4].mean(axis=1))
        np.testing.assert_allclose(car.velocity, tables.box_velocity(box.token), atol=1e-4)


def test_a_scene_without_boxes_has_no_truth(copy, imported):
    (copy / "v1.0-mini/sample_annotation.json").write_text("[]")
    assert "/truth" not in imported("nuscenes", copy, "--sequence", "scene-0061")


@pytest.mark.parametrize("pattern", ["*/scene.json", "*/ego_pose.json", "sweeps/RADAR_FRONT/0061*"])
@pytest.mark.parametrize("content", [None, b'{"a": 1}', b"[1, 2]", b"\xff\xd8\xff"])
def test_a_cut_or_foreign_file_is_named(copy, refused, pattern, content):
    path = max(copy.glob(pattern))
    path.write_bytes(content or path.read_bytes()[:-50])
    assert refused("nuscenes", copy, "--sequence", "scene-0061").startswith(f"nlos: {path}: ")


def test_a_missing_sweep_is_named(copy, refused):
    path = max(copy.glob("sweeps/RADAR_FRONT/0061*"))
    path.unlink()
    assert f"{path}: cannot be read" in refused("nuscenes", copy, "--sequence", "scene-0061")


def test_a_scenes_name_cannot_lead_out_of_the_folder(copy, refused):
    (copy / "v1.0-mini/scene.json").write_text(json.dumps([{"token": "0061", "name": "../up"}]))
    assert "the name '../up'" in refused("nuscenes", copy, "--all")
