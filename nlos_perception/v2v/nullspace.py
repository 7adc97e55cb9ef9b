"""The paper's solver, kept as the baseline, with the sign of its equations 7 and 8 corrected."""

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.v2v.geometry import CLOCK, HEADING, LENGTH, USUAL_SIZE, WIDTH, Problem, X, Y


def solve_by_null_space(problem: Problem) -> Real:
    """The state (6,) at the heading where the paths come nearest to sharing one origin."""
    best, reach = np.pi, np.pi
    for count in (360, 21, 21):
        headings = best + np.linspace(-reach, reach, count)
        misfits, states = _fit(problem, headings)
        best, reach = headings[misfits.argmin()], headings[1] - headings[0]
    return np.asarray(states[misfits.argmin()])


def _fit(problem: Problem, headings: Real) -> tuple[Real, Real]:
    """Equations 10, 11 and 17. Points of the plane are complex numbers here.

    Each path puts the centre at (terms @ unknowns + constant), the unknowns being every path's
    first leg, the clock, and the sizes. The paper equates each path's centre to the first one's.
    """
    aoa, aod, delay = problem.values
    count, turn = len(aoa), np.exp(1j * headings)[:, None]
    leaving = np.exp(1j * aod) * turn
    legs = (np.exp(1j * aoa) + leaving)[..., None] * np.eye(count)
    sizes = -turn[..., None] * problem.corners * [1, 1j]
    terms = np.concatenate(
        [legs, (problem.level * leaving)[..., None], sizes[..., problem.sized]], axis=-1
    )
    constant = (
        -problem.level * delay * leaving + sizes[..., ~problem.sized] @ USUAL_SIZE[~problem.sized]
    )

    differences = np.concatenate([terms, constant[..., None]], axis=-1)
    differences = differences[:, 1:] - differences[:, :1]
    system = np.concatenate([differences.real, differences.imag], axis=1)
    normal = np.swapaxes(system, 1, 2) @ system
    unknowns = -np.linalg.solve(
        normal[:, :-1, :-1] + 1e-10 * np.eye(terms.shape[-1]), normal[:, :-1, -1:]
    )
    misfits = np.linalg.norm(system[..., :-1] @ unknowns + system[..., -1:], axis=(1, 2))

    centres = ((terms @ unknowns)[..., 0] + constant).mean(axis=1)
    states = np.zeros((len(headings), 6))
    states[:, X], states[:, Y], states[:, HEADING] = centres.real, centres.imag, headings
    states[:, CLOCK], states[:, [LENGTH, WIDTH]] = unknowns[:, count, 0], USUAL_SIZE
    states[:, np.array([LENGTH, WIDTH])[problem.sized]] = unknowns[:, count + 1 :, 0]
    return misfits, states
