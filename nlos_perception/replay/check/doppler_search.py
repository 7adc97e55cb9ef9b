"""Which field of a cloud follows the motion, in which unit, and with which fold.

A static point in the direction u, seen from a radar with the velocity v, has the Doppler
d = -Re(conj(u exp(j a)) v) + k P, where a is the error of the mount's yaw and P is the period of the
fold. Every field and unit is tried over a grid of a and P. A reversed sign gives the same Doppler as
half a turn of the mount, so it is found as that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Complex, Real, wrap
from nlos_perception.core.records import RadarCloud
from nlos_perception.replay.check.geometry import Geometry
from nlos_perception.replay.check.scan_motion import evenly
from nlos_perception.scene.ego_velocity import fit_ego_velocity
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan
from nlos_perception.scene.radar_settings import DOPPLER_UNITS

SAME_SCALE = 0.12  # The relative difference that worn tyres or scan matching can explain.
_SCANS = 60
_POINTS = 1500
_MIN_POINTS = 30
_TURNS = np.radians(np.arange(0, 360, 2))
_GATE = 0.5  # m/s, and
_GATE_SHARE = 0.04  # of the speed, for the steps of the grid and the errors of the motion
_MIN_PERIOD = 1.5  # m/s. Below this, the gates of neighbouring folds run together.
_PERIOD_STEPS = 1.01 ** np.arange(1, 140)  # up to four times the span of the values
_MIN_SCORE = 0.25  # Even in dense traffic, this share of the points is static.
_MAX_CHANCE = 0.9
_FOLD_GAIN = 0.02  # The share of the points that a fold must add to those that are static.
_PREFERENCE = 0.8  # The given field is kept if it scores this share of the best one's score.
_ANY_VELOCITY = 30.0**2 * np.eye(2)  # (m/s)^2


@dataclass(frozen=True)
class Reading:
    field: str
    scale: float  # m/s for one unit of the field; negative if approaching points are positive
    turn: float  # rad to add to the mount's yaw
    period: float  # m/s, or 0 without a fold
    score: float  # The share of the points that it makes static, beyond chance.


@dataclass(frozen=True, eq=False)
class FieldTrial:
    """One field's values, beside the motion at the time of each."""

    field: str
    scans: list[PlanarScan]  # Their Doppler is the field's raw value.
    velocities: Complex  # (scan,) m/s
    values: Real  # (point,)
    along_rays: Complex  # (point,) m/s. The real part is the radar's speed towards the point.
    gates: Real  # (point,) m/s

    @classmethod
    def of(
        cls, clouds: Sequence[RadarCloud], velocities: Complex, geometry: Geometry, field: str
    ) -> "FieldTrial":
        chosen = evenly(np.arange(len(clouds)), _SCANS)
        scans = [geometry.doppler_scan(clouds[index], field, 1.0) for index in chosen]
        by_point = np.repeat(velocities[chosen], [len(scan) for scan in scans])
        kept = evenly(np.arange(len(by_point)), _POINTS)
        values = np.concatenate([scan.doppler for scan in scans])
        along_rays = np.conj(np.concatenate([scan.directions for scan in scans])) * by_point
        gates = _GATE + _GATE_SHARE * np.abs(by_point)
        return cls(field, scans, velocities[chosen], values[kept], along_rays[kept], gates[kept])

    @property
    def has_values(self) -> bool:
        return len(self.values) >= _MIN_POINTS

    def share_at_rest(self, scale: float) -> float:
        """Of the points that should have a clear Doppler, the share that has none."""
        clear = np.abs(self.along_rays.real) > 2 * self.gates
        return float(np.mean(np.abs(scale * self.values[clear]) < _GATE)) if clear.any() else 0.0

    def best_reading(self, given_scale: float) -> Reading | None:
        if not self.has_values or np.ptp(self.values) == 0:
            return None
        plain: list[Reading] = []
        folded: list[Reading] = []
        for scale in self._scales(given_scale):
            plain.append(self._best(scale, _TURNS, np.zeros(1)))
            folded += self._folded(scale)
        best = max(plain, key=lambda reading: reading.score)
        fold = max(folded, key=lambda reading: reading.score, default=best)
        best = fold if fold.score > best.score + _FOLD_GAIN else best
        return best if best.score > _MIN_SCORE else None

    def _scales(self, given: float) -> list[float]:
        """The given scale, the usual units, and the one that the speeds suggest."""
        scales = list(dict.fromkeys([given, *DOPPLER_UNITS.values()]))
        ratios = free_speeds(self.scans) / np.abs(self.velocities)
        if (ratios > 0).any():
            scales.append(1 / float(np.median(ratios[ratios > 0])))
        return scales

    def _folded(self, scale: float) -> Iterator[Reading]:
        """No value lies beyond P / 2. The largest is close to it if the fold is ever in view."""
        span = 2 * scale * float(np.quantile(np.abs(self.values), 0.999))
        if _MIN_PERIOD < span < 2 * np.abs(self.along_rays).max():
            yield self._best(scale, _TURNS, np.array([span]))
            yield self._best(scale, _TURNS[::45], span * _PERIOD_STEPS)

    def _best(self, scale: float, turns: Real, periods: Real) -> Reading:
        """Chance is what the same values score when they are shuffled among the points."""
        doppler = scale * self.values
        shares = self._static_shares(doppler, turns, periods)
        row, column = np.unravel_index(shares.argmax(), shares.shape)
        shuffled = np.random.default_rng(0).permutation(doppler)
        chance = self._static_shares(shuffled, turns[[column]], periods[[row]]).item()
        score = (shares.max() - chance) / (1 - min(chance, _MAX_CHANCE))
        return Reading(self.field, scale, float(wrap(turns[column])), float(periods[row]), score)

    def _static_shares(self, doppler: Real, turns: Real, periods: Real) -> Real:
        """(period, turn)."""
        residuals = (doppler + (self.along_rays * np.exp(-1j * turns[:, None])).real)[None]
        if periods.any():
            each = periods[:, None, None]
            residuals = residuals - each * np.rint(residuals / each)
        return np.asarray(np.maximum(1 - (residuals / self.gates) ** 2, 0).mean(axis=2))


def find_reading(
    given: FieldTrial, others: Iterator[FieldTrial], given_scale: float
) -> Reading | None:
    """The given field if it follows the motion, or else the field that follows it best."""
    own = given.best_reading(given_scale)
    if own and own.score > _PREFERENCE / 2:
        return own
    readings = [reading for trial in others if (reading := trial.best_reading(given_scale))]
    best = max(readings, key=lambda reading: reading.score, default=None)
    return own if own and (not best or own.score > _PREFERENCE * best.score) else best


def free_speeds(scans: Sequence[PlanarScan]) -> Real:
    """Each scan's speed by Doppler alone, in the unit of its Doppler. It is 0 if there is none."""
    sizes = [np.median(np.abs(scan.doppler)) for scan in scans if len(scan)]
    # The fit's gates are in m/s, so the values are brought to the size of a usual speed.
    unit = float(np.median(sizes)) / 5 if sizes else 0.0
    speeds = np.zeros(len(scans))
    for index, scan in enumerate(scans):
        if unit and len(scan) > 3:
            scan = replace(scan, doppler=scan.doppler / unit)
            errors = scan.errors[:, AZIMUTH:]
            fit = fit_ego_velocity(scan.directions, scan.doppler, errors, 0j, _ANY_VELOCITY)
            speeds[index] = unit * abs(fit.velocity)
    return speeds
