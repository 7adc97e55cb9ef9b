"""The executables that the build installs."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from ament_index_python import get_package_prefix

from nlos_perception.runtime.registry import BUILT_IN
from nlos_perception.runtime.topics import TRACKS
from trials import plug_in
from trials.fake_devices import wait_for

EXECUTABLES = Path(get_package_prefix("nlos_perception"), "lib/nlos_perception")


def test_every_stage_in_the_registry_has_an_executable():
    assert sorted(path.name for path in EXECUTABLES.iterdir()) == sorted([*BUILT_IN, "stage"])


def test_an_unknown_stage_is_named():
    result = subprocess.run([EXECUTABLES / "stage", "trackr"], capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr == "unknown node 'trackr'; did you mean 'tracker'?\n"


def test_a_plug_in_runs_as_a_node_and_feeds_the_tracker(site_packages, probe):
    plug_in.install(site_packages)
    from range_finder.stage import READINGS, Reading

    probe.start("range_finder", {"std": 0.05})
    probe.start("tracker")
    tracks, publish = probe.listen_to(TRACKS), probe.publisher(READINGS)
    publish(Reading(9.9, "odom", float("nan")))
    wait_for(lambda: probe.status("range_finder").get("rejected") == 1)

    def first_contact():
        publish(Reading(9.9, "odom", 12.2))
        return tracks

    wait_for(first_contact, timeout=60)
    for stamp, distance in plug_in.readings():
        publish(Reading(stamp, "odom", distance))
        wait_for(lambda stamp=stamp: TRACKS.codec.decode(tracks[-1]).stamp > stamp - 1e-3)
    (track,) = tracks[-1].tracks
    assert track.sources == ["range_finder"]
    assert track.velocity.x == pytest.approx(-2, abs=0.1)


def test_the_nlos_on_the_path_is_the_builds():
    assert Path(shutil.which("nlos")).samefile(EXECUTABLES.parents[1] / "bin/nlos")


def test_the_installed_command_gives_the_installed_version():
    manifest = ElementTree.parse(EXECUTABLES.parents[1] / "share/nlos_perception/package.xml")
    output = subprocess.check_output(["nlos", "--version"], text=True)
    assert output == f"nlos {manifest.findtext('version')}\n"


def test_the_installed_command_replays_several_bags(tmp_path):
    bag = Path(__file__).parents[1] / "release/release_1/street"
    command = ["nlos", "replay", bag, bag, "--out", tmp_path]
    assert subprocess.check_output(command, text=True).count("GOSPA") == 3  # Each, and both.
