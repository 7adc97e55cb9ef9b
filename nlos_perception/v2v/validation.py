"""Checks on the best hypothesis. Each returns its reason to refuse the pose, or "" to accept it."""

from math import comb

import numpy as np

from nlos_perception.core.arrays import Real, phasor, wrap
from nlos_perception.v2v.geometry import PoseProblem, SingleBounceModel, X, Y
from nlos_perception.v2v.hypotheses import Hypotheses

MAX_POSITION_STD = 10.0  # m. Over a larger error the model is no longer linear.

_MAX_CHANCE_FITS = 0.04  # The expected number of equally good poses, were the paths random.
_MIN_ANGULAR_SPREAD = np.radians(10)  # RMS. With less at both ends, the scatterers are one clump.
_SAME_ANGLE_GATE = 12  # squared standard deviations
_MAX_COLLINEAR_SHARE = 0.6  # of the inliers
_LOW_INLIER_SHARE = 0.6  # of the paths
_NEAR_RANGE = 8.0  # m
_NEAR_INLIER_SHARE = 0.8  # of the paths, which must fit a pose within that range


def redundancy(problem: PoseProblem, hypotheses: Hypotheses) -> int:
    """The number of equations that the best hypothesis satisfies, minus its unknowns.

    A single bounce gives one equation, and a direct path gives three. If those already fix the
    state and one path is direct, then paths repeated at another elevation add a check of the
    clock offset, and collinear paths add a check of the heading.
    """
    inlier_count = int((hypotheses.inliers[0] & problem.distinct).sum())
    direct_count = int((hypotheses.direct[0] & problem.distinct).sum())
    spare_equations = inlier_count + 2 * direct_count - problem.unknown_count
    if spare_equations >= 0 and direct_count > 0:
        repeated_inliers = hypotheses.inliers[0] & ~problem.distinct
        if repeated_inliers.sum() > 1:
            spare_equations += 1
        if hypotheses.collinear[0].sum() > 1:
            spare_equations += 1
    return spare_equations


def check_observability(problem: PoseProblem, hypotheses: Hypotheses | None) -> str:
    """Refuse paths that are too few, or whose geometry cannot fix any pose."""
    path_count = int(problem.distinct.sum())
    is_redundant = hypotheses is not None and redundancy(problem, hypotheses) > 0
    if path_count < problem.unknown_count and not is_redundant:
        return f"too few paths: {path_count}, where {problem.unknown_count + 1} are needed"
    if hypotheses is None:
        return "no pose fits the paths"
    inliers = hypotheses.inliers[0] & problem.distinct
    inlier_count = int(inliers.sum())
    if inlier_count < 2:
        return f"no redundancy: the {path_count} paths agree on no pose better than chance would"

    aoa, aod, _ = problem.measurements[:, inliers]
    angle_variances = problem.variances[:2, inliers].sum(axis=0)
    if not hypotheses.direct[0].any():
        resultant_lengths = np.abs(phasor(np.array([aoa, aod])).mean(axis=1))
        if (resultant_lengths > np.cos(_MIN_ANGULAR_SPREAD)).all():
            return "weak geometry: the paths bounced in one place, which any distance could explain"
        # Parallel walls share a normal, which bisects a bounce's two directions. Up to two other
        # inliers could be double bounces that happen to fit.
        same_normal_count = _most_equal_angles(aoa + aod, angle_variances)
        if same_normal_count >= max(inlier_count - 2, 4):
            return "parallel walls: the position across them cannot be told"
    collinear_count = _most_equal_angles(2 * (aod - aoa), 4 * angle_variances)
    if collinear_count >= max(_MAX_COLLINEAR_SHARE * inlier_count, 3):
        return "parallel walls: most of the paths that fit seem to have bounced off two"
    return ""


def check_reliability(problem: PoseProblem, hypotheses: Hypotheses, covariance: Real) -> str:
    """Refuse an unambiguous pose if chance could explain it, or if ``covariance`` is too wide."""
    state = hypotheses.states[0]
    has_direct_path = hypotheses.direct[0].any()
    path_count = int(problem.distinct.sum())
    inlier_count = int((hypotheses.inliers[0] & problem.distinct).sum())
    spare_equations = redundancy(problem, hypotheses)
    if spare_equations < 1:
        return f"no redundancy: the {inlier_count} paths that fit leave none to check the pose"

    chance = _chance_inlier_probability(problem, state)
    chance_fits = comb(path_count, inlier_count) * chance**spare_equations
    max_chance_fits = 3 * _MAX_CHANCE_FITS if inlier_count == path_count else _MAX_CHANCE_FITS
    # Among many double bounces, a few resemble single ones more often than that estimate says.
    few_inliers = inlier_count <= _LOW_INLIER_SHARE * path_count and spare_equations <= 3
    if chance_fits > max_chance_fits or (few_inliers and not has_direct_path):
        return f"no redundancy: only {inlier_count} of {path_count} paths fit, which chance could explain"

    # The clock offset is free, so a fit can shrink any scene until its residuals look small.
    is_near = np.hypot(state[X], state[Y]) < _NEAR_RANGE
    if is_near and not has_direct_path and inlier_count < _NEAR_INLIER_SHARE * path_count:
        return (
            f"no redundancy: {inlier_count} of {path_count} paths put it beside the receiver, "
            "yet none is direct"
        )

    variances, axes = np.linalg.eigh(covariance[:2, :2])
    major_variance = variances[1]
    if major_variance > MAX_POSITION_STD**2:
        major_x, major_y = axes[:, 1]
        bearing = np.degrees(np.arctan2(major_y, major_x)) % 180
        return (
            f"weak geometry: loose by {np.sqrt(major_variance):.0f} m along {bearing:.0f} degrees"
        )
    return ""


def _chance_inlier_probability(problem: PoseProblem, state: Real) -> float:
    """The probability that a random path is geometrically possible and fits within the noise."""
    residual_std = np.median(np.sqrt(SingleBounceModel(problem, state).residual_variance))
    delay_span = np.ptp(problem.measurements[2])
    return float(min(1.5 * residual_std / max(delay_span, 15 * residual_std), 0.1))


def _most_equal_angles(angles: Real, variances: Real) -> int:
    """The largest number of angles that agree with one of them, within the noise."""
    differences = wrap(angles[:, None] - angles)
    agree = differences**2 < _SAME_ANGLE_GATE * (variances + variances[:, None])
    return int(agree.sum(axis=1).max(initial=0))
