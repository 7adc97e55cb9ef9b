"""What users stored with release 1 opens whole.

Release 1 wrote the files in ``release_1`` that a command writes. ``as_read.json`` holds what it
read from each YAML file. None of these files may ever be written again by a later version.
"""

import csv
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.serialization import pack, parse, unpack
from nlos_perception.metasurface.printing import save_thickness
from nlos_perception.metasurface.site import load_site
from nlos_perception.metasurface.spec import load_spec
from nlos_perception.metasurface.surface import shape_panel
from nlos_perception.mirror.capture import load_capture
from nlos_perception.radar.devices.boards import load_board
from nlos_perception.radar.devices.calibration import load_calibration
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.formats.config import load_chirp
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.design import SPEC_VERSION, CodebookSpec
from nlos_perception.runtime.parameter_files import read_mounts, read_parameters
from nlos_perception.runtime.registry import all_stages
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.slam.maps import load_map
from nlos_perception.slam.network import Network
from nlos_perception.surfaces.wall_map import WALL_MAP_VERSION, WallMap

FILES = Path(__file__).parent / "release_1"
BAGS = ("street", "sensors", "recorded", "result")


def read_calibration(path):
    radar = Radar(load_chirp(FILES / "tiny.cfg"), load_board(FILES / "board.yaml"))
    return load_calibration(path, radar).to_mapping()


def read_parameter_file(path):
    mounts = {frame: mount.to_mapping() for frame, mount in read_mounts(path).items()}
    return read_parameters(path) | {"mounts": mounts}


YAML_READERS = {
    "board.yaml": lambda path: load_board(path).to_mapping(),
    "calibration.yaml": read_calibration,
    "spec.yaml": lambda path: load_spec(path).to_mapping(),
    "site.yaml": lambda path: load_site(path).to_mapping(),
    "codebook_spec.yaml": lambda path: CodebookSpec.load(path, version=SPEC_VERSION).to_mapping(),
    "wall_map.yaml": lambda path: WallMap.load(path, version=WALL_MAP_VERSION).to_mapping(),
    "street.scenario.yaml": lambda path: load_scenario(path).to_mapping(),
    "sensors.scenario.yaml": lambda path: load_scenario(path).to_mapping(),
    "parameters.yaml": read_parameter_file,
    "sensors/parameters.yaml": read_parameter_file,
}


def leaves(content, key=""):
    """Every value of nested dictionaries and lists, under its path."""
    if isinstance(content, dict | list | tuple):
        items = content.items() if isinstance(content, dict) else enumerate(content)
        for name, value in items:
            yield from leaves(value, f"{key}/{name}")
    elif isinstance(content, str):
        yield key, content.replace(f"{FILES}/", "")
    else:
        yield key, content


@pytest.mark.parametrize("name", YAML_READERS)
def test_a_yaml_file_means_what_it_meant(name):
    released = json.loads((FILES / "as_read.json").read_text())[name]
    # A replay works out the bag player's settings itself, so no file's are ever used.
    released = {key: value for key, value in released.items() if "/bag_player/" not in key}
    today = dict(leaves(YAML_READERS[name](FILES / name)))
    assert {key: today.get(key, "lost") for key in released} == released


def assert_holds_every_array(today, name, tolerance=0.0):
    with np.load(FILES / name) as released:
        for key in set(released) - {"version"}:
            np.testing.assert_allclose(today[key], released[key], 0, tolerance, err_msg=key)


@pytest.mark.parametrize(
    ("name", "load"),
    [("map.npz", load_map), ("capture.npz", load_capture), ("codebook.npz", load_codebook)],
)
def test_an_archive_is_saved_again_with_all_that_it_held(name, load, tmp_path):
    load(FILES / name).save(tmp_path / name)
    with np.load(tmp_path / name) as today:
        assert_holds_every_array(today, name, tolerance=1e-15)


def test_a_network_keeps_every_weight():
    assert_holds_every_array(Network.load(FILES / "network.npz").weights, "network.npz")


def test_a_site_still_describes_the_panel_that_was_printed_from_it(tmp_path):
    site = load_site(FILES / "site.yaml")
    save_thickness(site, shape_panel(site, site.panels[0]), tmp_path / "panel.npz")
    with np.load(tmp_path / "panel.npz") as today:
        assert_holds_every_array(today, "panel_0.npz", tolerance=1e-6)


def fields(message):
    """A parsed message as nested dictionaries and lists."""
    if hasattr(message, "__msgtype__"):
        return {name: fields(value) for name, value in vars(message).items()}
    if isinstance(message, list):
        return [fields(item) for item in message]
    return message


@pytest.mark.parametrize("name", BAGS)
def test_every_message_of_a_bag_is_read_with_all_its_fields(name):
    """Each is decoded and encoded again, so a field that the decoder dropped would be missed."""
    topics = (topic for stage in all_stages().values() for topic in stage.reads + stage.writes)
    codecs = {topic.codec.type_name: topic.codec for topic in topics}
    bag, counts = Bag(FILES / name), Counter()
    for topic, _, stored in bag.messages(bag.types):
        codec = codecs[bag.types[topic]]
        again = pack(codec, unpack(codec, stored))
        released = dict(leaves(fields(parse(codec.type_name, stored))))
        today = dict(leaves(fields(parse(codec.type_name, again))))
        for key, value in released.items():
            if isinstance(value, str):
                assert today[key] == value, (topic, key)
            else:
                np.testing.assert_allclose(today[key], value, 1e-6, 1e-6, err_msg=topic + key)
        counts[topic] += 1
    assert counts == json.loads((FILES / "as_read.json").read_text())[name]


def test_a_bag_still_shows_its_cyclist(nlos, tmp_path):
    status, _, errors = nlos("replay", FILES / "street", "--out", tmp_path, "--csv", tmp_path / "t")
    assert status == 0, errors
    with (tmp_path / "t").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["x"]) == pytest.approx(0.4, abs=1)
    assert float(last["vx"]) == pytest.approx(-4, abs=0.5)


def test_a_bag_of_every_sensor_replays_with_the_site_and_settings_in_its_folder(nlos, tmp_path):
    status, _, errors = nlos("replay", FILES / "sensors", "--out", tmp_path)
    assert status == 0, errors
    result = Bag(tmp_path / "result")
    topics = {topic.name: topic for topic in all_stages()["tracker"].reads}
    found = result.records({"/observations": topics["observations"].codec})
    assert {record.source for *_, record in found} == {"metasurface", "mirror", "v2v", "wall_relay"}
