"""Candidate states from minimal sets of paths, as in RANSAC, solved without iteration."""

from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from nlos_perception.core.arrays import Integer, Real
from nlos_perception.v2v.geometry import (
    CLOCK,
    HEADING,
    SIZE,
    SIZE_PRIOR_MEAN,
    PoseProblem,
    SingleBounceModel,
    X,
    Y,
)
from nlos_perception.v2v.scoring import is_plausible

_MAX_SUBSETS = 280
_HEADING_STEPS = 360


def candidate_states(problem: PoseProblem) -> Real:
    """The plausible states (candidate, 6) that fit some minimal set of paths exactly."""
    paths = np.flatnonzero(problem.distinct)
    linear_count = problem.unknown_count - 1

    later_paths = paths[1:]
    subsets = later_paths[_subsets(len(later_paths), linear_count - 2)]
    states = _solve_with_direct_path(problem, subsets)
    if len(paths) > linear_count:
        subsets = paths[_subsets(len(paths), linear_count + 1)]
        states = np.concatenate([states, _solve_single_bounces(problem, subsets)])
    return np.asarray(states[is_plausible(states)])


def _solve_single_bounces(problem: PoseProblem, subsets: Integer) -> Real:
    """Solve each of ``subsets`` (subset, path), which has one more path than linear unknowns.

    The equations A(w) z + b(w) = 0 then have a solution only at headings w where det [A b] = 0.
    Every entry is linear in cos(w / 2) and sin(w / 2), so the determinant is a homogeneous
    polynomial in those two. A few samples fix it, and its roots are interpolated on a grid.
    """
    degree = subsets.shape[1]
    sample_headings = np.linspace(0, 2 * np.pi, degree + 1, endpoint=False)
    sample_determinants = np.linalg.det(_linear_equations(problem, sample_headings)[:, subsets])

    grid = np.linspace(0, 2 * np.pi, _HEADING_STEPS + 1)
    grid_step = grid[1]
    interpolation = np.linalg.solve(_monomials(sample_headings, degree), _monomials(grid, degree))
    determinants = sample_determinants.T @ interpolation  # (subset, heading)

    root_subsets, root_steps = np.nonzero(determinants[:, :-1] * determinants[:, 1:] < 0)
    before = determinants[root_subsets, root_steps]
    after = determinants[root_subsets, root_steps + 1]
    headings = grid[root_steps] + grid_step * before / (before - after)

    roots = np.arange(len(headings))[:, None]
    equations = _linear_equations(problem, headings)[roots, subsets[root_subsets]]
    return _solve_linear(problem, equations, headings)


def _solve_with_direct_path(problem: PoseProblem, subsets: Integer) -> Real:
    """Solve each of ``subsets`` (subset, path) together with the earliest path, taken as direct.

    A direct path gives the heading and two linear equations: its own g = 0, and that its origin
    lies on the line of arrival.
    """
    aoa, aod, _ = problem.measurements[:, 0]
    heading = np.array([aoa - aod + np.pi])
    equations = _linear_equations(problem, heading)[0]

    state = _base_states(heading)
    normal_x = np.full((1, problem.path_count), -np.sin(aoa))
    normal_y = np.full((1, problem.path_count), np.cos(aoa))
    jacobians = SingleBounceModel(problem, state).chain_to_state((normal_x, normal_y))
    jacobian = jacobians[0, 0, :HEADING]
    constant = jacobian @ state[0, :HEADING]
    on_line_of_arrival = np.append(jacobian[_linear_unknowns(problem)], constant)

    shape = (len(subsets), 2, len(on_line_of_arrival))
    direct_equations = np.broadcast_to([equations[0], on_line_of_arrival], shape)
    all_equations = np.concatenate([direct_equations, equations[subsets]], axis=1)
    return _solve_linear(problem, all_equations, heading.repeat(len(subsets)))


def _linear_equations(problem: PoseProblem, headings: Real) -> Real:
    """(heading, path, unknown + 1): the rows of [A b], for a step z from the base state."""
    model = SingleBounceModel(problem, _base_states(headings))
    coefficients = model.linear_jacobian()[..., _linear_unknowns(problem)]
    return np.concatenate([coefficients, model.residual[..., None]], axis=-1)


def _solve_linear(problem: PoseProblem, equations: Real, headings: Real) -> Real:
    """The states (heading, 6) that solve each heading's A z + b = 0 by least squares."""
    coefficients = equations[..., :-1]
    constants = equations[..., -1:]
    transposed = np.swapaxes(coefficients, 1, 2)
    normal_matrix = transposed @ coefficients + 1e-9 * np.eye(coefficients.shape[2])
    solution = np.linalg.solve(normal_matrix, transposed @ constants)[..., 0]
    states = _base_states(headings)
    states[:, _linear_unknowns(problem)] -= solution
    return states


def _base_states(headings: Real) -> Real:
    """States (heading, 6) at the origin, with the prior size and no clock offset."""
    states = np.zeros((len(headings), 6))
    states[:, SIZE] = SIZE_PRIOR_MEAN
    states[:, HEADING] = headings
    return states


def _linear_unknowns(problem: PoseProblem) -> list[int]:
    return [X, Y, CLOCK, *problem.observable_size_indices]


def _monomials(headings: Real, degree: int) -> Real:
    """(degree + 1, heading): cos(w / 2)^k sin(w / 2)^(degree - k) for each k."""
    powers = np.arange(degree + 1)[:, None]
    return np.asarray(np.cos(headings / 2) ** powers * np.sin(headings / 2) ** (degree - powers))


@cache
def _subsets(count: int, size: int) -> Integer:
    """Subsets (subset, size) of range(count): all if they are few, or else a fixed random sample."""
    if comb(count, size) <= _MAX_SUBSETS:
        return np.array(list(combinations(range(count), size)), int).reshape(-1, size)
    sample_count = _MAX_SUBSETS * max(count // 8, 1)
    draws = np.random.default_rng(0).random((sample_count, count))
    return np.asarray(draws.argsort(axis=1)[:, :size])
