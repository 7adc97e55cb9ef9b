"""A radar's own velocity, from the Doppler of the static points around it."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import inverse, mahalanobis_squared, to_complex, to_xy
from nlos_perception.scene.thinning import evenly

STATIC_GATE = 3.0  # standard deviations of Doppler, within which a point counts as static
_INLIER_SHARE = 0.6  # If this share of the points fits the prior, no search can find more.
_MAX_FITTED = 300  # points. They fix the velocity to about 0.01 m/s.
_MIN_SINE = 0.05  # Of the angle between two points' directions. Parallel ones fix no velocity.
_RANSAC_DRAWS = np.random.default_rng(0).random((2, 32))  # They are fixed, so that runs repeat.


@dataclass(frozen=True, eq=False)
class EgoVelocityFit:
    velocity: complex  # m/s, of the radar over ground
    weights: Real  # (point,) in the fit: 1 / variance, and less for a likely outlier
    residuals: Real  # (point,) m/s: Doppler over ground
    residual_std: Real  # (point,) m/s

    def __getitem__(self, kept: Mask | Integer) -> "EgoVelocityFit":
        return EgoVelocityFit(
            self.velocity, self.weights[kept], self.residuals[kept], self.residual_std[kept]
        )

    @property
    def static(self) -> Mask:
        return np.asarray(np.abs(self.residuals) < STATIC_GATE * self.residual_std)


def static_doppler(directions: Complex, velocity: complex | Complex) -> Real:
    """The Doppler (m/s) of static points in these directions, for a radar with this velocity."""
    return np.asarray(-(np.conj(directions) * velocity).real)


def doppler_residuals(
    directions: Complex, doppler: Real, errors: Real, velocity: complex | Complex
) -> tuple[Real, Real]:
    """Each point's Doppler over ground if the radar has this velocity, and its standard deviation.

    ``directions`` (point,) are the horizontal parts of the unit vectors to the points. ``errors``
    (point, 2) are the standard deviations of azimuth (rad) and Doppler (m/s).
    """
    along_ray = np.conj(directions) * velocity  # Its imaginary part is across the ray.
    return doppler + along_ray.real, np.hypot(errors[:, 1], errors[:, 0] * along_ray.imag)


def fit_ego_velocity(
    directions: Complex, doppler: Real, errors: Real, prior: complex, prior_covariance: Real
) -> EgoVelocityFit:
    """Estimate the radar's velocity v by RANSAC, and refine it by reweighted least squares.

    A static point in the direction u_i has the Doppler d_i = -u_i . v (Kellner et al., 2013). With
    the Gaussian prior (v_0, P_0) and Tukey's weights w_i, the estimate minimises

        sum_i w_i (d_i + u_i . v)^2 + (v - v_0)' P_0^-1 (v - v_0).

    RANSAC's score includes the prior too, so traffic that moves together cannot pull the estimate
    far from precise odometry.

    The last few results are remembered by the values of the arguments. So all who ask the same of
    one cloud share one fit, and get exactly what they would in processes of their own.
    """
    table = np.column_stack([to_xy(directions), doppler, errors])
    fit = _fit_table(table.tobytes(), complex(prior), np.asarray(prior_covariance, float).tobytes())
    return fit[np.arange(len(table))]  # A copy, which the caller may change.


def fit_to_sample(
    directions: Complex, doppler: Real, errors: Real, prior: complex, prior_covariance: Real
) -> EgoVelocityFit:
    """As `fit_ego_velocity`, but only an even sample of a dense cloud has any weight."""
    if len(directions) <= _MAX_FITTED:
        return fit_ego_velocity(directions, doppler, errors, prior, prior_covariance)
    sample = evenly(len(directions), _MAX_FITTED)
    fit = fit_ego_velocity(
        directions[sample], doppler[sample], errors[sample], prior, prior_covariance
    )
    weights = np.zeros(len(directions))
    weights[sample] = fit.weights
    residuals, std = doppler_residuals(directions, doppler, errors, fit.velocity)
    return EgoVelocityFit(fit.velocity, weights, residuals, std)


def fits_made() -> int:
    """How many fits this process has computed, as against those that it has shared."""
    return _fit_table.cache_info().misses


@lru_cache(maxsize=32)
def _fit_table(table: bytes, prior: complex, prior_covariance: bytes) -> EgoVelocityFit:
    columns = np.frombuffer(table).reshape(-1, 5)
    covariance = np.frombuffer(prior_covariance).reshape(2, 2)
    return _fit(to_complex(columns), columns[:, 2], columns[:, 3:], prior, covariance)


def _fit(
    directions: Complex, doppler: Real, errors: Real, prior: complex, prior_covariance: Real
) -> EgoVelocityFit:
    residuals_at = partial(doppler_residuals, directions, doppler, errors)
    velocity = prior
    residuals, std = residuals_at(prior)
    inliers = (np.abs(residuals) < 2 * std).sum()
    if len(directions) > 2 and inliers < _INLIER_SHARE * len(directions):
        hypotheses = np.r_[prior, _two_point_solutions(directions, doppler)]
        residuals, std = residuals_at(hypotheses[:, None])
        support = np.maximum(1 - (residuals / (STATIC_GATE * std)) ** 2, 0) * errors[:, 1] / std
        prior_cost = mahalanobis_squared(hypotheses - prior, prior_covariance) / 2
        velocity = hypotheses[(support.sum(axis=1) - prior_cost / 2).argmax()]
        residuals, std = residuals_at(velocity)

    jacobian = -to_xy(directions)
    prior_information = inverse(prior_covariance)
    # With too few points for RANSAC, the prior's variance decides which of them may be static.
    extra_variance = np.trace(prior_covariance) if len(directions) <= 2 else 0.0
    for _ in range(3):
        cut_off_squared = (1.5 * STATIC_GATE) ** 2 * (std**2 + extra_variance)
        weights = (np.maximum(1 - residuals**2 / cut_off_squared, 0) / std) ** 2
        weighted = jacobian.T * weights
        covariance = inverse(weighted @ jacobian + prior_information)
        velocity = complex(*covariance @ (weighted @ doppler + prior_information @ to_xy(prior)))
        residuals, std = residuals_at(velocity)
    return EgoVelocityFit(velocity, weights, residuals, std)


def _two_point_solutions(directions: Complex, doppler: Real) -> Complex:
    """The velocities that fit random pairs of points exactly, by Cramer's rule."""
    one, other = (_RANSAC_DRAWS * len(directions)).astype(int)
    sines = (np.conj(directions[one]) * directions[other]).imag
    numerators = 1j * (doppler[one] * directions[other] - doppler[other] * directions[one])
    usable = np.abs(sines) > _MIN_SINE
    return np.asarray(numerators[usable] / sines[usable])
