"""Limits the rate of an output, such as markers, that is wanted less often than its input comes."""

import math
from dataclasses import dataclass


@dataclass
class Throttle:
    """It runs on stamps and not on a clock, so that a replay repeats exactly."""

    period: float  # s
    _last: float = -math.inf

    def due(self, stamp: float) -> bool:
        if stamp - self._last < self.period - 1e-6:
            return False
        self._last = stamp
        return True

    def reset(self) -> None:
        self._last = -math.inf
