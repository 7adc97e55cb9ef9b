"""The GOSPA metric for tracks, and a test for the collision of two boxes."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.plane import to_complex

CUT_OFF = 3.0  # m


def gospa(estimates: Complex, truths: Complex) -> float:
    """The generalised optimal sub-pattern assignment (GOSPA) metric of two sets of positions, in m.

    With p = 2, alpha = 2 and the cut-off c (Rahmathullah, García-Fernández and Svensson, 2017),

        GOSPA^2 = sum of min(distance, c)^2 over the best assignment + c^2 / 2 for each unpaired point.
    """
    costs = np.minimum(np.abs(estimates[:, None] - truths), CUT_OFF) ** 2
    paired_cost = costs[linear_sum_assignment(costs)].sum()
    unpaired = abs(len(estimates) - len(truths))
    return float(np.sqrt(paired_cost + unpaired * CUT_OFF**2 / 2))


def boxes_overlap(first: Real, second: Real) -> bool:
    """Whether two boxes, given as closed outlines (5, 3), touch. It is the separating axis test."""
    first_corners = to_complex(first)
    second_corners = to_complex(second)
    axes = np.r_[np.diff(first_corners[:3]), np.diff(second_corners[:3])]  # Two sides of each box.
    first_projected = (np.conj(axes)[:, None] * first_corners).real  # (axis, corner)
    second_projected = (np.conj(axes)[:, None] * second_corners).real
    no_gap_below = first_projected.min(axis=1) <= second_projected.max(axis=1)
    no_gap_above = second_projected.min(axis=1) <= first_projected.max(axis=1)
    return bool((no_gap_below & no_gap_above).all())
