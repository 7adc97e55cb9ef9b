"""Measures of tracks against the truth."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.plane import to_complex

CUT_OFF = 3.0  # m


def gospa(found: Complex, true: Complex) -> float:
    """In metres, with p = 2 and alpha = 2 (Rahmathullah, García-Fernández and Svensson, 2017)."""
    costs = np.minimum(np.abs(found[:, None] - true), CUT_OFF) ** 2
    unpaired = abs(len(found) - len(true))
    return float(np.sqrt(costs[linear_sum_assignment(costs)].sum() + unpaired * CUT_OFF**2 / 2))


def overlap(one: Real, other: Real) -> bool:
    """Whether two closed outlines (5, 3) of boxes touch: no side of either separates them."""
    first, second = to_complex(one), to_complex(other)
    axes = np.conj(np.r_[np.diff(first[:3]), np.diff(second[:3])])[:, None]
    near, far = (axes * first).real, (axes * second).real
    return bool(
        ((near.min(axis=1) <= far.max(axis=1)) & (far.min(axis=1) <= near.max(axis=1))).all()
    )
