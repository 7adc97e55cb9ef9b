"""The road's surface as one radar sees it, and what the road's own echoes are like.

Positions here lead from the radar, on the vehicle's axes. The mount's height is only a first guess,
and an error of its pitch or roll becomes a slope of the road.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.clusters import Groups
from nlos_perception.scene.thinning import cell_keys, evenly

ROAD_REACH = 46.0  # m. No echo from farther away is taken for the road's.

_USUAL_MOUNT = 0.5  # m above the road, as in a bumper
_LOWEST_MOUNT = 0.1  # m
_PLANE_STD = np.array([1.0, 0.1, 0.1])  # The prior of the height (m) and of the two slopes.
_PERIOD = 0.2  # s between fits
_FIRST_SCANS = 8  # Each of these adds much to what is known, so each is followed by a fit.
_WINDOW = 1.0  # s of echoes in a fit
_LAPSE = 5.0  # s for which the road's echoes are trusted after they last covered the lane
_PER_SCAN = 40  # samples of the lane, and as many from beside it
_PER_FIT = 300  # likewise
_MIN_SAMPLES = 10

_LANE_COLUMNS = 3  # of 1 m
_ROW = 2.0  # m
_NEAR_ROWS = slice(1, 7)  # From 2 to 14 m, where a bumper's radar sees the road best.
_COVERED = 0.5  # The share of those cells with an echo. A wall or a car fills at most a third.
_GAP_ROWS = 3  # The road's echoes end where so many rows hold no more than a wall would fill.
_STRAGGLERS = 6.0  # m beyond that end, in which the road's strongest spots are still detected

_OUTLIER = 3.0  # standard deviations
_HEIGHT_STD_LIMITS = (0.03, 2.0)  # m. The least is for a road's unevenness and camber.
_STRENGTH_STD_LIMITS = (2.0, 6.0)  # dB. A rough surface fluctuates by 5.6 dB.
_OUTSHINES = 10.0  # dB
_BAND = 1.3  # The ratio of two ranges that count as alike.
_ROAD_SPAN = 18.0  # dB from the road's faintest place to its brightest at one range
_STRENGTH_STD = np.array([1e3, 40.0, 10.0])  # dB: the prior of the terms in `_strength_terms`

_FOOT_AZIMUTH = math.radians(30)  # Beyond it, the real Astyx radar's elevation is biased.
_FOOT_SAMPLES = 1200
_FOOT_QUANTILE = 0.22  # The share of echoes that noise and mirroring put beneath the road.
_FOOT_ABOVE = 3.0  # m above the road, beyond which an echo says nothing of it


@dataclass(frozen=True)
class RoadPlane:
    """z = height + along x + across y."""

    height: float  # m, negative beneath the radar
    along: float = 0.0
    across: float = 0.0

    def heights(self, positions: Real) -> Real:
        """The heights (m) of points (point, 3) above the road."""
        return np.asarray(positions @ [-self.along, -self.across, 1] - self.height)


@dataclass(frozen=True, eq=False)
class Spread:
    """A standard deviation that is linear in some variable, within limits."""

    line: Real  # (2,) intercept and slope
    limits: tuple[float, float]

    def at(self, variable: Real) -> Real:
        return np.asarray(np.clip(self.line[0] + self.line[1] * variable, *self.limits))


@dataclass(frozen=True, eq=False)
class RoadEchoes:
    """What the echoes of the road are like."""

    stamp: float
    reach: float  # m
    strength: Real  # (3,) dB: the coefficients of their mean
    strength_std: Spread  # dB, by the logarithm of range
    height_std: Spread | None  # m, by range; None if the radar gives them no usable height

    def strength_at(self, ranges: Real, azimuths: Real) -> tuple[Real, Real]:
        """The mean and the standard deviation (dB) of the road's echoes from these places."""
        terms = _strength_terms(ranges, azimuths)
        return terms @ self.strength, self.strength_std.at(terms[:, 1])


@dataclass(frozen=True, eq=False)
class StillEchoes:
    """Echoes of things that stand still, within `ROAD_REACH`."""

    positions: Real  # (point, 3) m
    places: Complex  # m, in the fixed frame
    azimuths: Real  # rad, from the radar's own axis
    strength: Real  # dB
    like_road: Mask  # By what was known of the road before.

    def some(self, chosen: Mask, budget: int) -> "StillEchoes":
        indices = np.flatnonzero(chosen)
        indices = indices[evenly(len(indices), budget)]
        return StillEchoes(*(column[indices] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: list["StillEchoes"]) -> "StillEchoes":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))


class RoadSurface:
    """Only the road can cover the lane ahead with echoes, so the lane shows what they are like.

    Many radars report no echo of the road. For those the plane is laid under the feet of what
    stands on it, and `echoes` stays None.
    """

    def __init__(self, mount_height: float) -> None:
        self._guess = RoadPlane(-(mount_height if mount_height > _LOWEST_MOUNT else _USUAL_MOUNT))
        self.plane = self._guess
        self.echoes: RoadEchoes | None = None
        # Each scan's stamp, and its samples of the lane, of the road beside it, and of everything.
        self._recent: deque[tuple[float, StillEchoes, StillEchoes, Real]] = deque(maxlen=40)
        self._fitted_at = -math.inf
        self._scans = 0

    def add(
        self, stamp: float, still: StillEchoes, lane: complex, ahead: complex, *, elevation: bool
    ) -> None:
        """The lane starts at ``lane`` (m) and runs along the unit vector ``ahead``, in the fixed frame."""
        in_lane = np.abs(((still.places - lane) / ahead).imag) < _LANE_COLUMNS / 2
        central = np.flatnonzero(np.abs(still.azimuths) < _FOOT_AZIMUTH)
        beside = still.some(still.like_road & ~in_lane, _PER_SCAN)
        feet = still.positions[central[evenly(len(central), _FOOT_SAMPLES)]]
        self._recent.append((stamp, still.some(in_lane, _PER_SCAN), beside, feet))
        while abs(stamp - self._recent[0][0]) > _WINDOW:
            self._recent.popleft()
        self._scans += 1
        if abs(stamp - self._fitted_at) >= _PERIOD - 1e-6 or self._scans < _FIRST_SCANS:
            self._fitted_at = stamp
            self._fit(stamp, lane, ahead, elevation=elevation)

    def _fit(self, stamp: float, lane: complex, ahead: complex, *, elevation: bool) -> None:
        _, in_lane, beside, feet = (list(column) for column in zip(*self._recent, strict=True))
        samples = _in_faint_places(StillEchoes.joined(in_lane), lane)
        local = (samples.places - lane) / ahead
        reach = _reach_of_cover(local)
        within = np.hypot(*samples.positions[:, :2].T) < reach
        if within.sum() >= _MIN_SAMPLES:
            others = StillEchoes.joined(beside)
            others = others.some(np.ones(len(others.places), bool), _PER_FIT)
            samples = StillEchoes.joined([samples.some(within, _PER_FIT), others])
            self._fit_echoes(stamp, reach, samples, elevation=elevation)
        elif self.echoes and abs(stamp - self.echoes.stamp) > _LAPSE:
            self.echoes = None
        if elevation and not (self.echoes and self.echoes.height_std):
            points = np.concatenate(feet)
            self.plane = _plane_under(points[evenly(len(points), _FOOT_SAMPLES)], self._guess)

    def _fit_echoes(
        self, stamp: float, reach: float, samples: StillEchoes, *, elevation: bool
    ) -> None:
        # Each place has one vote, so that an obstacle in the lane counts only for its area.
        _, place, counts = np.unique(_squares(samples), return_inverse=True, return_counts=True)
        weights = 1 / counts[place]
        ranges = np.hypot(*samples.positions[:, :2].T)
        height_std = None
        if elevation:
            terms = _plane_terms(samples.positions)
            heights = samples.positions[:, 2]
            plane, spread, fits = _fit_with_spread(
                terms, heights, ranges, weights, _PLANE_STD, _HEIGHT_STD_LIMITS
            )
            if plane[0] < -_LOWEST_MOUNT:
                self.plane, height_std = RoadPlane(*plane), spread
                weights = weights * fits
        terms = _strength_terms(ranges, samples.azimuths)
        strength, strength_std, _ = _fit_with_spread(
            terms, samples.strength, terms[:, 1], weights, _STRENGTH_STD, _STRENGTH_STD_LIMITS
        )
        self.echoes = RoadEchoes(
            stamp, min(reach + _STRAGGLERS, ROAD_REACH), strength, strength_std, height_std
        )


def _squares(samples: StillEchoes) -> Integer:
    """A number for each echo, which it shares with those in the same square metre."""
    return cell_keys(samples.places, 1.0)


def _in_faint_places(samples: StillEchoes, origin: complex) -> StillEchoes:
    """Without the square metres in which something outshines the usual one nearby, such as a wall."""
    places = Groups(_squares(samples))
    near = np.abs(samples.places[places.firsts] - origin) < _ROW * _NEAR_ROWS.stop
    if not near.any():
        return samples
    strongest = places.reduce(np.maximum, samples.strength)
    faint = strongest <= np.median(strongest[near]) + _OUTSHINES
    # Far along a rail, its echoes are as weak as the road's nearby, but not as those beside them.
    ranges = np.hypot(*samples.positions[places.firsts, :2].T)
    bands = Groups(np.floor(np.log(ranges) / math.log(_BAND)).astype(int))
    faint &= strongest <= bands.reduce(np.minimum, strongest)[bands.labels] + _ROAD_SPAN
    return samples.some(faint[places.labels], len(samples.places))


def _reach_of_cover(local: Complex) -> float:
    """How far (m) echoes cover the lane, or 0 if they do not. ``local`` is along it and across."""
    rows = (np.abs(local.real) / _ROW).astype(int)
    columns = np.floor(local.imag + _LANE_COLUMNS / 2).astype(int)
    filled = np.zeros((round(ROAD_REACH / _ROW) + _GAP_ROWS, _LANE_COLUMNS), bool)
    inside = (rows < ROAD_REACH / _ROW) & (columns >= 0) & (columns < _LANE_COLUMNS)
    filled[rows[inside], columns[inside]] = True
    near = filled[_NEAR_ROWS]
    if near.mean() <= _COVERED or near.sum(axis=0).min() < 2:
        return 0.0
    ahead = np.convolve(filled[_NEAR_ROWS.stop :].sum(axis=1), np.ones(_GAP_ROWS), "valid")
    return float(_ROW * (_NEAR_ROWS.stop + (ahead <= _GAP_ROWS).argmax()))


def _plane_terms(positions: Real) -> Real:
    return np.column_stack([np.ones(len(positions)), positions[:, :2]])


def _strength_terms(ranges: Real, azimuths: Real) -> Real:
    """In dB, a power of range is linear in its logarithm, and a beam is a parabola."""
    return np.column_stack([np.ones(len(ranges)), np.log10(ranges / 10), azimuths**2])


def _least_squares(terms: Real, values: Real, weights: Real, prior_std: Real) -> Real:
    """The coefficients, with a Gaussian prior about zero."""
    weighted = terms.T * weights
    return np.linalg.solve(weighted @ terms + np.diag(prior_std**-2), weighted @ values)


def _weighted_median(values: Real, weights: Real) -> float:
    order = np.argsort(values)
    sums = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])


def _fit_with_spread(
    terms: Real,
    values: Real,
    variable: Real,
    weights: Real,
    prior_std: Real,
    limits: tuple[float, float],
) -> tuple[Real, Spread, Mask]:
    """A linear fit that rejects outliers, the spread about it by ``variable``, and the inliers."""
    centre = _weighted_median(values, weights)
    residuals = values - centre
    # For a normal law, 1.48 times the median deviation and 1.25 times the mean one are its std.
    std = np.full(
        len(values), np.clip(1.48 * _weighted_median(np.abs(residuals), weights), *limits)
    )
    line_terms = np.column_stack([terms[:, 0], variable])
    for _ in range(4):
        inliers = np.abs(residuals) < _OUTLIER * std
        information = weights * inliers / std**2
        coefficients = _least_squares(terms, values - centre, information, prior_std)
        residuals = values - centre - terms @ coefficients
        line = _least_squares(line_terms, 1.25 * np.abs(residuals), information, np.full(2, 1e2))
        spread = Spread(line, limits)
        std = spread.at(variable)
    coefficients[0] += centre
    return coefficients, spread, inliers


def _plane_under(positions: Real, guess: RoadPlane) -> RoadPlane:
    """Quantile regression by reweighted least squares."""
    terms = _plane_terms(positions)
    heights = guess.heights(positions)
    change: Real = np.zeros(3)
    for smoothing in (1, 0.5, 0.3, 0.2, 0.1, 0.1, 0.1, 0.1):  # m
        residuals = heights - terms @ change
        side = np.where(residuals > 0, _FOOT_QUANTILE, 1 - _FOOT_QUANTILE)
        information = (residuals < _FOOT_ABOVE) * side / np.maximum(np.abs(residuals), smoothing)
        change = _least_squares(terms, heights, information, _PLANE_STD)
    return RoadPlane(min(guess.height + change[0], 0.0), change[1], change[2])
