"""How well a state explains each path: as a direct path, as a single bounce, or as an outlier."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.v2v.geometry import (
    SIZE,
    PoseProblem,
    SingleBounceModel,
    X,
    Y,
    direct_path_residuals,
)

# Costs and rewards are in units of twice a negative log-likelihood.
_OUTLIER_COST = 12.0  # This stands for the odds against a double bounce.
_TOO_SHORT_COST = 6.0  # No path of any kind is shorter than the straight line.
_DIRECT_REWARD = 8.0  # Two more angles agree, discounted by the chance that a direct path exists.
_COLLINEAR_REWARD = 6.5

_REFERENCE_STD = 0.3  # m. A larger deviation adds cost, so that huge, vague poses do not win.
_COLLINEAR_GATE = 3.0  # standard deviations
_LENGTH_TOLERANCE = 2.0  # m
_LENGTH_TOLERANCE_PER_METRE = 0.03

_MIN_RANGE = 1.0  # m
_MAX_RANGE = 2000.0  # m
_MAX_SIZE = np.array([26.0, 5.0])  # m, the length and the width


@dataclass(frozen=True, eq=False)
class PathScores:
    """The class and the cost of each path under each state. Every array is (state, path)."""

    inliers: Mask
    direct: Mask  # The inliers that did not bounce.
    collinear: Mask  # The outliers that left and arrived along one line.
    costs: Real


def score_paths(problem: PoseProblem, states: Real, inliers: Mask | None = None) -> PathScores:
    """Give each path the cheapest of three classes, under each of ``states`` (state, 6).

    With s = 0.3 m, and r the three residuals of a direct path, the costs are:

        single bounce   g^2 / var(g) + ln(var(g) / s^2)
        direct          sum(r^2 / var(r)) + ln(var(delay) / s^2) - reward
        outlier         a constant

    If ``inliers`` (state, path) is given, it decides which paths are outliers.
    """
    model = SingleBounceModel(problem, states)
    tolerance = _LENGTH_TOLERANCE + _LENGTH_TOLERANCE_PER_METRE * model.origin_range
    too_short = model.path_length < model.origin_range - tolerance
    scatterer_behind = model.scatterer_range < -tolerance
    scatterer_too_far = model.scatterer_range > model.path_length + tolerance
    # After two parallel walls or a corner, a wave arrives parallel to the way it left, whatever
    # its origin. Such a path says nothing of the position.
    angle_variance = problem.variances[:2].sum(axis=0)
    collinear = model.sin_between_legs**2 < _COLLINEAR_GATE**2 * angle_variance
    not_single_bounce = too_short | scatterer_behind | scatterer_too_far | collinear

    bounce_cost = np.where(not_single_bounce, 2 * _OUTLIER_COST, _single_bounce_cost(model))
    direct_cost = _direct_cost(problem, model, states)
    inlier_cost = np.minimum(bounce_cost, direct_cost)
    outlier_cost = np.where(too_short, _OUTLIER_COST + _TOO_SHORT_COST, _OUTLIER_COST)
    if inliers is None:
        inliers = inlier_cost < outlier_cost
    costs = np.where(inliers, inlier_cost, outlier_cost)

    # Any one path is collinear at some heading, so only the second and later ones support it.
    collinear_outliers = collinear & problem.distinct & ~inliers
    supports_heading = collinear_outliers & (collinear_outliers.cumsum(axis=1) > 1)
    costs[supports_heading] -= _COLLINEAR_REWARD
    return PathScores(
        inliers=inliers,
        direct=inliers & (direct_cost < bounce_cost),
        collinear=collinear_outliers,
        costs=costs,
    )


def is_plausible(states: Real) -> Mask:
    """Whether each of ``states`` (..., 6) has the range and the size of a real vehicle."""
    ranges = np.hypot(states[..., X], states[..., Y])
    sizes = states[..., SIZE]
    range_plausible = (ranges > _MIN_RANGE) & (ranges < _MAX_RANGE)
    size_plausible = ((sizes > 0) & (sizes < _MAX_SIZE)).all(axis=-1)
    return np.asarray(range_plausible & size_plausible)


def _single_bounce_cost(model: SingleBounceModel) -> Real:
    variance = model.residual_variance + 1e-12
    return np.asarray(model.residual**2 / variance + np.log(variance / _REFERENCE_STD**2))


def _direct_cost(problem: PoseProblem, model: SingleBounceModel, states: Real) -> Real:
    residuals = direct_path_residuals(problem, model, states)
    variances = model.measurement_variances
    cost = (residuals**2 / variances).sum(axis=0) + np.log(variances[2] / _REFERENCE_STD**2)
    reward = np.where(problem.distinct, _DIRECT_REWARD, 0.0)
    return np.where(problem.may_be_direct, cost - reward, np.inf)
