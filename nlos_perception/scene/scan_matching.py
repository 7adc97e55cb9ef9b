"""A radar's velocity from how the points move between two scans, without any use of Doppler."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.scene.planar_scan import PlanarScan

_MAX_POINTS = 60  # The nearest ones, whose positions are the most precise.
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
    yaw rate w, every pair of points that agree across the way votes for the speed v along it.
    """
    interval = later.stamp - earlier.stamp
    before = earlier.points[np.argsort(np.abs(earlier.rays))[: 2 * _MAX_POINTS]]
    chosen = np.argsort(np.abs(later.rays))[:_MAX_POINTS]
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
    counts = votes.sum(axis=2)
    best_yaw, best_speed = np.unravel_index(counts.argmax(), counts.shape)

    matched = np.zeros(len(later), bool)
    matched[chosen] = votes[best_yaw, best_speed]
    velocity = speeds[best_speed] + 1j * _YAW_RATES[best_yaw] * later.origin
    return ScanMatch(speeds, counts.max(axis=0), complex(velocity), step, matched)
