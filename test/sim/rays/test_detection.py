"""The radar's statistics, its odometry and its library's search. None of these needs Sionna RT."""

import numpy as np
import pytest

from nlos_perception.core.errors import NlosError
from nlos_perception.core.labels import Kind
from nlos_perception.core.pose import Pose
from nlos_perception.sim.movers import WaypointPath
from nlos_perception.sim.rays.detection import detect
from nlos_perception.sim.rays.echoes import Echoes
from nlos_perception.sim.rays.library import LLVM_VARIABLE, find_llvm
from nlos_perception.sim.rays.odometry import dead_reckon
from nlos_perception.sim.rays.scenario import OdometryErrors, TracedRadar

RANGES = np.arange(2, 4002) * 0.25  # The middle of each of 4000 cells.
QUIET = TracedRadar(threshold_db=15)


def scan(radar, ranges, amplitudes, sources=None, steady=False):
    count = len(ranges)
    echoes = Echoes(
        np.column_stack([ranges, np.zeros((count, 3))]),
        np.zeros(count, complex) + amplitudes,
        np.arange(count) if sources is None else np.array(sources),
        np.full(count, steady),
        np.zeros(count, int),
        np.full(count, Kind.CAR),
        np.zeros(count, int),
        np.zeros(count, bool),
        np.full((count, 3), np.nan),
    )
    return detect(radar, echoes, 1.0, "radar", Pose(), np.random.default_rng(0))


@pytest.mark.parametrize("snr", [15, 100])
def test_the_chance_of_detection_is_that_of_a_swerling_1_target(snr):
    found = len(scan(QUIET, RANGES, np.sqrt(snr)).cloud) / len(RANGES)
    assert found == pytest.approx(np.exp(-(10**1.5) / (1 + snr)), abs=0.02)


def test_false_alarms_follow_from_the_threshold_and_the_cells():
    noise = scan(TracedRadar(threshold_db=9), [], 0).labels
    cells = (100 / 0.25) * (np.sqrt(3) / np.radians(4)) * (80 / 0.2)
    assert len(noise) == pytest.approx(cells * np.exp(-(10**0.9)), rel=0.1)
    assert (noise.kinds == Kind.NOISE).all()


@pytest.mark.parametrize(("snr", "std"), [(100, 0.0159), (1e6, 0.0125)])
def test_a_weak_echo_is_measured_less_well(snr, std):
    cloud = scan(QUIET, RANGES, np.sqrt(snr), steady=True).cloud
    errors = np.linalg.norm(cloud.positions, axis=1) - RANGES
    assert errors.std() == pytest.approx(std, rel=0.04)


def test_one_scatterers_paths_interfere_and_two_scatterers_add_their_powers():
    cancelled = scan(QUIET, [10, 10.01], [100, -100], sources=[0, 0])
    assert len(cancelled.cloud) == 0
    assert cancelled.mean_snr == {0: 0}
    merged = scan(QUIET, [10, 10.01], [100, -100], sources=[0, 1])
    assert len(merged.cloud) == 1
    assert merged.mean_snr == {0: 2e4}


def test_a_radar_without_elevation_reports_a_flat_cloud():
    cloud = scan(TracedRadar(elevation=False), RANGES[:50], 100).cloud
    assert len(cloud) > 45
    assert not cloud.positions[:, 2].any()


def test_odometry_drifts_as_its_errors_say():
    times = np.linspace(0, 10, 1001)
    rng = np.random.default_rng(0)
    turning = WaypointPath(path=((0, 0, 0), (5, 25, 0), (11, 25, 30)))
    perfect = dead_reckon(turning, OdometryErrors(), times, rng)[-1]
    np.testing.assert_allclose(perfect.translation, [25, 25, 0], atol=1e-9)

    ahead = WaypointPath(path=((0, 0, 0), (10, 100, 0)))
    end = dead_reckon(ahead, OdometryErrors(scale=0.02, gyro_bias_deg=1), times, rng)[-1]
    turn = np.radians(10)  # It believes that it drove 102 m on an arc.
    arc = 102 / turn * np.array([np.sin(turn), 1 - np.cos(turn), 0])
    np.testing.assert_allclose(end.translation, arc, atol=0.02)

    noisy = OdometryErrors(distance_noise=0.1, yaw_noise_deg=0.1)
    ends = [dead_reckon(ahead, noisy, times[::200], rng)[-1] for _ in range(300)]
    assert np.std([end.translation[0] for end in ends]) == pytest.approx(0.316, rel=0.15)
    assert np.degrees(np.std([end.yaw for end in ends])) == pytest.approx(0.316, rel=0.15)


def test_the_newest_llvm_is_found_and_an_old_one_is_refused(tmp_path, monkeypatch):
    monkeypatch.delenv(LLVM_VARIABLE, raising=False)
    (tmp_path / "libLLVM-15.so.1").touch()
    with pytest.raises(NlosError, match="apt install libllvm19"):
        find_llvm([tmp_path])
    for name in ("libLLVM.so.19.1", "libLLVM-17.so"):
        (tmp_path / name).touch()
    assert find_llvm([tmp_path]).name == "libLLVM.so.19.1"
    for name, cause in (("libLLVM-15.so.1", "too old"), ("absent.so", "there is no file")):
        monkeypatch.setenv(LLVM_VARIABLE, str(tmp_path / name))
        with pytest.raises(NlosError, match=cause):
            find_llvm([tmp_path])
