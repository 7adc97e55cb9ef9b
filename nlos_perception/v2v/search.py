"""Candidate poses from the smallest sets of paths that fix one, and how well each fits them all."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from nlos_perception.core.arrays import Integer, Mask, Real, wrap
from nlos_perception.v2v.geometry import (
    CLOCK,
    HEADING,
    LENGTH,
    USUAL_SIZE,
    WIDTH,
    Bounces,
    Problem,
    X,
    Y,
)

OUTLIER_COST = 12.0  # Twice the log of the odds against a path's having bounced twice.
DIRECT_REWARD = 8.0  # For two more angles that agree, less the chance that a direct path exists.
_UNIT_NOISE = 0.3  # m. Charging for noise beyond this stops huge, vague poses from winning.
_TOO_SHORT_COST = 6.0  # No path of any kind is shorter than the straight line.
_COLLINEAR = 3.0  # standard deviations
_COLLINEAR_REWARD = 6.5
_SLACK = 2.0  # m
_SIZES = np.array([[0.0, 0.0], [26.0, 5.0]])  # m, the least and most
_MAX_SUBSETS = 280
_GRID = 360


@dataclass(frozen=True, eq=False)
class Verdict:
    """How states (candidate,) explain each path."""

    inliers: Mask  # (candidate, path)
    direct: Mask  # (candidate, path), among the inliers
    collinear: Mask  # (candidate, path), among the rest
    costs: Real  # (candidate, path): twice a negative log-likelihood, whichever it was taken for


def judge(problem: Problem, states: Real, inliers: Mask | None = None) -> Verdict:
    """Take each path for direct, single-bounce or neither, unless ``inliers`` says which."""
    model = Bounces(problem, states)
    variance = (model.by_measurement**2 * model.variances).sum(axis=0) + 1e-12
    bounce = model.misclosure**2 / variance + np.log(variance / _UNIT_NOISE**2)
    slack = _SLACK + 0.03 * model.distance
    too_short = model.length < model.distance - slack
    impossible = too_short | (model.first_leg < -slack) | (model.first_leg > model.length + slack)
    # Two parallel walls, or a corner, send a wave out and in along one line, whatever its origin.
    collinear = model.bend**2 < _COLLINEAR**2 * problem.variances[:2].sum(axis=0)
    bounce = np.where(impossible | collinear, 2 * OUTLIER_COST, bounce)

    residuals = direct_residuals(problem, model, states)
    direct = (residuals**2 / model.variances).sum(axis=0) + np.log(
        model.variances[2] / _UNIT_NOISE**2
    )
    direct = np.where(problem.may_be_direct, direct - DIRECT_REWARD * problem.distinct, np.inf)
    fitting, outlying = np.minimum(bounce, direct), OUTLIER_COST + _TOO_SHORT_COST * too_short
    inliers = fitting < outlying if inliers is None else inliers
    # Several such paths at one heading are no accident. The first may be, since headings are many.
    echoes = collinear & problem.distinct & ~inliers
    costs = np.where(inliers, fitting, outlying) - _COLLINEAR_REWARD * (
        echoes & (echoes.cumsum(axis=1) > 1)
    )
    return Verdict(inliers, inliers & (direct < bounce), echoes, costs)


def direct_residuals(problem: Problem, model: Bounces, states: Real) -> Real:
    """(3, ..., path): each measurement less what a direct path would give."""
    aoa, aod, _ = problem.values
    bearing = np.arctan2(model.origin[1], model.origin[0])
    back = aod + states[..., HEADING, None] - bearing - np.pi
    return np.array(
        [wrap(aoa - bearing), wrap(back), (model.length - model.distance) / problem.level]
    )


def plausible(problem: Problem, states: Real) -> Mask:
    sizes = states[..., [LENGTH, WIDTH]]
    distance = np.hypot(states[..., X], states[..., Y])
    near = (distance > 1) & (distance < 2000)
    return np.asarray(near & ((sizes > _SIZES[0]) & (sizes < _SIZES[1])).all(axis=-1))


def candidates(problem: Problem) -> Real:
    """States (candidate, 6) that fit a minimal set of paths exactly."""
    paths, linear = np.flatnonzero(problem.distinct), problem.unknowns - 1
    states = [_with_direct_path(problem, paths[1:][_subsets(len(paths) - 1, linear - 2)])]
    if len(paths) > linear:
        states.append(_from_bounces(problem, paths[_subsets(len(paths), linear + 1)]))
    found = np.concatenate(states)
    return np.asarray(found[plausible(problem, found)])


def _from_bounces(problem: Problem, subsets: Integer) -> Real:
    """One more equation than linear unknowns has a solution only where its determinant vanishes.

    Every entry is linear in the cosine and sine of half the heading, so the determinant is a
    homogeneous polynomial in them, which a few samples fix.
    """
    degree = subsets.shape[1]
    samples = np.linspace(0, 2 * np.pi, degree + 1, endpoint=False)
    determinants = np.linalg.det(_equations(problem, samples)[:, subsets])
    grid = np.linspace(0, 2 * np.pi, _GRID + 1)
    curves = determinants.T @ np.linalg.solve(_monomials(samples, degree), _monomials(grid, degree))
    subset, step = np.nonzero(curves[:, :-1] * curves[:, 1:] < 0)
    before, after = curves[subset, step], curves[subset, step + 1]
    headings = grid[step] + grid[1] * before / (before - after)
    equations = _equations(problem, headings)[np.arange(len(headings))[:, None], subsets[subset]]
    return _solve(problem, equations, headings)


def _with_direct_path(problem: Problem, subsets: Integer) -> Real:
    """If the earliest path is direct, it gives the heading and two of the linear equations."""
    aoa, aod, _ = problem.values[:, 0]
    heading = np.array([aoa - aod + np.pi])
    equations = _equations(problem, heading)[0]
    state = _bare_states(heading)
    model = Bounces(problem, state)
    across = np.full(
        (2, 1, len(problem.level)), np.array([-np.sin(aoa), np.cos(aoa)])[:, None, None]
    )
    terms = model.through_origin((across[0], across[1]))[0, 0, :HEADING]
    on_bearing = np.append(terms[_free(problem)], terms @ state[0, :HEADING])
    own = np.broadcast_to([equations[0], on_bearing], (len(subsets), 2, len(on_bearing)))
    return _solve(
        problem, np.concatenate([own, equations[subsets]], axis=1), heading.repeat(len(subsets))
    )


def _equations(problem: Problem, headings: Real) -> Real:
    """(heading, path, unknown + 1): coefficients of the free linear unknowns, then the constant."""
    model = Bounces(problem, _bare_states(headings))
    return np.concatenate(
        [model.linear_terms()[..., _free(problem)], model.misclosure[..., None]], axis=-1
    )


def _solve(problem: Problem, equations: Real, headings: Real) -> Real:
    terms, constants = np.swapaxes(equations[..., :-1], 1, 2), equations[..., -1:]
    normal = terms @ np.swapaxes(terms, 1, 2) + 1e-9 * np.eye(terms.shape[1])
    states = _bare_states(headings)
    states[:, _free(problem)] -= np.linalg.solve(normal, terms @ constants)[..., 0]
    return states


def _bare_states(headings: Real) -> Real:
    states = np.zeros((len(headings), 6))
    states[:, [LENGTH, WIDTH]], states[:, HEADING] = USUAL_SIZE, headings
    return states


def _free(problem: Problem) -> list[int]:
    return [X, Y, CLOCK, *np.array([LENGTH, WIDTH])[problem.sized]]


def _monomials(headings: Real, degree: int) -> Real:
    powers = np.arange(degree + 1)[:, None]
    return np.asarray(np.cos(headings / 2) ** powers * np.sin(headings / 2) ** (degree - powers))


@cache
def _subsets(count: int, size: int) -> Integer:
    """All of them if they are few, else always the same random sample."""
    if comb(count, size) <= _MAX_SUBSETS:
        return np.array(list(combinations(range(count), size)), int).reshape(-1, size)
    draws = np.random.default_rng(0).random((_MAX_SUBSETS * max(count // 8, 1), count))
    return np.asarray(draws.argsort(axis=1)[:, :size])
