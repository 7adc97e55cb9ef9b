from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_complex
from nlos_perception.io.messages.serialization import pack, unpack
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.design import CodebookSpec, design_codebook, phased_array
from nlos_perception.rhs.detector import RhsDetector
from nlos_perception.rhs.messages import RHS_SCAN_CODEC
from nlos_perception.rhs.simulator.signal import RhsFrontEnd
from trials.rhs import paper_trial, point_trials

SHIPPED = load_codebook()


def scan_of(points, amplitudes, seed=0):
    radar = RhsFrontEnd(SHIPPED, np.random.default_rng(seed))
    return radar.scan(1.0, "rhs", np.array(points), np.zeros(len(points)), np.array(amplitudes))


def median_gain_and_sidelobe(codebook):
    gains, sidelobes = codebook.gains_and_sidelobes()
    return np.median(gains), np.median(sidelobes)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_default_design_has_low_sidelobes_at_full_gain_and_is_the_shipped_one():
    designed = design_codebook(CodebookSpec(step_deg=5))
    gain, sidelobe = median_gain_and_sidelobe(designed)
    assert gain >= 21
    assert sidelobe <= -40
    shipped_gain, shipped_sidelobe = median_gain_and_sidelobe(SHIPPED)
    assert shipped_gain == pytest.approx(gain, abs=0.5)
    assert shipped_sidelobe == pytest.approx(sidelobe, abs=0.5)
    assert 0 <= designed.weights.min() < designed.weights.max() <= 1


def test_the_shipped_design_has_lower_sidelobes_than_the_papers():
    papers = design_codebook(CodebookSpec(step_deg=20, method="paper"))
    _, papers_sidelobe = median_gain_and_sidelobe(papers)
    _, shipped_sidelobe = median_gain_and_sidelobe(SHIPPED)
    assert papers_sidelobe > shipped_sidelobe + 3


def test_amplitudes_are_quantised_to_the_given_levels():
    quantised = design_codebook(CodebookSpec(step_deg=20, levels=8))
    assert len(np.unique(quantised.weights.round(6))) <= 8


def test_points_at_0_db_have_half_the_phased_arrays_error_and_state_their_errors_correctly():
    rhs = point_trials(SHIPPED, 120)
    baseline = point_trials(phased_array(CodebookSpec()), 120)
    assert np.isfinite(rhs.errors).all()
    assert rms(rhs.errors) <= 0.07
    assert rms(rhs.errors) <= rms(baseline.errors[~np.isnan(baseline.errors)]) / 2
    assert rhs.normalised_errors.std(axis=0) == pytest.approx(1, abs=0.35)
    assert rhs.false_points.mean() < 0.1


def test_two_targets_at_one_range_are_told_apart_and_noise_gives_none():
    truth = 30 * np.exp(1j * np.radians([-3, 4]))
    detector = RhsDetector(SHIPPED)
    found = to_complex(detector.points(scan_of(truth, [3, 2j])).positions)
    assert found[np.argsort(found.imag)] == pytest.approx(truth, abs=0.15)
    assert sum(len(detector.points(scan_of([], [], seed))) for seed in range(10)) == 0


def test_a_scan_survives_its_message_and_another_codebooks_is_refused():
    scan = scan_of([20 + 5j], [3])
    detector = RhsDetector(SHIPPED)
    received = unpack(RHS_SCAN_CODEC, pack(RHS_SCAN_CODEC, scan))
    assert detector.points(received).positions == pytest.approx(detector.points(scan).positions)
    with pytest.raises(InputError, match="codebook"):
        detector.points(replace(scan, codebook=1))


def test_the_papers_scene_from_signals():
    results = [paper_trial(seed, SHIPPED) for seed in range(4)]
    trajectory_errors, map_errors, counts = np.transpose(results)
    assert rms(trajectory_errors) <= 0.05
    assert rms(map_errors) <= 0.05
    assert list(counts) == [5] * 4


def test_the_command_writes_a_codebook_and_a_plot(nlos, tmp_path):
    (tmp_path / "spec.yaml").write_text("step_deg: 15\n")
    status, _, _ = nlos("codebook", tmp_path / "spec.yaml", "--out", tmp_path)
    assert status == 0
    assert len(load_codebook(tmp_path / "codebook.npz").angles) == 7
    assert (tmp_path / "codebook.png").stat().st_size > 10_000
