"""Synchronisation: where each mirror shows the two signature antennas, and the clock's offset."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from nlos_perception.core.arrays import LIGHT_SPEED, Real, length, wrap
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.focusing import Focus, Grid
from nlos_perception.mirror.polar import to_cartesian, to_polar

_WIDEST = 0.92  # direction cosine
_TRACKED_MOVE = 2.0  # m between frames


@dataclass(frozen=True, eq=False)
class Signatures:
    """Positions are from the aperture's centre."""

    pairs: Real  # (image, antenna, 3) m
    clock: float  # m, coarse


@dataclass(frozen=True)
class Search:
    """Where an image may be."""

    ranges: tuple[float, float]  # m
    height: float  # m above or below the aperture


def by_focusing(capture: Capture, search: Search, earlier: Real | None = None) -> Signatures:
    """Focus each antenna's carrier over direction and range; the wavefront's curve gives the range.

    ``earlier`` pairs narrow the search, for as long as that explains the samples.
    """
    antennas, turns = [], []
    for index, (tones, samples) in enumerate(
        zip(capture.signature_frequencies, capture.signature_samples, strict=True)
    ):
        focus = Focus(
            capture.offsets,
            2 * np.pi * tones / LIGHT_SPEED,
            samples / max(np.abs(samples).max(), 1e-300),
        )
        near = (
            [] if earlier is None else [_grid_near(capture, point) for point in earlier[:, index]]
        )
        polar, amplitudes = focus.find(near, _grid_over(capture, search))
        antennas.append(to_cartesian(polar))
        # Between the two tones, an image's phase turns with its range plus the clock.
        gap = 2 * np.pi * (tones[1] - tones[0]) / LIGHT_SPEED
        turn = np.sum(amplitudes[:, 0] * amplitudes[:, 1].conj() * np.exp(-1j * gap * polar[:, 2]))
        turns.append((np.angle(turn) / gap, 2 * np.pi / abs(gap)))
    (first, period), (second, _) = turns
    return Signatures(_pair(*antennas), float(first + wrap(second - first, period) / 2))


def by_phase_difference(capture: Capture) -> Signatures:
    """The paper's method, for one path: the two tones' phases give each receiver's path length, and
    Gauss-Newton fits a position and the clock to those. On a 1 m aperture its bound is 250 m."""
    positions, clocks = [], []
    for tones, samples in zip(
        capture.signature_frequencies, capture.signature_samples, strict=True
    ):
        turns = samples[:, 0] * samples[:, 1].conj()
        phases = np.angle(turns * turns.sum().conj()) + np.angle(turns.sum())
        paths = phases * LIGHT_SPEED / (2 * np.pi * (tones[1] - tones[0]))

        def misfit(values: Real, paths: Real = paths) -> Real:
            return np.asarray(length(values[:3] - capture.offsets) + values[3] - paths)

        x, y, z, clock = least_squares(
            misfit, [0, 10, 0, paths.mean() - 10], method="lm", max_nfev=400
        ).x
        positions.append([x, abs(y), z])
        clocks.append(clock)
    return Signatures(
        np.array([positions]),
        float(clocks[0] + wrap(clocks[1] - clocks[0], capture.clock_period) / 2),
    )


def _pair(first: Real, second: Real) -> Real:
    """Mirrors keep distances, so the true pairs all share one."""
    if not len(first) or not len(second):
        return np.zeros((0, 2, 3))
    gaps = length(first[:, None] - second)
    # Range from curvature worsens as its square.
    tolerance = 0.1 + 1e-3 * length(first)[:, None] ** 2
    best, least = np.zeros((2, 0), int), np.inf
    for shared in np.sort(gaps[(gaps > 0.2) & (gaps < 20)]):
        costs = np.minimum(((gaps - shared) / tolerance) ** 2, 4)
        chosen = np.array(linear_sum_assignment(costs))
        if (total := costs[tuple(chosen)].sum() + 0.2 * shared) < least:
            best, least = chosen[:, costs[tuple(chosen)] < 4], total
    return np.stack([first[best[0]], second[best[1]]], axis=1)


def _grid_over(capture: Capture, search: Search) -> Grid:
    return Grid(capture, (-_WIDEST, _WIDEST), (-search.height, search.height), search.ranges)


def _grid_near(capture: Capture, point: Real) -> Grid:
    across, _, distance = to_polar(point)
    swing = _TRACKED_MOVE / distance
    sideways = (max(across - swing, -_WIDEST), min(across + swing, _WIDEST))
    ranges = (max(distance - _TRACKED_MOVE, 1.0), distance + _TRACKED_MOVE)
    return Grid(capture, sideways, (point[2] - 0.15, point[2] + 0.15), ranges)
