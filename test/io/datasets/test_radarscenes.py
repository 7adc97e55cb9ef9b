import json
import shutil

import numpy as np
import pytest

from nlos_perception.core.labels import NOBODY, Kind, Route
from trials.data_set_layouts import RADARSCENES_START, read_bag, write_radarscenes
from trials.drives import EPOCH
from trials.labelled_drives import write_radarscenes_bag
from trials.still_points import still_doppler_errors


@pytest.fixture(scope="module")
def download(data, tmp_path_factory):
    pytest.importorskip("h5py")
    root = tmp_path_factory.mktemp("RadarScenes")
    write_radarscenes(root, data, 39, 40)
    write_radarscenes(root, data, 80, 80.2, name="sequence_9")
    return root


@pytest.fixture
def sequence(download, tmp_path):
    return shutil.copytree(download / "data", tmp_path / "data") / "sequence_9"


def test_still_points_agree_with_the_motion(download, imported, replayed):
    bag = imported("radarscenes", download, "--sequence", "sequence_108")
    errors = still_doppler_errors(bag)
    assert len(errors) == 4
    assert max(errors.values()) < 0.3  # m/s, at 16 m/s
    assert set(bag["/radar1/points"][0].columns) == {"x", "y", "z", "doppler", "snr", "ambiguous"}
    assert "health: every source worked" in replayed()


def test_the_lorrys_points_keep_one_id(download, imported):
    bag = imported("radarscenes", download / "data/sequence_108/scenes.json")
    kinds, ids = (
        np.hstack([getattr(each, name) for each in bag["/truth/points"]])
        for name in ("kinds", "ids")
    )
    assert len(set(ids[kinds == Kind.TRUCK]) - {NOBODY}) == 1
    assert set(ids[kinds == Kind.BACKGROUND]) == {NOBODY}
    assert [truth.stamp for truth in bag["/truth"]] == [each.stamp for each in bag["/truth/points"]]
    assert bag["/truth"][0].stamp == pytest.approx(RADARSCENES_START / 1e6 + 39, abs=0.03)


def test_it_reads_what_the_makers_devkit_reads(download, imported):
    devkit = pytest.importorskip("radar_scenes.sequence")
    from radar_scenes.coordinate_transformation import transform_detections_sequence_to_car
    from radar_scenes.labels import Label
    from radar_scenes.sensors import get_mounting

    folder = download / "data/sequence_108"
    bag = imported("radarscenes", folder)
    scenes = list(devkit.Sequence.from_json(str(folder / "scenes.json")).scenes())
    for scene, labelled in zip(scenes, bag["/truth/points"], strict=True):
        rows = scene.radar_data
        cloud = bag[f"/radar{scene.sensor_id}/points"].pop(0)
        assert cloud.stamp == pytest.approx(scene.timestamp / 1e6, abs=1e-6)
        np.testing.assert_array_equal(cloud.doppler, rows["vr"])
        np.testing.assert_array_equal(cloud.snr, rows["rcs"])
        mount = get_mounting(scene.sensor_id, download / "data/sensors.json")
        rays = rows["range_sc"] * np.exp(1j * (rows["azimuth_sc"] + mount["yaw"]))
        x, y = transform_detections_sequence_to_car(*labelled.positions.T[:2], scene.odometry_data)
        # The devkit takes the nearest pose, up to 5 ms away, and we interpolate.
        np.testing.assert_allclose(x + 1j * y, rays + mount["x"] + 1j * mount["y"], atol=0.2)
        for kind, label in ((Kind.BACKGROUND, Label.STATIC), (Kind.CAR, Label.CAR)):
            np.testing.assert_array_equal(labelled.kinds == kind, rows["label_id"] == label.value)


def test_the_sets_own_mounts_are_used(sequence, imported):
    path = sequence.parent / "sensors.json"
    sensors = json.loads(path.read_text())
    sensors["radar_2"]["x"] = 3.0
    path.write_text(json.dumps(sensors))
    assert imported("radarscenes", sequence)["/tf_static"][0][1].pose.translation[0] == 3.0
    path.unlink()
    assert imported("radarscenes", sequence)["/tf_static"][0][1].pose.translation[0] == 3.86


@pytest.mark.parametrize("name", ["scenes.json", "radar_data.h5"])
@pytest.mark.parametrize("damage", ["cut", "missing", "foreign"])
def test_a_damaged_file_is_named(sequence, refused, name, damage):
    path = sequence / name
    content = path.read_bytes()
    path.unlink()
    if damage != "missing":
        path.write_bytes(content[: len(content) // 2] if damage == "cut" else b'{"a": [1]}')
    assert refused("radarscenes", sequence).startswith(f"nlos: {path}: ")


def test_an_index_of_another_sequence_is_refused(download, sequence, refused):
    shutil.copy(download / "data/sequence_108/scenes.json", sequence)
    assert "scenes.json asks for" in refused("radarscenes", sequence)


def test_sequences_are_listed_chosen_or_all_imported(download, nlos, refused, tmp_path):
    assert nlos("import", "radarscenes", download, "--list")[1] == "sequence_9\nsequence_108\n"
    assert "2 sequences; give --all" in refused("radarscenes", download)
    assert "did you mean 'sequence_108'" in refused(
        "radarscenes", download, "--sequence", "sequence108"
    )
    assert nlos("import", "radarscenes", download, "--all", "--bag", tmp_path / "all")[0] == 0
    assert {each.parent.name for each in tmp_path.glob("all/*/*.mcap")} == {
        "sequence_9",
        "sequence_108",
    }


def test_a_damaged_sequence_does_not_stop_the_others(sequence, nlos, tmp_path):
    (sequence / "radar_data.h5").write_bytes(b"")
    status, report, errors = nlos(
        "import", "radarscenes", sequence.parent, "--all", "--bag", tmp_path / "all"
    )
    assert status == 2
    assert "sequence_9 is not imported" in errors
    assert "imported 1 of 2" in report
    assert [each.name for each in (tmp_path / "all").iterdir()] == ["sequence_108"]


@pytest.mark.parametrize("lorry_ghost", [False, True])
def test_the_lorrys_ghost_is_marked_only_on_request(data, tmp_path, lorry_ghost):
    bag = read_bag(
        write_radarscenes_bag(tmp_path / "bag", data, 38.5, 40.7, lorry_ghost=lorry_ghost)
    )
    assert bag["/truth"][0].stamp == pytest.approx(EPOCH + 38.5, abs=0.03)
    ghosts = np.vstack([each.positions[each.routes == Route.WALL] for each in bag["/truth/points"]])
    listed = np.loadtxt(data / "drives/radarscenes-108/lorry_ghost.csv", delimiter=",", skiprows=1)
    assert len(ghosts) == (len(listed) if lorry_ghost else 0)
    distances = np.linalg.norm(ghosts[:, None, :2] - listed[:, 4:6], axis=2)
    assert (distances.min(axis=1) < 0.1).all()
