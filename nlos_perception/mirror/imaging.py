"""Every point source in the gates: CLEAN with off-grid refinement."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Real, power
from nlos_perception.mirror import wavenumber
from nlos_perception.mirror.backprojection import BackProjector
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.echoes import Echoes, Points
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.polar import to_polar

MAX_POINTS = 3000
_MAX_ROUNDS = 16
_THRESHOLD = 20.0  # Over the residual's mean in a voxel.
_WEAKEST = 0.06  # Of the typical power in the same image. Antennas are alike; strays are weak.
_EXPLAINED = 0.002  # With this little of the signal left, there is no point to look for.
_SKETCHY = 0.3  # With this much left, rows of antennas are found only in part.
_DEEP_FOCUS = 1.0  # m
_CLOCK_AT_REST = 0.001  # m in ten steps of the fit


@dataclass(frozen=True, eq=False)
class Imaged:
    points: Points
    unexplained: float  # The share of the signal that the points leave.
    clock_std: float  # m
    phase_error: float  # rad RMS at one receiver, judged by what is unexplained


def form_images(
    capture: Capture, gates: list[Gate], clock: float, expected: list[Real] | None = None
) -> Imaged:
    """Add the residual's strongest peaks, refit every point, drop those that fade; and again.

    ``expected`` gives each gate's points (point, 3) from an earlier frame, as a start.
    """
    reach = np.ptp(capture.offsets, axis=0).max() / 2
    ranges = np.array([gate.polar_bounds()[:, 2] for gate in gates]) + clock
    echoes = Echoes(capture, ranges.min() - reach, ranges.max() + reach)
    points, rounds = Points(np.zeros((0, 3)), np.zeros(0, complex), clock), _MAX_ROUNDS
    if expected:
        points = _settle(
            echoes, _seed(echoes, expected, clock, np.linspace(-0.4, 0.4, 21)), gates, 8
        )
    elif wavenumber.suits(capture, gates):
        found = [
            wavenumber.peaks(capture, gate, clock)[: MAX_POINTS // len(gates)] for gate in gates
        ]
        points, rounds = _settle(echoes, _seed(echoes, found, clock, np.zeros(1)), gates, 10), 0

    projectors: list[BackProjector] = []
    signal, before = max(power(echoes.samples).mean() - echoes.noise, 1e-12 * echoes.noise), np.inf
    for round_ in range(rounds):
        residual = echoes.residual(points)
        left = float(power(residual).mean())
        stalled = round_ > 3 and left > 0.995 * before
        if left - echoes.noise < _EXPLAINED * signal or stalled or len(points) > MAX_POINTS:
            break
        projectors = projectors or [BackProjector(echoes, gate) for gate in gates]
        profiles, floor = echoes.profiles(residual), _THRESHOLD * left / residual.size
        # At first most peaks are the sidelobes of other points, so only the best few are taken.
        limit = 40 + 15 * round_ if left - echoes.noise > 0.03 * signal else 25
        found_now = [each.peaks(profiles, points.clock, limit, floor) for each in projectors]
        if not any(map(len, found_now)):
            break
        polar = np.vstack([points.polar, *(new.polar for new in found_now)])
        amplitudes = np.concatenate(
            [points.amplitudes, *(0.6 * new.amplitudes for new in found_now)]
        )
        points = _apart(echoes, Points(polar, amplitudes, points.clock))
        sketchy = left - echoes.noise > _SKETCHY * signal
        points = _settle(echoes, points, gates, 5, hold_clock=sketchy and _far(capture, gates))
        before = left

    points = _come_to_rest(echoes, points, gates)
    left = float(power(echoes.residual(points)).mean())
    unexplained = max(left - echoes.noise, 0) / signal
    # Noise averages out over every sample; an error of the array only over the receivers.
    disturbance = left / echoes.samples.size + unexplained * signal / len(echoes.samples)
    clock_std = (
        np.sqrt(disturbance / (2 * echoes.clock_stiffness(points))) if len(points) else np.inf
    )
    return Imaged(points, float(unexplained), float(clock_std), float(np.sqrt(unexplained)))


def _far(capture: Capture, gates: list[Gate]) -> bool:
    """Whether the coarse clock keeps the images in focus, so that it can be held at first.

    It must be: from afar, part of a row looks like one flat wavefront and drags the clock by metres.
    """
    resolution = capture.beamwidths[0] * np.mean([gate.distance for gate in gates])
    return bool(resolution**2 / capture.wavelength > _DEEP_FOCUS)


def _seed(echoes: Echoes, clouds: list[Real], clock: float, shifts: Real) -> Points:
    """Each cloud at whichever shift in range fits best, since the coarse clock is 0.1 m out."""
    profiles, polars, amplitudes = echoes.profiles(echoes.samples), [], []
    for cloud in clouds:
        polar = to_polar(cloud) + [0, 0, clock]
        tried = polar[:: max(len(polar) // 24, 1)] + np.outer(shifts, [0, 0, 1])[:, None]
        seen = echoes.focus(
            profiles, Points(tried.reshape(-1, 3), np.zeros(0, complex), clock)
        ).mean(axis=1)
        polar[:, 2] += shifts[power(seen).reshape(len(shifts), -1).sum(axis=1).argmax()]
        polars.append(polar)
        amplitudes.append(
            echoes.focus(profiles, Points(polar, np.zeros(0, complex), clock)).mean(axis=1)
        )
    return _apart(echoes, Points(np.vstack(polars), np.concatenate(amplitudes), clock))


def _settle(
    echoes: Echoes, points: Points, gates: list[Gate], iterations: int, *, hold_clock: bool = False
) -> Points:
    points = _apart(echoes, echoes.fit(points, iterations, hold_clock=hold_clock))
    strength, positions = power(points.amplitudes), points.positions
    kept = np.zeros(len(points), bool)
    for inside in (gate.holds(positions) for gate in gates):
        if inside.any():
            kept |= inside & (strength > _WEAKEST * np.quantile(strength[inside], 0.75))
    return points[kept]


def _come_to_rest(echoes: Echoes, points: Points, gates: list[Gate]) -> Points:
    """Crowded points share out a wrong clock's blur between them, so the clock creeps in last."""
    for _ in range(_MAX_ROUNDS):
        clock, points = points.clock, _settle(echoes, points, gates, 10)
        if abs(points.clock - clock) < _CLOCK_AT_REST:
            break
    return points


def _apart(echoes: Echoes, points: Points) -> Points:
    """Two points within half a resolution cell are one; the stronger takes the other's place."""
    cells = points.polar / [*echoes.capture.beamwidths, echoes.resolution]
    amplitudes, kept = points.amplitudes.astype(complex), np.ones(len(points), bool)
    for pair in KDTree(cells).query_pairs(0.5, output_type="ndarray"):
        if kept[pair].all():
            weaker, stronger = pair[np.argsort(np.abs(amplitudes[pair]))]
            amplitudes[stronger] += 0.7 * amplitudes[weaker]
            kept[weaker] = False
    return Points(points.polar, amplitudes, points.clock)[kept]
