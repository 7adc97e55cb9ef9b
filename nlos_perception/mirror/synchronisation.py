"""Synchronisation: where each mirror shows the two signature antennas, and the clock offset."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from nlos_perception.core.arrays import LIGHT_SPEED, Real, length, wrap
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.focusing import SearchGrid, SourceFinder
from nlos_perception.mirror.polar import to_cartesian, to_polar

MAX_SEPARATION = 20  # m between the two signature antennas
_MIN_SEPARATION = 0.2  # m
_MAX_DIRECTION_COSINE = 0.92  # This is 67 degrees from the aperture's axis.
_MAX_MOVE = 2.0  # m between frames
_MAX_PAIR_COST = 4  # This is twice the tolerance, squared.


@dataclass(frozen=True, eq=False)
class Synchronisation:
    pairs: Real  # (image, signature antenna, 3) m from the aperture's centre
    clock_offset: float  # m, coarse


@dataclass(frozen=True)
class SearchRegion:
    """Where an image may be."""

    ranges: tuple[float, float]  # m
    height: float  # m above or below the aperture


def by_focusing(
    capture: Capture, region: SearchRegion, last_pairs: Real | None = None
) -> Synchronisation:
    """Synchronise by focusing each signature antenna's carrier over direction and range.

    The wavefront's curvature gives each image's range r. The image's amplitudes a1 and a2 at the two
    tones, whose wavenumbers differ by dk, then give the clock offset b, modulo 2 pi / dk:

        b = angle(sum over images of a1 conj(a2) exp(-j dk r)) / dk.

    The search starts near ``last_pairs``, and ends there if that explains the samples.
    """
    full_grid = _full_grid(capture, region)
    positions = []
    clock_offsets = []
    periods = []
    for antenna, tones in enumerate(capture.signature_frequencies):
        samples = capture.signature_samples[antenna]
        normalised = samples / max(np.abs(samples).max(), 1e-300)
        finder = SourceFinder(capture.offsets, 2 * np.pi * tones / LIGHT_SPEED, normalised)
        local_grids = []
        if last_pairs is not None:
            local_grids = [_local_grid(capture, point) for point in last_pairs[:, antenna]]
        polar, amplitudes = finder.find(local_grids, full_grid)
        positions.append(to_cartesian(polar))

        dk = 2 * np.pi * (tones[1] - tones[0]) / LIGHT_SPEED
        phasors = amplitudes[:, 0] * amplitudes[:, 1].conj() * np.exp(-1j * dk * polar[:, 2])
        clock_offsets.append(np.angle(np.sum(phasors)) / dk)
        periods.append(2 * np.pi / abs(dk))
    return Synchronisation(
        _pair_images(positions[0], positions[1]),
        _circular_mean(clock_offsets[0], clock_offsets[1], periods[0]),
    )


def by_phase_difference(capture: Capture) -> Synchronisation:
    """Synchronise by phase difference of arrival (Zhang et al. 2019, section III-A), for one path.

    The phase between two tones gives each receiver's path length (equation 9). Levenberg-Marquardt
    then fits the antenna's position p and the clock offset b to

        path length at receiver m = |p - o_m| + b,

    where o_m is the receiver's position. On a 1 m aperture, the bound on the range's error is 250 m.
    """
    positions = []
    clock_offsets = []
    for tones, samples in zip(
        capture.signature_frequencies, capture.signature_samples, strict=True
    ):
        products = samples[:, 0] * samples[:, 1].conj()
        # Each phase is measured from the mean phase, so that none wraps across the aperture.
        total = products.sum()
        phases = np.angle(products * total.conj()) + np.angle(total)
        paths = phases * LIGHT_SPEED / (2 * np.pi * (tones[1] - tones[0]))

        def residuals(unknowns: Real, paths: Real = paths) -> Real:
            return np.asarray(length(unknowns[:3] - capture.offsets) + unknowns[3] - paths)

        start = [0, 10, 0, paths.mean() - 10]  # 10 m straight ahead
        x, y, z, clock_offset = least_squares(residuals, start, method="lm", max_nfev=400).x
        positions.append([x, abs(y), z])
        clock_offsets.append(clock_offset)
    return Synchronisation(
        np.array([positions]),
        _circular_mean(clock_offsets[0], clock_offsets[1], capture.clock_period),
    )


def _circular_mean(first: float, second: float, period: float) -> float:
    return float(first + wrap(second - first, period) / 2)


def _pair_images(first: Real, second: Real) -> Real:
    """Pair the images (image, 3) of one signature antenna with those of the other: (image, 2, 3).

    Reflection preserves distances, so all true pairs have the same separation. Each plausible
    separation is tried, and the one whose optimal assignment costs least is taken.
    """
    if not len(first) or not len(second):
        return np.zeros((0, 2, 3))
    separations = length(first[:, None] - second)
    plausible = (separations > _MIN_SEPARATION) & (separations < MAX_SEPARATION)
    # The error of a range from wavefront curvature grows with the square of the range.
    tolerance = 0.1 + 1e-3 * length(first)[:, None] ** 2

    best_rows = best_columns = np.zeros(0, int)
    least_cost = np.inf
    for separation in np.sort(separations[plausible]):
        costs = np.minimum(((separations - separation) / tolerance) ** 2, _MAX_PAIR_COST)
        rows, columns = linear_sum_assignment(costs)
        pair_costs = costs[rows, columns]
        total_cost = pair_costs.sum() + 0.2 * separation  # A tie goes to the smaller vehicle.
        if total_cost < least_cost:
            inliers = pair_costs < _MAX_PAIR_COST
            best_rows, best_columns = rows[inliers], columns[inliers]
            least_cost = total_cost
    return np.stack([first[best_rows], second[best_columns]], axis=1)


def _full_grid(capture: Capture, region: SearchRegion) -> SearchGrid:
    return SearchGrid(
        capture,
        u_bounds=(-_MAX_DIRECTION_COSINE, _MAX_DIRECTION_COSINE),
        heights=(-region.height, region.height),
        ranges=region.ranges,
    )


def _local_grid(capture: Capture, point: Real) -> SearchGrid:
    """The region that an image at ``point`` can reach by the next frame."""
    u, _, distance = to_polar(point)
    u_min = max(u - _MAX_MOVE / distance, -_MAX_DIRECTION_COSINE)
    u_max = min(u + _MAX_MOVE / distance, _MAX_DIRECTION_COSINE)
    return SearchGrid(
        capture,
        u_bounds=(u_min, u_max),
        heights=(point[2] - 0.15, point[2] + 0.15),
        ranges=(max(distance - _MAX_MOVE, 1.0), distance + _MAX_MOVE),
    )
