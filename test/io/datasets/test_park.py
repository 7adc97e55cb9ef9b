import numpy as np
import pytest

from nlos_perception.core.labels import NOBODY, Kind, Route
from nlos_perception.io.datasets.recording import BUMPER
from trials.data_set_layouts import PARK_FIRST_FRAME, PARK_WALL, park_walkers, read_bag, write_park
from trials.still_points import still_doppler_errors

pytest.importorskip("openpyxl")

MOVING, STANDING = "PCD_Site1_Scene1_Move_Case1_Trial1", "PCD_Site1_Scene1_Stop_Case1_Trial1"


def write_download(root, **convention):
    write_park(root / "data_folder/test/dynamic" / MOVING, 3.0, **convention)
    write_park(root / "data_folder/test/static" / STANDING, 0.0, **convention)
    return root


def test_the_pedestrians_are_named_placed_and_hidden(tmp_path, imported, replayed):
    bag = imported("park", write_park(tmp_path / MOVING, 3.0))
    names = set()
    for truth in bag["/truth"]:
        visible, hidden = sorted(truth.road_users, key=lambda user: user.hidden)
        assert (visible.hidden, hidden.hidden) == (False, True)
        names.add((visible.name, hidden.name))
        expected = BUMPER + park_walkers(truth.stamp - PARK_FIRST_FRAME / 10)
        np.testing.assert_allclose(
            [user.position[:2] @ [1, 1j] for user in (visible, hidden)], expected
        )
        np.testing.assert_allclose(hidden.velocity, [0, 1.5, 0], atol=1e-6)
    assert len(names) == 1
    assert (hidden.length, hidden.width) == (0, 0)
    points = bag["/truth/points"][-1]
    np.testing.assert_allclose(points.positions[5:, 0], BUMPER + PARK_WALL, atol=1e-4)
    assert list(points.kinds[:6]) == [Kind.PEDESTRIAN] * 3 + [Kind.BACKGROUND] * 3
    assert list(points.routes[:6]) == [Route.DIRECT, *[Route.WALL] * 3, Route.DIRECT, Route.DIRECT]
    assert list(np.flatnonzero(points.mixed)) == [2]
    assert list(points.ids[:3]) == [int(visible.name), NOBODY, NOBODY]
    assert "health: every source worked" in replayed()


@pytest.mark.parametrize(
    ("convention", "finding"),
    [
        ({}, ""),
        ({"doppler": -1.0}, "positive when approaching"),
        ({"wheels": 3.6}, "speed is in km/h"),
        ({"doppler": -3.6, "wheels": 3.6}, "Doppler is in km/h"),
        ({"doppler": -1.0, "compensated": True}, "compensated"),
    ],
)
def test_a_whole_download_gets_raw_doppler_in_our_sign(tmp_path, nlos, convention, finding):
    download = write_download(tmp_path / "park", **convention)
    status, _, errors = nlos("import", "park", download, "--all", "--bag", tmp_path / "bags")
    assert status == 0
    assert finding in errors
    assert bool(errors) == bool(finding)
    for name, speed in ((MOVING, 3.0), (STANDING, 0.0)):
        bag = read_bag(tmp_path / "bags" / name)
        assert still_doppler_errors(bag)["radar"] < 1e-4
        assert bag["/radar/points"][0].doppler[0] == pytest.approx(-1.2 - speed, abs=0.02)


def test_without_wheels_the_truth_is_relative_to_the_vehicle(tmp_path, imported):
    trial = write_park(tmp_path / MOVING, 3.0)
    next(trial.glob("*.xlsx")).unlink()
    bag = imported("park", trial)
    assert "/tf" not in bag
    assert bag["/truth"][0].frame == "base_link"


@pytest.mark.parametrize("pattern", ["*.xlsx", "radar_data/ref_100.csv"])
@pytest.mark.parametrize(
    "content",
    [None, b"x,y\n1,2\n", b'x,y,v,rcs,ghost_class,GT_Position\n1,2,0,0,none,"[1e999, 2]"'],
)
def test_a_cut_or_foreign_file_is_named(tmp_path, refused, pattern, content):
    path = next(write_park(tmp_path / MOVING, 3.0).glob(pattern))
    path.write_bytes(content or path.read_bytes()[:-12])
    assert refused("park", tmp_path / MOVING).startswith(f"nlos: {path}: ")
