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


def test_the_default_design_has_low_sidelobes_at_full_gain_and_is_the_shipped_one():
    designed = design_codebook(CodebookSpec(step_deg=5))
    gain, sidelobe = map(np.median, designed.quality())
    assert (gain >= 21, sidelobe <= -40) == (True, True)
    assert np.median(SHIPPED.quality(), axis=1) == pytest.approx([gain, sidelobe], abs=0.5)
    assert 0 <= designed.weights.min() < designed.weights.max() <= 1


def test_it_beats_the_papers_design_and_quantises():
    paper, coarse = (
        design_codebook(CodebookSpec(step_deg=20, **spec))
        for spec in ({"method": "paper"}, {"levels": 8})
    )
    assert np.median(paper.quality()[1]) > np.median(SHIPPED.quality()[1]) + 3
    assert len(np.unique(coarse.weights.round(6))) <= 8


def test_points_at_0_db_have_half_the_phased_arrays_error_and_know_it():
    ours, rival = (
        point_trials(codebook, 120) for codebook in (SHIPPED, phased_array(CodebookSpec()))
    )
    error, rival_error = (np.sqrt(np.nanmean(each[:, 0] ** 2)) for each in (ours, rival))
    assert np.isfinite(ours[:, 0]).all()
    assert error <= min(0.07, rival_error / 2)
    assert ours[:, 2:].std(axis=0) == pytest.approx(1, abs=0.35)
    assert ours[:, 1].mean() < 0.1


def test_two_targets_at_one_range_are_told_apart_and_noise_gives_none():
    truth, detector = 30 * np.exp(1j * np.radians([-3, 4])), RhsDetector(SHIPPED)
    found = to_complex(detector.points(scan_of(truth, [3, 2j])).positions)
    assert found[np.argsort(found.imag)] == pytest.approx(truth, abs=0.15)
    assert sum(len(detector.points(scan_of([], [], seed))) for seed in range(10)) == 0


def test_a_scan_survives_its_message_and_another_codebooks_is_refused():
    scan, detector = scan_of([20 + 5j], [3]), RhsDetector(SHIPPED)
    received = unpack(RHS_SCAN_CODEC, pack(RHS_SCAN_CODEC, scan))
    assert detector.points(received).positions == pytest.approx(detector.points(scan).positions)
    with pytest.raises(InputError, match="codebook"):
        detector.points(replace(scan, codebook=1))


def test_the_papers_scene_from_signals():
    trajectory, found, counts = np.array([paper_trial(seed, SHIPPED) for seed in range(4)]).T
    assert np.sqrt(np.mean(trajectory**2)) <= 0.05
    assert np.sqrt(np.mean(found**2)) <= 0.05
    assert list(counts) == [5] * 4


def test_the_command_writes_a_codebook_and_a_plot(nlos, tmp_path):
    (tmp_path / "spec.yaml").write_text("step_deg: 15\n")
    assert nlos("codebook", tmp_path / "spec.yaml", "--out", tmp_path)[0] == 0
    assert len(load_codebook(tmp_path / "codebook.npz").angles) == 7
    assert (tmp_path / "codebook.png").stat().st_size > 10_000
