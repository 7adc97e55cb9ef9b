"""Whether a source still delivers, judged by the runtime's ticks and never by the source's own stamps."""

import math
from collections import deque
from itertools import pairwise

from nlos_perception.core.status import DEGRADED, SILENT, STARTING, Fault

START_UP = 1.0  # s that a source is given for its first message
_TIMEOUT = (0.6, 3.0)  # s, the least and the most
_MISSED_FRAMES = 2.5


class Stopwatch:
    """Seconds since the first tick. They never go back, whatever the ticks do."""

    def __init__(self) -> None:
        self.elapsed = 0.0
        self._last: float | None = None

    def tick(self, now: float) -> float:
        if self._last is not None:
            self.elapsed += max(now - self._last, 0.0)
        self._last = now
        return self.elapsed


class Liveness:
    """Messages are noted as they come, and are timed at the next tick."""

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=6)
        self._created: float | None = None
        self._last_usable = self._last_problem = -math.inf
        self._usable_came = self._problem_came = False
        self._problem: Fault | None = None
        self._elapsed = 0.0

    @property
    def newest_stamp(self) -> float:
        return self._stamps[-1] if self._stamps else -math.inf

    def note(self, stamp: float | None, problem: Fault | None = None) -> None:
        """A message has come. With a ``problem`` it is of no use."""
        if stamp is not None and stamp > self.newest_stamp:
            self._stamps.append(stamp)
        if problem:
            self._problem, self._problem_came = problem, True
        else:
            self._usable_came = True

    def tick(self, elapsed: float) -> None:
        self._elapsed = elapsed
        if self._created is None:
            self._created = elapsed
        if self._usable_came:
            self._last_usable = elapsed
        if self._problem_came:
            self._last_problem = elapsed
        self._usable_came = self._problem_came = False

    def fault(self, min_rate: float = 0.0) -> Fault | None:
        """What was wrong at the last tick."""
        period = self._period()
        timeout = min(max(_MISSED_FRAMES * period, _TIMEOUT[0]), _TIMEOUT[1])
        silence = self._elapsed - self._last_usable
        if silence <= timeout:
            rate_is_known = len(self._stamps) > 2 or period > _TIMEOUT[0]
            if rate_is_known and period * min_rate > 1:
                reason = f"only {1 / period:.1f} frames a second come, and {min_rate:g} are needed"
                return Fault("low_rate", reason, DEGRADED)
            return None
        problem = self._problem if self._elapsed - self._last_problem <= timeout else None
        if math.isinf(silence) and self._elapsed - (self._created or 0.0) < START_UP:
            return Fault(STARTING, problem.reason if problem else "nothing has come yet")
        if problem:
            return problem
        silence = self._elapsed - max(self._last_usable, self._last_problem)
        if math.isinf(silence):
            return Fault(SILENT, "nothing has ever come; check its driver and the topic's name")
        return Fault(SILENT, f"nothing has come for {silence:.1f} s")

    def _period(self) -> float:
        """The mean of the last intervals without the longest, since one gap is no low rate."""
        stamps = list(self._stamps)
        intervals = sorted(later - earlier for earlier, later in pairwise(stamps))
        usual = intervals[:-1] or intervals
        return sum(usual) / len(usual) if usual else 0.0
