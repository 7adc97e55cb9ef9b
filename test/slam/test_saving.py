"""No gap, reset or restart loses a map or a path."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import Pipeline
from nlos_perception.core.transforms import Transform
from nlos_perception.slam.maps import load_map
from trials import drives

DRIVE = drives.simulated_drive(120)
LONG, SHORT = DRIVE.clouds[:80], DRIVE.clouds[80:95]


def later(clouds, seconds):
    return [replace(cloud, stamp=cloud.stamp + seconds) for cloud in clouds]


def run_node(clouds, **settings):
    pipeline = Pipeline({"slam": {name: str(value) for name, value in settings.items()}})
    pipeline.feed("/tf_static", (Transform(0, "base_link", "front", DRIVE.mounts["front"]),))
    published = [pipeline.feed("radar/points", cloud) for cloud in clouds]
    pipeline.close()
    return published


def sizes(folder):
    return {path.name: len(load_map(path).points) for path in folder.glob("*.npz")}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The number of landmarks in the map of the long part."""
    folder = tmp_path_factory.mktemp("whole")
    run_node(LONG, save_map=folder / "map.npz")
    return sizes(folder)["map.npz"]


@pytest.mark.parametrize("jump", [40, -50], ids=["gap", "reset"])
def test_a_fragment_is_saved_beside_the_map(tmp_path, whole, caplog, jump):
    run_node(LONG + later(SHORT, jump), save_map=tmp_path / "map.npz")
    assert sizes(tmp_path)["map.npz"] == whole
    assert sizes(tmp_path)["map.1.npz"] < whole
    assert "saved as" in caplog.text


def test_restarts_leave_the_map_as_it_was(tmp_path):
    run_node(LONG, save_map=tmp_path / "map.npz")
    before = (tmp_path / "map.npz").read_bytes()
    for _ in range(2):
        run_node(SHORT, save_map=tmp_path / "map.npz")
    assert (tmp_path / "map.npz").read_bytes() == before
    assert sizes(tmp_path).keys() == {"map.npz", "map.1.npz", "map.2.npz"}


def test_a_map_that_outgrows_the_earlier_one_takes_its_name_and_keeps_it(tmp_path, caplog):
    run_node(LONG[:40], save_map=tmp_path / "map.npz")
    before = (tmp_path / "map.npz").read_bytes()
    run_node(LONG, save_map=tmp_path / "map.npz", save_period=1)
    (kept,) = tmp_path.glob("map.?.npz")
    assert kept.read_bytes() == before
    assert sizes(tmp_path)["map.npz"] > sizes(tmp_path)[kept.name]
    assert f"is kept as {kept}" in caplog.text


def test_a_file_that_is_no_map_is_kept_too(tmp_path):
    (tmp_path / "map.npz").write_text("my notes")
    run_node(SHORT, save_map=tmp_path / "map.npz")
    assert (tmp_path / "map.1.npz").read_text() == "my notes"
    assert len(load_map(tmp_path / "map.npz").points) > 10


def test_a_loaded_map_is_extended_in_place_across_a_gap(tmp_path, whole):
    path = tmp_path / "map.npz"
    run_node(LONG, save_map=path)
    run_node(DRIVE.clouds + later(SHORT, 40), map=path, save_map=path)
    assert sizes(tmp_path).keys() == {"map.npz"}
    assert sizes(tmp_path)["map.npz"] > whole


def test_odom_does_not_jump_after_a_gap():
    published = run_node(LONG + later(SHORT, 40))
    before, after = (published[index]["slam/odometry"][0] for index in (len(LONG) - 1, len(LONG)))
    assert after.pose.translation == pytest.approx(before.pose.translation)


def test_the_command_keeps_every_part_of_a_drive_with_a_gap(nlos, tmp_path, whole):
    bag = drives.write_bag(tmp_path / "bag", replace(DRIVE, clouds=LONG + later(SHORT, 40)))
    outputs = ("--save-map", tmp_path / "map.npz", "--plot", tmp_path / "map.png")
    status, _, errors = nlos("slam", bag, "--trajectory", tmp_path / "path.tum", *outputs)
    assert status == 0
    assert len(np.loadtxt(tmp_path / "path.tum")) == len(LONG) + len(SHORT)
    assert "the path has 2 parts" in errors
    assert sizes(tmp_path)["map.npz"] == whole
    assert sizes(tmp_path)["map.1.npz"] < whole


def test_the_command_names_a_part_that_is_not_found_in_the_map(nlos, tmp_path):
    run_node(LONG, save_map=tmp_path / "map.npz")
    bag = drives.write_bag(tmp_path / "bag", replace(DRIVE, clouds=LONG + later(SHORT[:5], 40)))
    tum = tmp_path / "path.tum"
    _, _, errors = nlos("slam", bag, "--trajectory", tum, "--map", tmp_path / "map.npz")
    assert len(np.loadtxt(tum)) == len(LONG)
    assert "left out of the path" in errors


@pytest.mark.parametrize(
    ("bag", "cause"),
    [("zero", "every Doppler is zero"), ("kmh", "km/h"), ("compensated", "is compensated")],
)
def test_the_command_says_when_most_clouds_were_refused(nlos, data, tmp_path, bag, cause):
    folder = data / "faults/doppler-contradicts-motion"
    _, _, errors = nlos("slam", folder / bag, "--trajectory", tmp_path / "path.tum")
    last_line = errors.splitlines()[-1]
    assert "do not rely on this path" in last_line
    assert cause in last_line
