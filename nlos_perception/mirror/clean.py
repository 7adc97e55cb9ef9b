"""CLEAN with off-grid refinement, which finds every point source in the gates."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.mirror import wavenumber
from nlos_perception.mirror.backprojection import BackProjector
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.polar import to_polar
from nlos_perception.mirror.refinement import refine
from nlos_perception.mirror.signal_model import PointSources, SignalModel

MAX_SOURCES = 3000
_MAX_ITERATIONS = 16
_LOOP_GAIN = 0.6  # A new source starts with this fraction of its peak's amplitude.
_DETECTION_THRESHOLD = 20.0  # A peak's power over the residual's mean power in a voxel.
# Antennas are about equally strong, so a source with less than this fraction of the typical power in
# its image is spurious.
_MIN_RELATIVE_POWER = 0.06
_STOP_FRACTION = 0.002  # The search ends when less than this fraction of the signal is unexplained.
_INCOMPLETE_FRACTION = 0.3  # With more unexplained, rows of antennas have been found only in part.
_MIN_DEPTH_OF_FOCUS = 1.0  # m. With more, the coarse clock offset keeps the images in focus.
_CLOCK_TOLERANCE = 0.001  # m of change in ten iterations of the refinement


@dataclass(frozen=True, eq=False)
class CleanResult:
    sources: PointSources
    unexplained: float  # The fraction of the signal's power that stays in the residual.
    clock_std: float  # m
    phase_error: float  # rad RMS at one receiver, if that is what causes the unexplained power


def clean(
    capture: Capture, gates: list[Gate], clock_offset: float, expected: list[Real] | None = None
) -> CleanResult:
    """Fit the model of ``signal_model`` to a capture, starting from a coarse clock offset (m).

    ``expected`` holds, for each gate, points (point, 3) to start from, in metres from the aperture's
    centre. Without them, a dense uniform aperture gets all its sources from one FFT image, and any
    other aperture starts with none.
    """
    margin = np.ptp(capture.offsets, axis=0).max() / 2
    apparent_ranges = np.array([gate.polar_bounds()[:, 2] for gate in gates]) + clock_offset
    model = SignalModel(capture, apparent_ranges.min() - margin, apparent_ranges.max() + margin)
    signal_power = max(power(model.samples).mean() - model.noise_power, 1e-12 * model.noise_power)

    if expected:
        sources = _initial_sources(model, expected, clock_offset, np.linspace(-0.4, 0.4, 21))
        sources = _refine_and_prune(model, sources, gates, iterations=8)
        sources = _add_sources(model, sources, gates, signal_power)
    elif wavenumber.is_applicable(capture, gates):
        limit = MAX_SOURCES // len(gates)
        clouds = [wavenumber.peaks(capture, gate, clock_offset)[:limit] for gate in gates]
        sources = _initial_sources(model, clouds, clock_offset, np.zeros(1))
        sources = _refine_and_prune(model, sources, gates, iterations=10)
    else:
        no_sources = PointSources.without_amplitudes(np.zeros((0, 3)), clock_offset)
        sources = _add_sources(model, no_sources, gates, signal_power)

    sources = _converge_clock(model, sources, gates)
    return _with_errors(model, sources, signal_power)


def _add_sources(
    model: SignalModel, sources: PointSources, gates: list[Gate], signal_power: float
) -> PointSources:
    """The CLEAN loop: image the residual, add its strongest peaks, refine all, drop weak sources."""
    projectors: list[BackProjector] = []
    last_residual_power = np.inf
    for iteration in range(_MAX_ITERATIONS):
        residual = model.residual(sources)
        residual_power = float(power(residual).mean())
        unexplained_power = residual_power - model.noise_power
        explained = unexplained_power < _STOP_FRACTION * signal_power
        stalled = iteration > 3 and residual_power > 0.995 * last_residual_power
        if explained or stalled or len(sources) > MAX_SOURCES:
            break

        if not projectors:  # A frame that starts from the one before often needs none.
            projectors = [BackProjector(model, gate) for gate in gates]
        profiles = model.range_profiles(residual)
        min_power = _DETECTION_THRESHOLD * residual_power / residual.size
        # At first most peaks are the sidelobes of other sources, so only the best few are taken.
        limit = 40 + 15 * iteration if unexplained_power > 0.03 * signal_power else 25
        peaks = [
            each.peaks(profiles, sources.clock_offset, limit, min_power) for each in projectors
        ]
        if not any(len(new) for new in peaks):
            break

        polar = np.vstack([sources.polar, *(new.polar for new in peaks)])
        new_amplitudes = [_LOOP_GAIN * new.amplitudes for new in peaks]
        amplitudes = np.concatenate([sources.amplitudes, *new_amplitudes])
        sources = _merge_close_sources(model, PointSources(polar, amplitudes, sources.clock_offset))

        # From far away, part of a row of antennas looks like one flat wavefront, which would pull
        # the clock offset out by metres. So the offset is held until the rows are complete.
        incomplete = unexplained_power > _INCOMPLETE_FRACTION * signal_power
        hold_clock = incomplete and _depth_of_focus(model.capture, gates) > _MIN_DEPTH_OF_FOCUS
        sources = _refine_and_prune(model, sources, gates, iterations=5, hold_clock=hold_clock)
        last_residual_power = residual_power
    return sources


def _depth_of_focus(capture: Capture, gates: list[Gate]) -> float:
    """In metres, at the gates' mean distance: the cross-range resolution squared, over wavelength."""
    cross_range_resolution = capture.beamwidths[0] * np.mean([gate.distance for gate in gates])
    return float(cross_range_resolution**2 / capture.wavelength)


def _initial_sources(
    model: SignalModel, clouds: list[Real], clock_offset: float, range_shifts: Real
) -> PointSources:
    """Sources at the clouds' points, with each cloud moved by the range shift that focuses it best.

    The shift is needed because the coarse clock offset is about 0.1 m out.
    """
    profiles = model.range_profiles(model.samples)

    def amplitudes_at(polar: Real) -> Complex:
        points = PointSources.without_amplitudes(polar, clock_offset)
        return np.asarray(model.focus(profiles, points).mean(axis=1))

    shifted_clouds = []
    amplitudes = []
    for cloud in clouds:
        polar = to_polar(cloud) + [0, 0, clock_offset]
        stride = max(len(polar) // 24, 1)  # A few dozen points are enough to choose the shift.
        candidates = polar[::stride] + np.outer(range_shifts, [0, 0, 1])[:, None]
        powers = power(amplitudes_at(candidates.reshape(-1, 3))).reshape(len(range_shifts), -1)
        polar[:, 2] += range_shifts[powers.sum(axis=1).argmax()]
        shifted_clouds.append(polar)
        amplitudes.append(amplitudes_at(polar))
    sources = PointSources(np.vstack(shifted_clouds), np.concatenate(amplitudes), clock_offset)
    return _merge_close_sources(model, sources)


def _refine_and_prune(
    model: SignalModel,
    sources: PointSources,
    gates: list[Gate],
    iterations: int,
    *,
    hold_clock: bool = False,
) -> PointSources:
    """Refine the sources, then drop those that are weak or outside every gate."""
    sources = refine(model, sources, iterations, hold_clock=hold_clock)
    sources = _merge_close_sources(model, sources)
    powers = power(sources.amplitudes)
    positions = sources.positions
    kept = np.zeros(len(sources), bool)
    for gate in gates:
        inside = gate.contains(positions)
        if inside.any():
            typical_power = np.quantile(powers[inside], 0.75)
            kept |= inside & (powers > _MIN_RELATIVE_POWER * typical_power)
    return sources[kept]


def _converge_clock(model: SignalModel, sources: PointSources, gates: list[Gate]) -> PointSources:
    """Refine until the clock offset stops changing.

    It converges last, because closely spaced sources absorb much of the defocus that it causes.
    """
    for _ in range(_MAX_ITERATIONS):
        last_offset = sources.clock_offset
        sources = _refine_and_prune(model, sources, gates, iterations=10)
        if abs(sources.clock_offset - last_offset) < _CLOCK_TOLERANCE:
            break
    return sources


def _merge_close_sources(model: SignalModel, sources: PointSources) -> PointSources:
    """Where two sources lie within half a resolution cell, the stronger absorbs the weaker."""
    in_cells = sources.polar / model.resolution_cell
    amplitudes = sources.amplitudes.astype(complex)
    kept = np.ones(len(sources), bool)
    for pair in KDTree(in_cells).query_pairs(0.5, output_type="ndarray"):
        if kept[pair].all():
            weaker, stronger = pair[np.argsort(np.abs(amplitudes[pair]))]
            amplitudes[stronger] += 0.7 * amplitudes[weaker]
            kept[weaker] = False
    return PointSources(sources.polar, amplitudes, sources.clock_offset)[kept]


def _with_errors(model: SignalModel, sources: PointSources, signal_power: float) -> CleanResult:
    """Estimate the errors of the fit from its residual."""
    residual_power = float(power(model.residual(sources)).mean())
    unexplained = max(residual_power - model.noise_power, 0) / signal_power
    # Noise averages out over every sample, but an error of the array only over the receivers.
    noise_variance = residual_power / model.samples.size
    array_variance = unexplained * signal_power / len(model.samples)
    clock_std = np.inf
    if len(sources):
        sensitivity = model.clock_sensitivity(sources)
        clock_std = np.sqrt((noise_variance + array_variance) / (2 * sensitivity))
    return CleanResult(
        sources, float(unexplained), float(clock_std), phase_error=float(np.sqrt(unexplained))
    )
