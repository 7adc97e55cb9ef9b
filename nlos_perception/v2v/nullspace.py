"""The least-squares solver of Han et al. (2018), kept as the baseline.

The sign of the paper's equations 7 and 8 is corrected. Points of the plane are complex numbers.
"""

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.v2v.geometry import CLOCK, HEADING, SIZE, SIZE_PRIOR_MEAN, PoseProblem, X, Y

_GRID_SIZES = (360, 21, 21)  # Each grid of headings spans two steps of the one before.


def solve_by_null_space(problem: PoseProblem) -> Real:
    """The state (6,) at the heading w that minimises min_z |A(w) z + b(w)|, by a grid search.

    That norm is the part of b in the null space of A^T, which the paper's equation 11 minimises.
    """
    best_heading = np.pi
    half_span = np.pi
    for grid_size in _GRID_SIZES:
        headings = best_heading + np.linspace(-half_span, half_span, grid_size)
        residual_norms, states = _least_squares(problem, headings)
        best = residual_norms.argmin()
        best_heading = headings[best]
        half_span = headings[1] - headings[0]
    return np.asarray(states[best])


def _least_squares(problem: PoseProblem, headings: Real) -> tuple[Real, Real]:
    """The residual norm and the state at each heading: the paper's equations 10 and 17.

    As in the paper, the centre that each path gives is equated to the one that the first gives.
    """
    coefficients, constants = _centre_equations(problem, headings)
    augmented = np.concatenate([coefficients, constants[..., None]], axis=-1)
    differences = augmented[:, 1:] - augmented[:, :1]
    system = np.concatenate([differences.real, differences.imag], axis=1)  # [A b]
    gram = np.swapaxes(system, 1, 2) @ system
    normal_matrix = gram[:, :-1, :-1] + 1e-10 * np.eye(coefficients.shape[-1])
    unknowns = -np.linalg.solve(normal_matrix, gram[:, :-1, -1:])
    residual_norms = np.linalg.norm(system[..., :-1] @ unknowns + system[..., -1:], axis=(1, 2))

    centres = ((coefficients @ unknowns)[..., 0] + constants).mean(axis=1)
    states = np.zeros((len(headings), 6))
    states[:, X] = centres.real
    states[:, Y] = centres.imag
    states[:, HEADING] = headings
    states[:, CLOCK] = unknowns[:, problem.path_count, 0]
    states[:, SIZE] = SIZE_PRIOR_MEAN
    states[:, problem.observable_size_indices] = unknowns[:, problem.path_count + 1 :, 0]
    return residual_norms, states


def _centre_equations(problem: PoseProblem, headings: Real) -> tuple[Complex, Complex]:
    """Each path puts the vehicle's centre at ``coefficients @ z + constants``.

    These are (heading, path, unknown) and (heading, path). The unknowns z are the range of each
    path's scatterer, then the clock offset, then each observable size.
    """
    aoa, aod, delay = problem.measurements
    observable = problem.size_observable
    rotation = np.exp(1j * headings)[:, None]
    departure = np.exp(1j * aod) * rotation

    by_range = (np.exp(1j * aoa) + departure)[..., None] * np.eye(problem.path_count)
    by_clock = (problem.cos_elevation * departure)[..., None]
    by_size = -rotation[..., None] * problem.corners * [1, 1j]
    coefficients = np.concatenate([by_range, by_clock, by_size[..., observable]], axis=-1)

    from_prior_size = by_size[..., ~observable] @ SIZE_PRIOR_MEAN[~observable]
    constants = -problem.cos_elevation * delay * departure + from_prior_size
    return coefficients, constants
