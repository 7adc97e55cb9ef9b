import numpy as np
import pytest

from trials.data_set_layouts import DELFT_OBJECTS, write_view_of_delft
from trials.still_points import still_doppler_errors

KEPT = [0, 2, 5]  # The others are a rider, and two parked vehicles.


@pytest.fixture
def download(tmp_path):
    return write_view_of_delft(tmp_path / "delft", 549, 8)


@pytest.mark.parametrize(
    ("track_ids", "names"), [(False, ["0", "1", "4"]), (True, ["700", "702", "705"])]
)
def test_boxes_lie_on_their_points(tmp_path, imported, track_ids, names):
    bag = imported("vod", write_view_of_delft(tmp_path / "delft", 549, 8, track_ids))
    assert still_doppler_errors(bag)["radar"] < 1e-4
    (mount,) = bag["/tf_static"][0]
    for truth, cloud in zip(bag["/truth"], bag["/radar/points"], strict=True):
        assert [user.name for user in truth.road_users] == names
        assert [user.kind for user in truth.road_users] == ["cyclist", "pedestrian", "car"]
        assert [user.hidden for user in truth.road_users] == [False, True, False]
        points = (truth.ego @ mount.pose).apply(cloud.positions)
        for user, index in zip(truth.road_users, KEPT, strict=True):
            _, _, size, _, velocity = DELFT_OBJECTS[index]
            np.testing.assert_allclose(user.position, [*points[index, :2], 0.8], atol=1e-4)
            np.testing.assert_allclose(user.velocity, [velocity.real, velocity.imag, 0], atol=1e-6)
            assert user.heading == pytest.approx(np.angle(velocity))
            assert (user.length, user.width) == size


def test_it_replays(download, imported, replayed):
    imported("vod", download)
    assert "/radar/points: a radar, 8 messages" in replayed()


def test_it_reads_what_the_makers_devkit_reads(download, imported):
    vod = pytest.importorskip("vod")
    bag = imported("vod", download)
    frame = vod.FrameDataLoader(vod.KittiLocations(str(download)), "00552")
    transforms = vod.FrameTransformMatrix(frame)
    truth, cloud, (mount,) = bag["/truth"][3], bag["/radar/points"][3], bag["/tf_static"][0]
    np.testing.assert_array_equal(cloud.doppler, frame.radar_data[:, 4])
    radar = transforms.t_odom_camera @ transforms.t_camera_radar
    theirs = frame.radar_data[:, :3] @ radar[:3, :3].T + radar[:3, 3]
    np.testing.assert_allclose((truth.ego @ mount.pose).apply(cloud.positions), theirs, atol=1e-3)
    lidar = transforms.t_odom_camera @ transforms.t_camera_lidar
    boxes = vod.get_transformed_3d_label_corners(
        vod.FrameLabels(frame.raw_labels), lidar, transforms.t_camera_lidar
    )
    for user, index in zip(truth.road_users, KEPT, strict=True):
        corners = boxes[index]["corners_3d_transformed"][:, :3]
        ahead = user.length / 2 * np.array([np.cos(user.heading), np.sin(user.heading), 0])
        np.testing.assert_allclose(
            user.position + ahead, corners[[0, 1, 4, 5]].mean(axis=0), atol=1e-3
        )


def test_clips_end_at_a_gap_or_a_jump(download, nlos):
    write_view_of_delft(download, 600, 12)
    write_view_of_delft(download, 612, 2)
    names = nlos("import", "vod", download, "--list")[1].split()
    assert names == ["frames_00549-00556", "frames_00600-00611", "frames_00612-00613"]


@pytest.mark.parametrize(
    "name",
    [
        "radar/training/velodyne/00551.bin",
        "radar/training/calib/00551.txt",
        "lidar/training/pose/00551.json",
        "lidar/training/label_2/00551.txt",
    ],
)
@pytest.mark.parametrize("content", [None, b"Twenty-eight bytes of text.\n"])
def test_a_cut_or_foreign_file_is_named(download, refused, name, content):
    path = download / name
    path.write_bytes(content or path.read_bytes()[:-70])
    assert refused("vod", download).startswith(f"nlos: {path}: ")
