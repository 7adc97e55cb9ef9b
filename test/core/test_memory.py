"""Values that are each allowed, and together would need gigabytes, are refused by name."""

import tracemalloc
from dataclasses import replace

import pytest
import yaml

from nlos_perception.core import memory
from nlos_perception.core.errors import InputError
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.printing import check_printable
from nlos_perception.metasurface.site import load_site
from nlos_perception.radar.devices.boards import load_board
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.detector import Detector
from nlos_perception.radar.formats.config import load_chirp
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.sim.stage import Simulator, SimulatorSettings
from nlos_perception.v2v.radio import RadioSettings

CONFIG = shipped("config")
CORNERS = {"positions": [2, 2, 2, -2, -2, -2, -2, 2]}


def walls(count, **more):
    return [{"start": [-30, 3 + n / 10], "end": [20, 3 + n / 10], **more} for n in range(count)]


def posts(count):
    return [[5 + n / count, 8] for n in range(count)]


def scene(folder, name, **changes):
    content = yaml.safe_load((CONFIG / f"{name}.scenario.yaml").read_text())
    (folder / "scene.yaml").write_text(yaml.safe_dump(content | changes))
    return folder / "scene.yaml"


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("three_mirrors", {"mirror": {"aperture": {"side": 128}}}, "side 128 and tones 512"),
        ("three_mirrors", {"mirror": {"aperture": {"side": 64}}}, "side 64 and tones 512"),
        ("three_mirrors", {"walls": walls(200, mirror=True)}, "200 mirrors"),
        ("corner_cyclist", {"walls": walls(200), "parked": [[0, 0, 0]] * 100}, "200 walls"),
        (
            "corner_cyclist",
            {
                "duration": 3600,
                "street_radars": [{"period": 0.01}] * 2,
                "road_users": [
                    {"name": str(n), "kind": "car", "path": [[0, n, 9]]} for n in range(9)
                ],
            },
            "duration 3600",
        ),
        (
            "corner_cyclist",
            {"walls": walls(120), "radar": {"config": "cascade_road.cfg"}},
            "cascade_road.cfg, with",
        ),
        (
            "behind_truck",
            {"posts": posts(2000), "v2v": {"roadside": "posts", "radio": {"window": 2048}}},
            "window 2048",
        ),
    ],
)
def test_a_scenario_is_refused_as_it_is_read(tmp_path, name, changes, cause):
    with pytest.raises(InputError, match=f"scene.yaml: .*{cause}"):
        load_scenario(scene(tmp_path, name, **changes))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("three_mirrors", {}),
        ("corner_cyclist", {"walls": walls(30, low=True)}),
        ("corner_cyclist", {"walls": walls(60)}),
        ("corner_cyclist", {"walls": walls(8, low=True), "radar": {"config": "cascade_road.cfg"}}),
        ("behind_truck", {"posts": posts(100), "v2v": {"roadside": "posts"}}),
    ],
)
def test_the_estimate_is_within_a_factor_of_three_of_the_use(tmp_path, monkeypatch, name, changes):
    path = scene(tmp_path, name, duration=0.01, **changes)
    simulator = Simulator(SimulatorSettings(scenario=str(path)))
    tracemalloc.start()
    next(simulator.steps())
    used = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    monkeypatch.setattr(memory, "_DEFAULT_LIMIT", 3 * used)
    load_scenario(path)
    monkeypatch.setattr(memory, "_DEFAULT_LIMIT", used / 3)
    with pytest.raises(InputError, match="GB of memory"):
        load_scenario(path)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"window": 2048, "tx.count": 64, "rx.count": 64}, "window 2048 with 64 tx and 64 rx"),
        ({"frequency": 1e11, "tx": CORNERS, "rx": CORNERS}, "positions"),
    ],
)
def test_a_radio_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        RadioSettings.from_mapping(values)


def test_the_user_may_allow_more(monkeypatch):
    monkeypatch.setenv("NLOS_MEMORY_LIMIT", "2")
    assert (
        RadioSettings.from_mapping({"window": 2048, "tx.count": 64, "rx.count": 64}).window == 2048
    )


def test_a_site_whose_beams_all_but_coincide_is_refused():
    site = load_site(CONFIG / "road_site.yaml")
    with pytest.raises(InputError, match=r"beam_angles_deg 0\.001 degrees apart"):
        replace(site, beam_angles_deg=[n / 1000 for n in range(len(site.beam_angles_deg))])


def test_a_panel_with_too_many_cells_is_not_printed():
    site = load_site(CONFIG / "reference_site.yaml")
    site = replace(
        site,
        beam_angles_deg=(10, 14),
        patch_size=(1, 1.2),
        panels=[{"y": 0, "patches": [{"beam": n, "column": n, "row": 0} for n in (0, 1)]}],
    )
    with pytest.raises(InputError, match="cell_size, which gives a panel 2961926 cells"):
        check_printable(site)


@pytest.mark.parametrize(
    ("repeats", "loops", "cause"), [(170, 8, "510 chirps in a loop"), (5, 4096, "4096 loops")]
)
def test_a_radars_config_is_refused(repeats, loops, cause):
    chirp = load_chirp(CONFIG / "single_chip.cfg")
    chirp = replace(chirp, slots=chirp.slots * repeats, loops=loops, frame_period=10)
    with pytest.raises(InputError, match=cause):
        Detector(Radar(chirp, load_board("awr1843boost")))
