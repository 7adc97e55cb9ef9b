"""What a radar's Doppler says once it is read rightly: its velocities, its fold and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.plane import to_xy
from nlos_perception.replay.check.reports import Estimate
from nlos_perception.replay.check.scan_motion import evenly
from nlos_perception.scene.ego_velocity import fit_ego_velocity, static_doppler
from nlos_perception.scene.folding import find_period, fit_velocity, unfold
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan

_PRIOR_STD = 2.0  # m/s. It only keeps traffic from passing for the landscape.
_MIN_STATIC = 5
_FOLD_SCANS = 40
_SAME_PERIOD = 0.05
_NOISE_WINDOW = 1.5  # m/s. Points that are farther than this from static move.
_NOISE_PARTS = 4
_MIN_NOISE_POINTS = 200


@dataclass(frozen=True, eq=False)
class DopplerVelocities:
    """The radar's own velocity in each sample. It is NaN where too few points are static."""

    velocities: Complex  # (sample,) m/s
    covariances: Real  # (sample, 2, 2)
    bias_responses: Complex  # (sample,) The change of each for 1 m/s more in every Doppler.
    residuals: Real  # (point,) m/s, of all those scans in order
    levers: Real  # (point,) m/s of Doppler for each radian of the azimuth error on the axis


def measure_velocities(
    scans: Sequence[PlanarScan], expected: Complex, period: float, prior_std: float = _PRIOR_STD
) -> DopplerVelocities:
    prior_covariance = prior_std**2 * np.eye(2)
    velocities = np.full(len(scans), np.nan, complex)
    covariances = np.tile(prior_covariance, (len(scans), 1, 1))
    responses = np.zeros(len(scans), complex)
    residuals: list[Real] = [np.zeros(0)]
    levers: list[Real] = [np.zeros(0)]
    for index in np.flatnonzero(np.isfinite(expected)).tolist():
        scan, prior = scans[index], complex(expected[index])
        if len(scan) < _MIN_STATIC:
            continue
        doppler = scan.doppler
        if period:
            prior = fit_velocity(scan, period, prior).velocity
            doppler = unfold(doppler, static_doppler(scan.directions, prior), period)
        errors = scan.errors[:, AZIMUTH:]
        fit = fit_ego_velocity(scan.directions, doppler, errors, prior, prior_covariance)
        fit = fit_ego_velocity(scan.directions, doppler, errors, fit.velocity, prior_covariance)
        if fit.static.sum() >= _MIN_STATIC:
            jacobian = to_xy(scan.directions)
            information = (jacobian.T * fit.weights) @ jacobian + np.linalg.inv(prior_covariance)
            velocities[index] = fit.velocity
            covariances[index] = np.linalg.inv(information)
            responses[index] = -complex(*covariances[index] @ jacobian.T @ fit.weights)
            residuals.append(fit.residuals)
            across = (np.conj(scan.directions) * fit.velocity).imag
            levers.append(across / np.maximum(np.abs(np.cos(scan.azimuths)), 0.5))
    return DopplerVelocities(
        velocities, covariances, responses, np.concatenate(residuals), np.concatenate(levers)
    )


def measure_period(scans: Sequence[PlanarScan], expected: Complex, rough: float) -> Estimate:
    """The weighted mean of the periods (m/s) of single scans that agree with the rough one."""
    beyond = np.abs(expected) > rough / 2
    indices = np.flatnonzero(beyond & np.array([len(scan) >= _MIN_STATIC for scan in scans]))
    fits = [find_period(scans[i], complex(expected[i])) for i in evenly(indices, _FOLD_SCANS)]
    near = [fit for fit in fits if fit and abs(fit.period / rough - 1) < _SAME_PERIOD]
    weights = np.array([fit.period_information for fit in near])
    if np.count_nonzero(weights) < 3:
        return Estimate(rough, _SAME_PERIOD * rough / 2)
    periods = np.array([fit.period for fit in near])
    mean = float(np.average(periods, weights=weights))
    scatter = np.sum((weights * (periods - mean)) ** 2) / weights.sum() ** 2
    # A bias of Doppler can shorten the fitted period, but no Doppler lies beyond half the true one.
    least = 2 * float(np.quantile(np.abs(np.concatenate([s.doppler for s in scans])), 0.9995))
    return Estimate(max(mean, least), float(np.sqrt(max(scatter, 1 / weights.sum()))))


def measure_noise(measured: DopplerVelocities) -> Estimate | None:
    """The standard deviation of Doppler (m/s). Its uncertainty is the scatter of the drive's parts."""
    near = np.abs(measured.residuals) < _NOISE_WINDOW
    if near.sum() < _MIN_NOISE_POINTS:
        return None
    points = np.column_stack([measured.residuals, measured.levers])[near]
    parts = [_doppler_std(*part.T) for part in np.array_split(points, _NOISE_PARTS)]
    return Estimate(float(np.mean(parts)), float(np.std(parts, ddof=1) / np.sqrt(_NOISE_PARTS)))


def _doppler_std(residuals: Real, levers: Real) -> float:
    """Maximum likelihood. Static points have errors of Doppler and azimuth, and the rest are uniform."""

    def cost(logarithms: Real) -> float:
        doppler_std, azimuth_std, moving = np.exp(logarithms)
        variance = doppler_std**2 + (azimuth_std * levers) ** 2
        static = np.exp(-(residuals**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        return -float(np.log((1 - moving) * static + moving / (2 * _NOISE_WINDOW)).mean())

    bounds = np.log([(1e-3, _NOISE_WINDOW), (1e-4, 0.3), (1e-3, 0.5)])
    return float(np.exp(minimize(cost, np.log([0.1, 0.01, 0.1]), bounds=bounds).x[0]))
