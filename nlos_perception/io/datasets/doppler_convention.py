"""Finds how a set gives Doppler where its makers do not say, from things whose motion is known."""

from collections.abc import Sequence

import numpy as np

from nlos_perception.core.arrays import Real

KILOMETRES_PER_HOUR = 1 / 3.6  # m/s
_MIN_RANGE_RATE = 0.5  # m/s. Below this, the swing of a walker's limbs hides the sign.
_MIN_SAMPLES = 10


def doppler_ratio(range_rates: Real, doppler: Real) -> float | None:
    """The median of the set's Doppler over the true range rate, or None if too little moves."""
    telling = (np.abs(range_rates) > _MIN_RANGE_RATE) & np.isfinite(doppler)
    if telling.sum() < _MIN_SAMPLES:
        return None
    return float(np.median(doppler[telling] / range_rates[telling]))


def nearest_factor(ratio: float, factors: Sequence[float]) -> float | None:
    """The factor, with the ratio's sign, that explains the ratio to within a half, if one does."""
    fitting = [factor for factor in factors if 1 / 1.5 < abs(ratio) / factor < 1.5]
    return float(np.copysign(fitting[0], ratio)) if fitting else None
