"""A radar's yaw, time offset and scale of speed, by robust least squares over the whole drive.

With w the radar's velocity by Doppler, and v and r the vehicle's velocity and yaw rate,

    w(t) = g exp(-j a) (v(t + T) + j r(t + T) p) + b c(t),

for the ratio of speeds g, the error of yaw a, the time offset T and the radar's position p. A bias b
of Doppler moves the velocity by c for each m/s; under steady braking it would pass for a time offset.
Errors last for seconds, so the uncertainty is that of a jackknife which leaves out whole stretches.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import to_xy
from nlos_perception.replay.check.motion import MOVING, ODOMETRY, SCAN_MATCHING, Motion
from nlos_perception.replay.check.reports import Estimate
from nlos_perception.replay.check.velocities import DopplerVelocities

MIN_SCANS = 5
_RATIO, _TURN, _OFFSET, _BIAS, _X, _Y = range(6)
_STRETCHES = 8
# m/s along and across the vehicle: the error of one velocity from each source
_MOTION_STD = {ODOMETRY: (0.05, 0.03), SCAN_MATCHING: (0.3, 0.05)}
# rad. No drive averages out the slip of the tyres, or a bias of the yaw rate from scan matching.
_YAW_FLOOR = {ODOMETRY: np.radians(0.1), SCAN_MATCHING: np.radians(0.4)}
_OFFSET_FLOOR = 0.005  # s. A radar's frame lasts longer than this.
_BIAS_PRIOR = 0.1  # m/s RMS. A radar that rounds Doppler down is out by half a step.
_POSITION_PRIOR = 3.0  # m RMS, of a radar that nothing places
_MIN_ACCELERATION = 0.15  # m/s^2 RMS. The noise of odometry alone can come near this.
_MARGIN = 0.2  # s by which the offset may move from the best on the grid
_MAX_OFFSET_STD = 0.1  # s
_MIN_SWING = np.radians(0.3)  # RMS of the radar's direction of travel
_ROBUST_SCALE = 2.0  # standard deviations, beyond which a scan counts for less


@dataclass(frozen=True)
class Calibration:
    ratio: Estimate
    turn: Estimate  # rad to add to the mount's yaw
    offset: Estimate | None  # s; None if the drive does not show it
    bias: Estimate  # m/s, of Doppler
    position: complex  # m
    position_std: float


def calibrate(
    measured: DopplerVelocities, motion: Motion, position: complex | None
) -> Calibration | None:
    """A ``position`` of None is estimated too. The result is None if too few scans can be used."""
    problem = _Problem(measured, motion, position)
    if problem.usable.sum() < MIN_SCANS:
        return None
    timed = motion.source == ODOMETRY and problem.acceleration() > _MIN_ACCELERATION
    values, stds = problem.solve(timed=timed)
    inside = motion.offsets[0] + 0.1 < values[_OFFSET] < motion.offsets[-1] - 0.1
    if timed and not (inside and stds[_OFFSET] < _MAX_OFFSET_STD):
        timed = False
        values, stds = problem.solve(timed=False)
    offset = Estimate(float(values[_OFFSET]), float(np.hypot(stds[_OFFSET], _OFFSET_FLOOR)))
    return Calibration(
        Estimate(float(values[_RATIO]), float(stds[_RATIO])),
        Estimate(float(values[_TURN]), float(np.hypot(stds[_TURN], _YAW_FLOOR[motion.source]))),
        offset if timed else None,
        Estimate(float(values[_BIAS]), float(stds[_BIAS])),
        complex(values[_X], values[_Y]),
        float(np.hypot(stds[_X], stds[_Y])),
    )


def is_mirrored(measured: Complex, expected: Complex) -> bool | None:
    """Whether the radar sees its direction of travel swing the wrong way. None if no turn shows it."""
    known = np.isfinite(measured) & (np.abs(expected) > MOVING)
    if known.sum() < 2 * _STRETCHES:
        return None
    speeds = np.abs(expected[known])
    seen, true = (_swing(each[known], expected[known].real) for each in (measured, expected))
    if np.sqrt(np.mean(true**2)) < _MIN_SWING:
        return None
    # A scan whose swing is larger than either answer explains has followed traffic.
    sound = np.abs(np.abs(seen) - np.abs(true)) * speeds < 1.0
    agreement = np.array([part.sum() for part in np.array_split(seen * true * sound, _STRETCHES)])
    slope = agreement.sum() / max(np.sum(true**2 * sound), 1e-12)
    scatter = (seen - slope * true) * true * sound
    errors = [part.sum() for part in np.array_split(scatter, 2 * _STRETCHES)]
    std = np.linalg.norm(errors) / max(np.sum(true**2 * sound), 1e-12)
    # The slope is 1 or -1, less what the tyres' slip takes from it.
    return bool(slope < 0) if abs(slope) > max(3 * std, 0.4) else None


def _swing(velocities: Complex, forward: Real) -> Real:
    """The angles (rad) from the mean direction of travel, whether forward or in reverse."""
    directions = velocities * np.sign(forward)
    angles = np.angle(directions * np.conj(directions.sum()))
    return np.asarray(angles - angles.mean())


class _Problem:
    def __init__(
        self, measured: DopplerVelocities, motion: Motion, position: complex | None
    ) -> None:
        self._measured = measured.velocities
        self._bias_responses = measured.bias_responses
        self._motion = motion
        self._position = position
        covariances = measured.covariances + np.diag(np.square(_MOTION_STD[motion.source]))
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        self._inflation = 1.0
        self.usable = np.isfinite(self._measured) & (motion.speeds() > MOVING)

    def acceleration(self) -> float:
        """The RMS change (m/s) of the radar's velocity within a second, without jumps of the odometry."""
        offset, position = self._motion.expected_offset, self._position or 0j
        before, after = (self._motion.of_radar(position, offset + each) for each in (-0.5, 0.5))
        changes = np.abs(after - before)[self.usable]
        changes = changes[changes < 10]  # No tyre gives more than 1 g.
        return float(np.sqrt(np.mean(changes**2))) if len(changes) else 0.0

    def solve(self, *, timed: bool) -> tuple[Real, Real]:
        """The parameters and their standard deviations. Those that are held have 0."""
        position = self._position or 0j
        values = np.array([1.0, 0.0, 0.0, 0.0, position.real, position.imag])
        values[_OFFSET] = self._motion.expected_offset
        free = [_RATIO, _TURN, _BIAS] + ([_X, _Y] if self._position is None else [])
        values, _ = self._fit(values, free, self.usable)
        if timed:
            free.append(_OFFSET)
            values[_OFFSET] = self._best_offset(values)
        used = self._known_around(values[_OFFSET])
        values, _ = self._fit(values, free, used)

        stretches = np.array_split(np.flatnonzero(used), min(_STRETCHES, used.sum()))
        self._inflation = self._correlation_factor(values, stretches)
        values, formal = self._fit(values, free, used)
        every = np.arange(len(used))
        partial = [self._fit(values, free, used & ~np.isin(every, each))[0] for each in stretches]
        jackknife = np.sqrt((len(stretches) - 1) * np.var(partial, axis=0))
        return values, np.maximum(jackknife, formal)

    def _known_around(self, offset: float) -> Mask:
        """The scans that stay within the odometry as the offset varies, so that the cost is smooth."""
        ends = [self._motion.of_radar(0j, offset + each) for each in (-_MARGIN, _MARGIN)]
        inside = self.usable & np.isfinite(ends).all(axis=0)
        return np.asarray(inside if inside.sum() >= MIN_SCANS else self.usable)

    def _correlation_factor(self, values: Real, stretches: Sequence[Integer]) -> float:
        """By batch means: how much larger a stretch's mean error is than independent errors give."""
        errors = _robust(self._errors(values))
        sums = [errors[each].sum(axis=0) / np.sqrt(len(each)) for each in stretches]
        return max(float(np.sqrt(np.mean(np.square(sums)))), 1.0)

    def _best_offset(self, values: Real) -> float:
        """The best on the grid. Each offset has a ratio of its own, since the two can trade off."""
        costs = []
        for offset in self._motion.offsets:
            trial = values.copy()
            trial[_OFFSET] = offset
            ratios = (np.abs(self._measured) / np.abs(self._predicted(trial)))[self.usable]
            if np.isfinite(ratios).mean() > 0.5:
                trial[_RATIO] *= np.nanmedian(ratios)
                errors = self._errors(trial)[self.usable]
                costs.append((np.nanmean(np.log1p((errors / _ROBUST_SCALE) ** 2)), offset))
        return float(min(costs, default=(0.0, values[_OFFSET]))[1])

    def _predicted(self, values: Real) -> Complex:
        true = self._motion.of_radar(complex(values[_X], values[_Y]), values[_OFFSET])
        true = np.where(true == 0, np.nan, true)
        seen = values[_RATIO] * np.exp(-1j * values[_TURN]) * true
        return np.asarray(seen + values[_BIAS] * self._bias_responses)

    def _errors(self, values: Real) -> Real:
        """(sample, 2), in standard deviations."""
        differences = to_xy(self._measured - self._predicted(values))
        return np.asarray(np.einsum("nij,nj->ni", self._whitening, differences))

    def _fit(self, start: Real, free: list[int], used: Mask) -> tuple[Real, Real]:
        def with_changes(changes: Real) -> Real:
            values = start.copy()
            values[free] += changes  # Changes are small even if the offset is a billion seconds.
            return values

        def residuals(changes: Real) -> Real:
            values = with_changes(changes)
            prior = values[[_X, _Y]] / _POSITION_PRIOR * (self._position is None)
            bias = values[_BIAS] / _BIAS_PRIOR
            errors = _robust(self._errors(values)[used]) / self._inflation
            return np.concatenate([errors.ravel(), prior, [bias]])

        def jacobian(changes: Real) -> Real:
            steps = 1e-3 * np.eye(len(free))
            slopes = [residuals(changes + step) - residuals(changes - step) for step in steps]
            return np.column_stack(slopes) / 2e-3

        fit = least_squares(residuals, np.zeros(len(free)), jacobian, ftol=1e-5)
        stds = np.zeros(len(start))
        information = fit.jac.T @ fit.jac + 1e-9 * np.eye(len(free))
        stds[free] = np.sqrt(np.diag(np.linalg.inv(information)))
        return with_changes(fit.x), stds


def _robust(errors: Real) -> Real:
    """Residuals whose squares are Cauchy's loss. That of scipy would weaken the priors too."""
    losses = np.log1p((np.nan_to_num(errors) / _ROBUST_SCALE) ** 2)
    return np.asarray(np.copysign(_ROBUST_SCALE * np.sqrt(losses), errors))
