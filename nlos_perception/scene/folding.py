"""Doppler that folds: finding the period, and undoing the fold with the radar's own velocity.

A radar measures Doppler modulo a period P, which is twice its maximum speed. A static point in the
direction u, seen from a radar with the velocity v, therefore has the Doppler

    d = -u . v + k P,

where the whole number k brings d into [-P / 2, P / 2). All vectors here are on the vehicle's axes.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Mask, Real, wrap
from nlos_perception.core.plane import to_xy
from nlos_perception.scene.ego_velocity import STATIC_GATE, doppler_residuals, static_doppler
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan

_MAX_FOLDS = 4  # Of one point, where the period is sought from a constant offset.
_MIN_PERIOD = 1.5  # m/s. Below this, the gates of neighbouring folds run together.
_STEP = 0.25  # m/s between the velocities that are tried
_FORWARD = np.arange(-10, 50, _STEP)  # m/s
_SIDEWAYS = np.arange(-1.5, 1.6, 2 * _STEP)  # m/s, of a radar on the bumper in a turn
_NEAR = np.arange(-1, 1.1, _STEP)  # m/s, around a velocity that is known roughly
_PAIRS = np.random.default_rng(0).random((2, 48))  # They are fixed, so that runs repeat.


@dataclass(frozen=True, eq=False)
class FoldFit:
    period: float  # m/s
    period_information: float  # 1 / its variance; 0 if no static point is folded
    velocity: complex  # m/s
    static: Mask  # (point,)
    folded: Mask  # (point,) static, with k other than 0

    @property
    def share(self) -> float:
        return float(self.static.mean())


def unfold(doppler: Real, expected: Real, period: float) -> Real:
    """Of the speeds that fold to each Doppler, the one nearest to that ``expected`` of a static point."""
    return np.asarray(expected + wrap(doppler - expected, period))


def fit_velocity(scan: PlanarScan, period: float, near: complex | None) -> FoldFit:
    """The velocity with which most points are static, by a grid search and then least squares."""
    if near is None:
        grid = np.add.outer(_FORWARD, 1j * _SIDEWAYS).ravel()
        grid = grid[np.argsort(np.abs(grid))]  # Of two that fit alike, the slower one wins.
    else:
        grid = near + np.add.outer(_NEAR, 1j * _NEAR).ravel()
    residuals = wrap(scan.doppler - static_doppler(scan.directions, grid[:, None]), period)
    support = np.maximum(1 - (residuals / (2 * _STEP)) ** 2, 0).sum(axis=1)
    return _refine(scan, complex(grid[support.argmax()]), period, period_std=1e-6)


def find_period(scan: PlanarScan, velocity: complex | None) -> FoldFit | None:
    """The period that makes most points static, or None if none is possible.

    No Doppler can lie beyond P / 2. If the fold falls inside the field of view, the largest Doppler
    is close to that. If it does not, all static points share one offset k P.
    """
    smallest = 2 * np.abs(scan.doppler).max()
    offset = abs(_common_offset(scan, velocity))
    candidates = [smallest * (1 + 1 / len(scan)), *(offset / np.arange(1, _MAX_FOLDS + 1))]
    fits = []
    for period in candidates:
        if period > max(0.9 * smallest, _MIN_PERIOD):
            start = fit_velocity(scan, period, velocity)
            fits.append(_refine(scan, start.velocity, period, period_std=0.05 * period))
    possible = [fit for fit in fits if fit.folded.any() and fit.period > 0.97 * smallest]
    # A short period fits more points by chance.
    return max(possible, key=lambda fit: fit.share - 0.5 / fit.period, default=None)


def _common_offset(scan: PlanarScan, velocity: complex | None) -> float:
    """The c for which most points have d = -u . v + c. An unknown v is taken to be straight ahead."""
    forward = scan.directions.real
    one, other = (_PAIRS * len(scan)).astype(int)
    if velocity is None:
        apart = np.abs(forward[one] - forward[other]) > 0.05
        if not apart.any():
            return 0.0
        one, other = one[apart], other[apart]
        speeds = (scan.doppler[other] - scan.doppler[one]) / (forward[one] - forward[other])
        residuals = scan.doppler + speeds[:, None] * forward
    else:
        residuals = np.tile(scan.doppler - static_doppler(scan.directions, velocity), (len(one), 1))
    offsets = residuals[np.arange(len(one)), one]
    agree = np.abs(residuals - offsets[:, None]) < _STEP
    best = agree.sum(axis=1).argmax()
    if velocity is not None:
        return float(residuals[best, agree[best]].mean())
    design = np.column_stack([forward, np.ones(len(scan))])[agree[best]]
    return float(np.linalg.lstsq(design, scan.doppler[agree[best]], rcond=None)[0][1])


def _refine(scan: PlanarScan, velocity: complex, period: float, period_std: float) -> FoldFit:
    """Least squares for v and P over the points that are static, with each one's k held fixed."""
    prior = np.diag([1.0, 1.0, period_std**-2])
    errors = scan.errors[:, AZIMUTH:]
    for slack in (2 * _STEP, _STEP / 2, 0.0):
        residuals, std = doppler_residuals(scan.directions, scan.doppler, errors, velocity)
        folds = np.rint(residuals / period)
        residuals = residuals - folds * period
        static = np.abs(residuals) < STATIC_GATE * std + slack
        jacobian = np.column_stack([-to_xy(scan.directions), folds])
        weighted = jacobian.T * (static / std**2)
        covariance = np.linalg.inv(weighted @ jacobian + prior)
        step = covariance @ weighted @ residuals
        velocity += complex(step[0], step[1])
        period += float(step[2])
    information = max(1 / covariance[2, 2] - prior[2, 2], 0.0)
    return FoldFit(period, information, velocity, static, static & (folds != 0))
