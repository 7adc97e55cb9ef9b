"""A wrong sample order is noticed even in a scene of one echo."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.io.files import shipped
from nlos_perception.radar.devices.boards import load_board
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.plausibility import likelier_layout
from nlos_perception.radar.formats.config import load_chirp
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.samples import decode_samples
from nlos_perception.radar.simulator.fmcw import pack


def advice(true_layout, used_layout, receivers, amplitude, rng):
    """What the check says of one echo from a random range and direction, in noise of 4 counts."""
    chirp = load_chirp(shipped("config") / "single_chip.cfg")
    chirp = replace(chirp, loops=4, receivers=tuple(range(1, receivers + 1)))
    radar = Radar(chirp, load_board("awr1843boost"))
    channels = np.arange(3 * receivers).reshape(3, receivers, 1)
    cycles = rng.uniform(0.05, 0.45) * np.arange(chirp.samples) + rng.uniform(-0.4, 0.4) * channels
    noise = rng.normal(0, 3, (*radar.shape, 2)) @ [1, 1j]
    cube = (amplitude * np.exp(2j * np.pi * cycles) + noise).round().astype(np.complex64)
    frame = RawFrame(pack(radar, cube, true_layout), used_layout)
    return likelier_layout(frame, chirp, decode_samples(frame, chirp))


# Half the receivers give half the samples, so the echo must be stronger to stand out from the noise.
@pytest.mark.parametrize(("receivers", "amplitude"), [(4, 150), (2, 1500)])
@pytest.mark.parametrize(("true", "used"), [("pairs", "two_lane"), ("two_lane", "pairs")])
def test_one_echo_shows_the_right_layout(receivers, amplitude, true, used):
    rng = np.random.default_rng(0)
    assert {advice(true, used, receivers, amplitude, rng) for _ in range(20)} == {true}


@pytest.mark.parametrize("layout", ["pairs", "two_lane", "four_lane"])
@pytest.mark.parametrize("receivers", [2, 4])
@pytest.mark.parametrize("amplitude", [0, 3, 3000])
def test_the_right_layout_is_never_doubted(layout, receivers, amplitude):
    rng = np.random.default_rng(0)
    assert {advice(layout, layout, receivers, amplitude, rng) for _ in range(20)} == {""}


def test_the_single_tone_is_warned_of_and_then_gives_one_point(nlos, data):
    folder = data / "faults/pairs-single-tone"
    words = [
        "points",
        folder / "tone.bin",
        "--config",
        folder / "radar.cfg",
        "--board",
        "awr1843boost",
    ]
    assert "--layout pairs" in nlos(*words)[2]
    _, table, errors = nlos(*words, "--layout", "pairs", "--iq-order", "qi")
    _, row = table.splitlines()
    assert "warning" not in errors
    assert np.linalg.norm(np.array(row.split(",")[1:4], float)) == pytest.approx(2, abs=0.01)
