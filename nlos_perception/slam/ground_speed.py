"""A test of whether the speed is measured against the ground, or against traffic that keeps pace.

Doppler alone cannot tell, so the test looks at where the inliers of each speed lie. The ground
occupies many cells of a coarse grid, while a vehicle puts many points in one. And what streams past
on both sides is the ground, because oncoming traffic keeps to one side.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.scene.ego_velocity import doppler_residuals
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan

_TEST_PERIOD = 0.2  # s. Tests come more often while the confidence is below this.
_MAX_CONFIDENCE = 20.0  # s

_MAX_ALTERNATIVES = 40
_MIN_SPEED_DIFFERENCE = 1.5  # m/s between an alternative and the current speed
_OUTLIER_GATE = 3  # standard deviations
_INLIER_GATE = 2.5  # standard deviations
_MIN_COSINE = 0.3  # Of a point's bearing. Nearer abeam, its Doppler says little about the speed.

_CELL_SIZE = 4.0  # m
_MIN_CELLS = 8  # An alternative with fewer scores nothing.
# Farther to each side than this, in m, walls mirror oncoming traffic onto both sides.
_ROADSIDE = 10.0
_FASTER_CELL_WEIGHT = 0.6
_FASTER_PAIR_WEIGHT = 6.0
_BOTH_SIDES_GAIN = 10.0  # A faster speed with inliers on both sides wins this much sooner.


@dataclass(frozen=True, eq=False)
class _Occupancy:
    """The grid cells that the inliers of each speed occupy."""

    cells: Real  # (speed,) their number
    pairs: Real  # (speed,) the lesser of the numbers on the left and on the right roadside


class GroundSpeedMonitor:
    """Compares the current forward speed with the alternatives that its outliers suggest.

    Each test gives the best alternative's advantage a, which is negative while the current speed
    is the better one. The confidence c, in s, follows c <- min(c - a dt, 20). When it falls below
    zero, the alternative has won for as long as the current speed had, and replaces it.
    """

    def __init__(self) -> None:
        self._confidence = 0.0
        self._tested_at = -np.inf
        self._latest_scans: dict[str, PlanarScan] = {}

    def better_speed(self, scan: PlanarScan, twist: Real) -> float | None:
        """The forward speed (m/s) that should replace the current one, if there is one.

        The scan is on the vehicle's axes. ``twist`` is the forward and leftward speed and yaw rate.
        """
        self._latest_scans[scan.sensor] = scan
        elapsed = scan.stamp - self._tested_at
        if elapsed < min(_TEST_PERIOD, self._confidence):
            return None
        self._tested_at = scan.stamp
        recent = [
            other
            for other in self._latest_scans.values()
            if scan.stamp - other.stamp < _TEST_PERIOD
        ]
        speeds, inliers = _speed_hypotheses(recent, twist)
        points = np.concatenate([other.points for other in recent])
        speed, advantage = _best_alternative(speeds, _occupancy(points, inliers))

        dt = np.clip(elapsed, 0.01, _TEST_PERIOD)
        self._confidence = min(self._confidence - advantage * dt, _MAX_CONFIDENCE)
        if self._confidence >= 0:
            return None
        self._confidence = 0.0
        return speed


def _speed_hypotheses(scans: list[PlanarScan], twist: Real) -> tuple[Real, Mask]:
    """Forward speeds (speed,), the current one first, and the inliers (speed, point) of each."""
    forward, leftward, yaw_rate = twist
    directions = np.concatenate([scan.directions for scan in scans])
    doppler = np.concatenate([scan.doppler for scan in scans])
    errors = np.concatenate([scan.errors[:, AZIMUTH:] for scan in scans])
    origins = np.concatenate([np.full(len(scan), scan.origin) for scan in scans])
    other_velocity = 1j * (leftward + yaw_rate * origins)  # The radar's, less the forward speed.

    # Each outlier suggests the change of speed that would make it static.
    residuals, std = doppler_residuals(directions, doppler, errors, forward + other_velocity)
    cosines = directions.real
    outliers = (np.abs(residuals) > _OUTLIER_GATE * std) & (np.abs(cosines) > _MIN_COSINE)
    changes = np.sort(-residuals[outliers] / cosines[outliers])
    changes = changes[np.abs(changes) > _MIN_SPEED_DIFFERENCE]
    stride = len(changes) // _MAX_ALTERNATIVES + 1
    speeds = forward + np.r_[0, changes[::stride]]

    velocities = speeds[:, None] + other_velocity
    residuals, std = doppler_residuals(directions, doppler, errors, velocities)
    inliers = np.abs(residuals) < _INLIER_GATE * std
    inliers[1:] &= ~inliers[0]  # A point abeam fits every speed, so it supports no alternative.
    return speeds, inliers


def _occupancy(points: Complex, inliers: Mask) -> _Occupancy:
    corners = np.floor(points.real / _CELL_SIZE) + 1j * np.floor(points.imag / _CELL_SIZE)
    cells, cell_of_point = np.unique(corners, return_inverse=True)
    occupied = np.zeros((len(inliers), len(cells)))
    speed_index, point_index = np.nonzero(inliers)
    occupied[speed_index, cell_of_point[point_index]] = 1

    lateral = (cells.imag + 0.5) * _CELL_SIZE
    roadside = np.abs(lateral) <= _ROADSIDE
    on_right = occupied @ (roadside & (lateral < 0))
    on_left = occupied @ (roadside & (lateral > 0))
    return _Occupancy(cells=occupied.sum(axis=1), pairs=np.minimum(on_right, on_left))


def _best_alternative(speeds: Real, occupancy: _Occupancy) -> tuple[float, float]:
    """The best alternative to the first speed, and its advantage over that speed.

    Of two speeds, the slower scores its number of cells. The faster is either true or that of
    oncoming traffic, so it scores 0.6 for a cell, and 6 for a pair of cells on opposite sides.

        advantage = (alternative's score - current score) / (sum of both + 8)
    """
    cells = occupancy.cells
    is_faster = speeds > speeds[0]
    score_if_faster = _FASTER_CELL_WEIGHT * cells + _FASTER_PAIR_WEIGHT * occupancy.pairs
    alternative_score = np.where(is_faster, score_if_faster, cells)
    alternative_score[(cells < _MIN_CELLS) | (speeds == speeds[0])] = 0
    current_score = np.where(is_faster, cells[0], score_if_faster[0])
    total_score = alternative_score + current_score + _MIN_CELLS
    advantages = (alternative_score - current_score) / total_score

    best = advantages.argmax()
    advantage = float(advantages[best])
    on_both_sides = occupancy.pairs[best] >= _MIN_CELLS / 4
    if advantage > 0 and is_faster[best] and on_both_sides:
        advantage *= _BOTH_SIDES_GAIN
    return float(speeds[best]), advantage
