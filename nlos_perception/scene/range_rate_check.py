"""Whether a radar's Doppler agrees with how the ranges of its points change. It needs no odometry."""

import math
from collections import deque

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.clusters import Groups
from nlos_perception.scene.consensus import cell_numbers
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.radar_settings import DOPPLER_UNITS

_INTERVAL = (0.09, 0.35)  # s between two scans that are compared
_RANGE_TOLERANCE = 0.2  # m
_ACROSS_TOLERANCE = 1.0  # m, and
_ACROSS_SLOPE = 0.03  # rad, by which a point may move across its ray
_MEMORY = 10.0  # s. A sign or a unit does not change during a drive.
_SURE = 4.0  # standard deviations of a count
# Each hypothesis has a gain k and a speed w. The first is that Doppler is right.
_WRONG_GAINS = [-1.0, DOPPLER_UNITS["km/h"], DOPPLER_UNITS["mph"]]
_REMOVED_SPEEDS = np.arange(2.0, 40.0)  # m/s
_GAINS = np.r_[1.0, _WRONG_GAINS, np.ones(len(_REMOVED_SPEEDS))]
_SPEEDS = np.r_[0.0, np.zeros(len(_WRONG_GAINS)), _REMOVED_SPEEDS]


class RangeRateCheck:
    """Counts the places where a point has a predecessor, under each hypothesis.

    For a point with the Doppler d, at the angle b from the vehicle's heading, a hypothesis says that

        dr / dt = k d - w cos(b).

    The gain k stands for a wrong sign or unit, and w for a speed that the driver has compensated.
    This holds whether the point is static or not, so traffic cannot mislead it. Points along a wall
    match by chance, the more so the smaller dr / dt is. The level of chance is therefore counted for
    each hypothesis separately, with dr / dt negated. A point that Doppler explains with either sign
    is no evidence for a unit or a compensation: a scene that stands still, or a row of posts,
    would otherwise repeat the same chance matches in every scan.
    """

    def __init__(self) -> None:
        self._scans: deque[PlanarScan] = deque(maxlen=10)
        self._excess = np.zeros(len(_GAINS))  # The counts above chance.
        self._variance = np.zeros(len(_GAINS))  # The counts are taken to be Poisson.
        self._counted_at = -math.inf

    def update(self, scan: PlanarScan) -> None:
        """``scan`` is in the vehicle's frame."""
        shortest, longest = _INTERVAL
        earlier = [each for each in self._scans if shortest < scan.stamp - each.stamp < longest]
        self._scans.append(scan)
        if earlier:
            forwards, backwards = _matches(earlier[-1], scan)
            fading = math.exp(-abs(scan.stamp - self._counted_at) / _MEMORY)
            self._excess = fading * self._excess + forwards - backwards
            self._variance = fading**2 * self._variance + forwards + backwards
            self._counted_at = scan.stamp

    def better_hypothesis(self) -> tuple[float, float] | None:
        """k and w (m/s), if they explain the ranges far better than Doppler does as it stands."""
        excess, std = self._excess, np.sqrt(self._variance + 1)
        best = int(excess.argmax())
        if excess[1] > 0.7 * excess[best]:  # Some w fits a reversed sign too, at a steady speed.
            best = 1
        if excess[best] > _SURE * std[best] and excess[0] < 0.4 * excess[best]:
            return float(_GAINS[best]), float(_SPEEDS[best])
        return None

    def confirms(self) -> bool:
        """At a standstill every gain fits alike, and nothing is confirmed."""
        excess, std = self._excess, np.sqrt(self._variance + 1)
        return bool(excess[0] > _SURE / 2 * std[0] and excess[0] > 0.8 * excess.max())


def _matches(earlier: PlanarScan, later: PlanarScan) -> Real:
    """The number (2, hypothesis) of places with a predecessor, for dr / dt and its negative."""
    interval = later.stamp - earlier.stamp
    ranges = np.abs(later.rays)
    across = np.abs(np.angle(later.rays[:, None] / earlier.rays)) * ranges[:, None]
    alike = across < _ACROSS_TOLERANCE + _ACROSS_SLOPE * ranges[:, None]
    doppler = later.doppler[:, None]
    alike &= np.abs(doppler - earlier.doppler) < 0.5 + 0.1 * np.abs(doppler)
    point, predecessor = np.nonzero(alike)
    if not len(point):
        return np.zeros((2, len(_GAINS)))
    change = ranges[point] - np.abs(earlier.rays[predecessor])
    rates = np.outer(later.doppler[point], _GAINS) - np.outer(later.directions[point].real, _SPEEDS)
    predicted = np.stack([rates, -rates], axis=1) * interval  # (pair, 2, hypothesis)
    fits = np.abs(change[:, None, None] - predicted) < _RANGE_TOLERANCE
    explained = np.isin(point, point[fits[:, 0, :2].any(axis=1)])
    fits[explained, :, 2:] = False  # The two signs are each other's level of chance.
    places = Groups(cell_numbers(later.rays[point]))
    return np.asarray(places.reduce(np.logical_or, fits).sum(axis=0), float)
