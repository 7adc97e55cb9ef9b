"""Refusing, before any work, settings that are each allowed but together need gigabytes."""

import math
import os

from nlos_perception.core.errors import InputError

LIMIT_VARIABLE = "NLOS_MEMORY_LIMIT"
_DEFAULT_LIMIT = 1.0  # GB. A dozen nodes share a vehicle's computer, which has 8 to 16.


def check_memory(size: float, cause: str) -> None:
    """Raise `InputError` if ``size`` bytes are too many. ``cause`` names the values that need them."""

    if size > 1e9 * _DEFAULT_LIMIT and size > 1e9 * (limit := _limit()):
        raise InputError(
            f"{cause} would need about {size / 1e9:.3g} GB of memory; "
            f"the limit is {limit:g} GB, unless {LIMIT_VARIABLE} gives more"
        )


def _limit() -> float:
    """It is read only for what exceeds the default, so that the defaults of settings always load."""
    text = os.environ.get(LIMIT_VARIABLE) or _DEFAULT_LIMIT
    try:
        limit = float(text)
    except ValueError:
        limit = math.nan
    if not limit >= _DEFAULT_LIMIT:
        raise InputError(f"{LIMIT_VARIABLE} is '{text}', not a number of gigabytes from 1 upwards")
    return limit
