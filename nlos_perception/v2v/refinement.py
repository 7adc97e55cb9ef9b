"""Maximum-likelihood poses, for many choices of inliers at once."""

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.v2v.geometry import (
    HEADING,
    LENGTH,
    SIZE_SPREAD,
    USUAL_SIZE,
    WIDTH,
    Bounces,
    Problem,
)
from nlos_perception.v2v.search import direct_residuals

_ITERATIONS = 4
_MAX_TURN = 0.15  # rad in one step
_PRIOR = np.diag([1e-7, 1e-7, 1e-7, *SIZE_SPREAD**-2, 1e-3])


def refine(problem: Problem, states: Real, inliers: Mask, direct: Mask) -> tuple[Real, Real]:
    """The best states (candidate, 6) near these, and their covariances.

    This is the Gauss-Helmert method: it also corrects the three measurements of each path, and so
    reaches the optimum of a fit with every scatterer as an unknown, without them.
    """
    measured = problem.values[:, None]
    corrected = np.broadcast_to(measured, (3, *inliers.shape))
    for _ in range(_ITERATIONS):
        model = Bounces(problem, states, corrected)
        slopes, terms = model.by_measurement, model.by_state()
        misclosure = model.misclosure + (slopes * (measured - corrected)).sum(axis=0)
        weights = (inliers & ~direct) / ((slopes**2 * model.variances).sum(axis=0) + 1e-12)
        rows = [(terms, misclosure, weights)]
        if direct.any():
            rows += _direct_rows(problem, states, direct)

        information = _PRIOR + sum(np.swapaxes(a * w[..., None], 1, 2) @ a for a, _, w in rows)
        gradient = sum(((w * e)[:, None] @ a)[:, 0] for a, e, w in rows) + np.zeros_like(states)
        gradient[:, [LENGTH, WIDTH]] += (states[:, [LENGTH, WIDTH]] - USUAL_SIZE) / SIZE_SPREAD**2
        step = -np.linalg.solve(information, gradient[..., None])[..., 0]
        step /= np.maximum(np.abs(step[:, HEADING, None]) / _MAX_TURN, 1)
        states = states + step
        remaining = misclosure + (terms @ step[..., None])[..., 0]
        corrected = measured - model.variances * slopes * weights * remaining
    return states, np.linalg.inv(information)


def _direct_rows(problem: Problem, states: Real, direct: Mask) -> list[tuple[Real, Real, Real]]:
    """A direct path has no scatterer, so each of its measurements is an equation."""
    model = Bounces(problem, states)
    distance = np.maximum(model.distance, 0.1)
    x, y = (part / distance for part in model.origin)
    arrival = model.through_origin((y / distance, -x / distance))
    departure = arrival + np.eye(6)[HEADING]
    delay = model.through_origin((-x / problem.level, -y / problem.level), -1.0)
    residuals = direct_residuals(problem, model, states)
    return list(zip((arrival, departure, delay), residuals, direct / model.variances, strict=True))
