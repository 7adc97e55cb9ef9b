"""Maximum-likelihood refinement by the Gauss-Helmert method, for many inlier sets at once."""

from typing import NamedTuple

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.v2v.geometry import (
    HEADING,
    SIZE,
    SIZE_PRIOR_MEAN,
    SIZE_PRIOR_STD,
    PoseProblem,
    SingleBounceModel,
    direct_path_residuals,
)

_ITERATIONS = 4
_MAX_HEADING_STEP = 0.15  # rad
_PRIOR_INFORMATION = np.diag([1e-7, 1e-7, 1e-7, *SIZE_PRIOR_STD**-2, 1e-3])


class _Equations(NamedTuple):
    """One linearised equation for each path. A weight of zero leaves the path out."""

    jacobian: Real  # (candidate, path, 6)
    residuals: Real  # (candidate, path)
    weights: Real  # (candidate, path)

    def information(self) -> Real:
        weighted = self.jacobian * self.weights[..., None]
        return np.asarray(np.swapaxes(weighted, 1, 2) @ self.jacobian)

    def gradient(self) -> Real:
        weighted = self.weights * self.residuals
        return np.asarray((weighted[:, None] @ self.jacobian)[:, 0])


def refine(problem: PoseProblem, states: Real, inliers: Mask, direct: Mask) -> tuple[Real, Real]:
    """The most likely states (candidate, 6) near ``states``, and their covariances.

    ``inliers`` and ``direct`` are (candidate, path). The Gauss-Helmert method corrects each path's
    measurements l as well as the state x. So it reaches the optimum of a fit in which every
    scatterer is an unknown, without those unknowns. With A = dg/dx, B = dg/dl, the measurement
    covariance R and the corrected measurements l', one iteration is:

        e  = g(x, l') + B (l - l')
        W  = 1 / (B R B^T)
        dx = -(A^T W A)^-1 A^T W e
        l' = l - R B^T W (e + A dx)

    Direct paths and the prior add their own terms to the normal equations for dx.
    """
    measured = problem.measurements[:, None]
    corrected = np.broadcast_to(measured, (3, *inliers.shape))
    single_bounce = inliers & ~direct
    for _ in range(_ITERATIONS):
        model = SingleBounceModel(problem, states, corrected)
        state_jacobian = model.state_jacobian()
        measurement_jacobian = model.measurement_jacobian
        residuals = model.residual + (measurement_jacobian * (measured - corrected)).sum(axis=0)
        weights = single_bounce / (model.residual_variance + 1e-12)
        equations = [_Equations(state_jacobian, residuals, weights)]
        if direct.any():
            equations += _direct_path_equations(problem, states, direct)

        information = _PRIOR_INFORMATION + sum(each.information() for each in equations)
        gradient = np.zeros_like(states) + sum(each.gradient() for each in equations)
        gradient[:, SIZE] += (states[:, SIZE] - SIZE_PRIOR_MEAN) / SIZE_PRIOR_STD**2
        step = -np.linalg.solve(information, gradient[..., None])[..., 0]
        step /= np.maximum(np.abs(step[:, HEADING, None]) / _MAX_HEADING_STEP, 1)
        states = states + step

        remaining = residuals + (state_jacobian @ step[..., None])[..., 0]
        correction = model.measurement_variances * measurement_jacobian * weights * remaining
        corrected = measured - correction
    return states, np.linalg.inv(information)


def _direct_path_equations(problem: PoseProblem, states: Real, direct: Mask) -> list[_Equations]:
    """A direct path has no scatterer to eliminate, so each of its measurements is an equation."""
    model = SingleBounceModel(problem, states)
    origin_x, origin_y = model.origin
    distance = np.maximum(model.origin_range, 0.1)
    unit_x = origin_x / distance
    unit_y = origin_y / distance

    aoa_jacobian = model.chain_to_state((unit_y / distance, -unit_x / distance))
    aod_jacobian = aoa_jacobian + np.eye(6)[HEADING]
    delay_by_origin = (-unit_x / problem.cos_elevation, -unit_y / problem.cos_elevation)
    delay_jacobian = model.chain_to_state(delay_by_origin, by_clock=-1.0)

    residuals = direct_path_residuals(problem, model, states)
    weights = direct / model.measurement_variances
    return [
        _Equations(jacobian, residuals[row], weights[row])
        for row, jacobian in enumerate((aoa_jacobian, aod_jacobian, delay_jacobian))
    ]
