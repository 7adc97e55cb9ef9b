"""A radar's velocity from how the points move between two scans, without any use of Doppler."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Integer, Mask, Real
from nlos_perception.scene.planar_scan import PlanarScan

_MAX_POINTS = 60
_MAX_RANGE = 70.0  # m. Farther points are too imprecise.
_NEIGHBOURHOOD = 3.0  # m
_MAX_AMBIGUITY = 0.15  # The share of all speeds at which a point may match and still count.
_YAW_RATES = np.linspace(-0.4, 0.4, 9)  # rad/s
_SPEEDS = (-12.0, 50.0)  # m/s
_TOLERANCE = 0.4  # m, and
_TOLERANCE_SLOPE = 0.015  # rad, within which two points are the same


@dataclass(frozen=True, eq=False)
class ScanMatch:
    speeds: Real  # (speed,) m/s forward
    counts: Real  # (speed,) of the later scan's points that match at each, with the best yaw rate
    velocity: complex  # m/s, of the radar on the vehicle's axes, at the highest count
    velocity_std: float
    matched: Mask  # (point,) of the later scan, at the highest count

    def count_near(self, speed: float) -> float:
        near = np.abs(self.speeds - speed) < 2 * self.velocity_std + 0.1 * abs(speed)
        return float(self.counts[near].max(initial=0))


def match_scans(earlier: PlanarScan, later: PlanarScan) -> ScanMatch:
    """A Hough transform over forward speed and yaw rate. Both scans are in the vehicle's frame.

    A static point at q in the later scan was at p = exp(j w t) q + v t in the earlier one. For each
    yaw rate w, every pair of points that agree across the way votes for the speed v along it. A point
    on a wall matches at any speed, so it has no vote.
    """
    interval = later.stamp - earlier.stamp
    before = earlier.points
    chosen = _isolated(later)
    half_turns = np.exp(0.5j * _YAW_RATES * interval)[:, None, None]
    shifts = before / half_turns - later.points[chosen, None] * half_turns  # (yaw rate, q, p)
    tolerance = _TOLERANCE + _TOLERANCE_SLOPE * np.abs(later.rays[chosen, None])
    yaw, point, _ = pairs = np.nonzero(np.abs(shifts.imag) < tolerance)

    step = _TOLERANCE / 2 / interval
    speeds = np.arange(*_SPEEDS, step)
    bins = np.rint((shifts.real[pairs] / interval - speeds[0]) / step).astype(int)
    inside = (bins >= 1) & (bins < len(speeds) - 1)
    votes = np.zeros((len(_YAW_RATES), len(speeds), len(chosen)), bool)
    for neighbour in (-1, 0, 1):
        votes[yaw[inside], bins[inside] + neighbour, point[inside]] = True
    votes &= votes.mean(axis=1, keepdims=True) < _MAX_AMBIGUITY
    counts = votes.sum(axis=2)
    best_yaw, best_speed = np.unravel_index(counts.argmax(), counts.shape)

    matched = np.zeros(len(later), bool)
    matched[chosen] = votes[best_yaw, best_speed]
    velocity = speeds[best_speed] + 1j * _YAW_RATES[best_yaw] * later.origin
    return ScanMatch(speeds, counts.max(axis=0), complex(velocity), step, matched)


def _isolated(scan: PlanarScan) -> Integer:
    """The indices of the points with the fewest neighbours, such as posts."""
    near = np.flatnonzero(np.abs(scan.rays) < _MAX_RANGE)
    neighbours = (np.abs(scan.rays[near, None] - scan.rays) < _NEIGHBOURHOOD).sum(axis=1)
    return near[np.argsort(neighbours, kind="stable")[:_MAX_POINTS]]
