from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from nlos_perception.core.errors import InputError
from nlos_perception.radar.devices.boards import BOARDS
from nlos_perception.radar.devices.calibration import (
    Calibration,
    load_calibration,
    read_ti_reflector,
)
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.detector import Detector
from nlos_perception.radar.dsp.reflector import range_bias
from nlos_perception.radar.dsp.spectrum import RangeDoppler
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.samples import decode_samples
from nlos_perception.radar.simulator.fmcw import digitise, pack
from trials.radar import (
    accuracy_trials,
    cfg,
    cube,
    detect,
    false_alarm_ratio,
    place,
    polar,
    radar_for,
    signal,
)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def assert_accurate(errors):
    range_errors, azimuth_errors, speed_errors, _ = errors.T
    assert rms(range_errors) < 0.1  # bins
    assert rms(azimuth_errors) < 0.5  # degrees
    assert rms(speed_errors) < 0.1  # bins


def test_signs_agree_with_tis_formula_not_only_with_our_simulator(rng):
    """An element at (y, z) half wavelengths sees exp(-j pi (y uy + z uz)); receding phase rises."""
    radar = radar_for()
    _, left, up = place(1, 0.4, 0.2)[0]
    loop, slot, rx, sample = np.indices(radar.shape)
    y = np.array([0, 4, 2])[slot] + rx
    z = np.array([0, 0, 1])[slot]
    travel = 3.0 * (3 * loop + slot) * 40e-6
    phase = 2 * np.pi * (80.3 * sample / 128 + 2 * travel / 3.843e-3) - np.pi * (y * left + z * up)
    cloud = detect(radar, digitise(radar, 2 * np.exp(1j * phase), rng))
    assert np.ravel(polar(cloud)) == pytest.approx([80.3 * 0.0937, 0.4, 0.2], abs=0.012)
    assert cloud.doppler == pytest.approx([3.0], abs=0.02)
    assert cloud.snr == pytest.approx([10 * np.log10(4 * np.prod(radar.shape) / 2.25)], abs=1)


@pytest.mark.parametrize("board", ["awr1642boost", "awr1843boost", "mmwcas"])
def test_range_speed_and_azimuth_are_finer_than_a_bin(board):
    errors = accuracy_trials(radar_for(board), 60, seed=11, top_speeds=0.8)
    assert_accurate(errors)


@pytest.mark.parametrize("board", ["iwr6843aop", "iwr6843ods"])
def test_the_matched_filter_recovers_the_window_loss_on_small_arrays(board):
    """Their Cramér-Rao bound is 0.47 degrees, so it takes many trials to show that they are under 0.5."""
    errors = accuracy_trials(radar_for(board), 1500, seed=11, top_speeds=0.8)
    assert_accurate(errors)


def test_a_strong_echo_does_not_leak_into_a_weak_ones_azimuth(rng):
    """Without windows, the strong one would be 10 dB above the weak one in its cell."""
    radar = radar_for("iwr6843aop")
    errors = []
    for _ in range(20):
        cloud = detect(radar, cube(radar, place([5, 5.8], [0.4, -0.3]), [1, 1], [68, 30], rng))
        _, azimuths, _ = polar(cloud)
        errors.append(np.degrees(azimuths[1] + 0.3))
    assert rms(errors) < 1.2


@pytest.mark.parametrize(
    ("settings", "distance", "speed"),
    [({}, 0.5, 0.1), ({}, 10.5, -6), ({"loops": 1}, 5, 0), ({"sampling": 0}, 5.6, 2)],
)
def test_weak_echoes_gain_at_the_maps_edges_too(settings, distance, speed, rng):
    radar = radar_for("iwr6843ods", **settings)
    snr = 33 if radar.chirp.sampling == "real" else 30  # Half of a real signal is its image.
    frames = [cube(radar, place(distance, 0.1), [speed], snr, rng) for _ in range(60)]
    errors = []
    for frame in frames:
        _, azimuths, _ = polar(detect(radar, frame))
        errors.append(np.degrees(azimuths[0] - 0.1))
    assert rms(errors) < 0.55


@pytest.mark.parametrize(
    ("board", "masks", "extra"),
    [
        ("awr1443boost", (1, 4, 2), ""),
        ("iwr6843isk", (2, 1, 4), ""),
        ("iwr6843aop", (1, 2, 4), ""),
        ("iwr6843aop", (1, 2, 4), "compRangeBiasAndRxChanPhase 0" + " 1 0 -1 0" * 6 + "\n"),
        ("iwr6843ods", (4, 2, 1), "compRangeBiasAndRxChanPhase 0" + " 1 0 -1 0" * 6 + "\n"),
        ("iwr6843aop", (1, 6, 6), "bpmCfg -1 1 1 2\n"),
        ("awr1843boost", (5, 5, 2), "bpmCfg -1 1 0 1\n"),
        ("awr1843boost", (1, 2, 4, 1), ""),
        ("mmwcas", None, ""),
    ],
)
def test_every_board_and_order_places_a_target_left_and_above(board, masks, extra, rng):
    radar = radar_for(board, masks, extra=extra)
    truth = place(5, 0.5, 0.25)
    cloud = detect(radar, cube(radar, truth, [1.2], 45, rng))
    assert cloud.positions == pytest.approx(truth, abs=0.05)
    assert cloud.doppler == pytest.approx([1.2], abs=0.02)


def test_a_mirrored_board_swaps_left_and_right(rng):
    radar = radar_for("mmwcas")
    swapped = Radar(radar.chirp, replace(radar.board, mirrored=True))
    _, azimuths, _ = polar(detect(swapped, cube(radar, place(5, 0.3), [0], 40, rng)))
    assert azimuths == pytest.approx([-0.3], abs=0.005)


@pytest.mark.parametrize(
    ("board", "degrees"), [("awr1843boost", [-20, 15]), ("mmwcas", [-2, 0.5, 20])]
)
def test_several_angles_in_one_cell(board, degrees, rng):
    radar = radar_for(board)
    cloud = detect(radar, cube(radar, place(6, np.radians(degrees)), [1.0] * len(degrees), 42, rng))
    _, azimuths, _ = polar(cloud)
    assert np.sort(np.degrees(azimuths)) == pytest.approx(degrees, abs=0.7)
    assert cloud.doppler == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize(
    ("board", "distance", "azimuth"),
    [("awr1843boost", 4.03, 0.2), ("mmwcas", 1.5, 1.0), ("mmwcas", 7.07, -0.9)],
)
def test_a_very_strong_target_gives_one_point_and_no_sidelobes(board, distance, azimuth, rng):
    radar = radar_for(board)
    assert len(detect(radar, cube(radar, place(distance, azimuth), [0.93], 85, rng))) == 1


def test_a_weak_target_beside_a_strong_one_is_not_masked(rng):
    radar = radar_for()
    cloud = detect(radar, cube(radar, place([5, 5.1], [0, 0.3]), [0, 4], [70, 25], rng))
    assert cloud.doppler == pytest.approx([0, 4], abs=0.1)


@pytest.mark.parametrize(
    "radar",
    [
        radar_for(masks=(1,)),
        radar_for(),
        radar_for(loops=1, samples=512),
        radar_for("mmwcas", loops=16),
    ],
)
def test_false_alarms_follow_the_setting(radar):
    assert 0.5 < false_alarm_ratio(radar, 1e-3, expected=150, seed=3) < 2


def test_silence_gives_an_empty_cloud():
    radar = radar_for()
    assert len(detect(radar, np.zeros(radar.shape, np.complex64))) == 0


def test_static_clutter_can_be_removed(rng):
    radar = radar_for()
    samples = cube(radar, place([3, 7], 0.1), [0, 2], [60, 35], rng)
    assert len(detect(radar, samples.copy())) == 2
    assert detect(radar, samples, remove_static=True).doppler == pytest.approx([2], abs=0.05)


def test_the_cascade_unfolds_eight_times_its_top_speed():
    errors = accuracy_trials(radar_for("mmwcas"), 60, seed=12, top_speeds=8)
    _, azimuth_errors, speed_errors, ambiguous = errors.T
    right = (np.abs(azimuth_errors) < 0.5) & (np.abs(speed_errors) < 2) & (ambiguous == 0)
    assert right.mean() >= 0.95


def test_one_tx_is_ambiguous_until_the_ego_speed_or_the_next_frame_tells(rng):
    radar = radar_for(masks=(1,), extra="profileCfg 0 77 203 4 37 0 0 50 1 128 4000 0 0 30\n")
    assert radar.chirp.max_speed == pytest.approx(4, abs=0.01)
    first, second = (cube(radar, place(8 - 11 * time, 0.0), [-11], 40, rng) for time in (0, 0.05))

    alone = detect(radar, first.copy())
    assert alone.ambiguous[0]
    assert alone.doppler[0] == pytest.approx(-3, abs=0.1)
    driving = detect(radar, first.copy(), np.array([11.0, 0, 0]))
    assert not driving.ambiguous[0]
    assert driving.doppler[0] == pytest.approx(-11, abs=0.1)

    detector = Detector(radar)
    third = cube(radar, place(8 - 1.1, 0.0), [-11], 40, rng)
    clouds = [
        detector.points(detector.measure(samples, 0.05 * i))
        for i, samples in enumerate([first, second, third])
    ]
    assert not clouds[2].ambiguous[0]
    assert clouds[2].doppler[0] == pytest.approx(-11, abs=0.1)


@pytest.mark.parametrize("q_first", [False, True])
def test_a_large_two_lane_frame_is_read_as_ti_lays_it_out(q_first, rng):
    chirp = radar_for(loops=128, samples=256).chirp
    words = rng.integers(-(2**15), 2**15, (128, 3, 4, 128, 2, 2)).astype("<i2")
    first, second = np.moveaxis(words, 4, 0)
    i, q = (second, first) if q_first else (first, second)
    decoded = decode_samples(RawFrame(words.tobytes(), "two_lane", q_first=q_first), chirp)
    assert np.array_equal(decoded, (i + 1j * q).reshape(decoded.shape))


@pytest.mark.parametrize(("loops", "samples"), [(128, 256), (256, 128)])
def test_the_compiled_transform_equals_scipys(loops, samples, rng):
    pytest.importorskip("numba")
    radar = radar_for(loops=loops, samples=samples)
    transform = RangeDoppler(radar, rng.normal(0, 0.02, (3, 4)))
    assert transform._transform != transform._by_scipy
    samples = cube(radar, place(5, 0.3), [2], 50, rng)
    compiled = transform._transform(samples)
    by_scipy = transform._by_scipy(samples)
    for fast, plain in zip(compiled, by_scipy, strict=True):
        assert np.abs(fast - plain).max() < 1e-5 * np.abs(plain).max()


def test_the_thesis_table_gives_its_range_bias():
    """Lou (2018), Table 5.1."""
    measured = [0.5699, 0.6609, 0.7601, 0.8645, 0.9671, 1.0595, 1.1656, 1.2703, 1.3613, 1.4574]
    measured += [1.5714, 1.6689, 1.7609, 1.8612, 1.9724, 2.0658, 2.1585, 2.2721, 2.3717]
    assert range_bias(np.linspace(0.5, 2.3, 19), measured) == pytest.approx(0.0652, abs=5e-5)


def test_calibrate_undoes_channel_errors_and_range_bias(tmp_path, nlos, rng):
    radar = radar_for()
    errors = rng.uniform(0.7, 1.3, (3, 4, 1)) * np.exp(2j * np.pi * rng.random((3, 4, 1)))
    errors = errors * np.exp(4j * np.pi * radar.frequencies * 0.0652 / 3e8)
    for name, position in {"reflector": place(2, 0), "scene": place(6, 0.4, 0.1)}.items():
        samples = digitise(radar, signal(radar, position, [0], 55, rng) * errors, rng)
        (tmp_path / name).write_bytes(pack(radar, samples, "two_lane"))
    (tmp_path / "a.cfg").write_text(cfg())
    common = ("--config", tmp_path / "a.cfg", "--board", "awr1843boost")

    _, output, _ = nlos(
        "calibrate", tmp_path / "reflector", *common, "--range", 2, "--out", tmp_path / "cal.yaml"
    )
    assert float(output.split()[2]) == pytest.approx(6.52, abs=0.2)

    def strongest_point(*options):
        _, table, _ = nlos("points", tmp_path / "scene", *common, *options)
        first_row = table.splitlines()[1].split(",")
        return np.array(first_row[1:4], float)

    truth = place(6, 0.4, 0.1)
    assert not np.allclose(strongest_point(), truth, atol=0.04)
    assert np.allclose(strongest_point("--calibration", tmp_path / "cal.yaml"), truth, atol=0.04)

    status, _, message = nlos(
        "calibrate", tmp_path / "reflector", *common, "--range", 4, "--out", tmp_path / "no"
    )
    assert status == 2
    assert "no reflector" in message
    assert not (tmp_path / "no").exists()


def test_the_cfg_line_is_indexed_by_physical_tx():
    gains = "".join(f" {0.05 * pair + 0.1:.2f} 0" for pair in range(12))
    radar = radar_for(extra=f"compRangeBiasAndRxChanPhase 0.07{gains}\n")
    calibration = Calibration.from_settings(radar)
    channel_gains, _ = calibration.for_channels(radar)
    assert channel_gains[:, 1] == pytest.approx([0.15, 0.55, 0.35])
    assert calibration.range_bias == 0.07


def test_tis_cascade_calibration_focuses_its_own_real_reflector(data):
    path = data / "adc/mmwcas-svenningsson/calibration.mat"
    reflector = read_ti_reflector(path)
    assert reflector.repaired == 192 - 188
    assert np.median(reflector.ranges) == pytest.approx(5.02, abs=0.005)

    spectra = loadmat(path, simplify_cells=True)["calibResult"]["Rx_fft"]
    samples = np.fft.ifft(spectra, axis=0)[:256].T[None, ::-1].astype(np.complex64)
    radar = radar_for(
        "mmwcas", loops=1, extra="profileCfg 0 77 5 6 40 0 0 78.986 1 256 8000 0 0 30\n"
    )
    levels = []
    for calibration in (None, load_calibration(path, radar)):
        detector = Detector(radar, calibration=calibration)
        cloud = detector.points(detector.measure(samples.copy()))
        best = np.where(np.abs(polar(cloud)[0] - 5.02) < 0.03, cloud.snr, 0).argmax()
        levels.append(cloud.snr[best])
    assert cloud.positions[best] == pytest.approx([5.02, 0, 0], abs=0.02)
    uncalibrated_snr, calibrated_snr = levels
    assert calibrated_snr > uncalibrated_snr + 3
    with pytest.raises(InputError, match="not the board awr1843boost"):
        load_calibration(path, Radar(radar_for().chirp, BOARDS["awr1843boost"]))
