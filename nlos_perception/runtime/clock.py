"""Whether the runtime's own clock has jumped: the wall clock, /clock, or a bag's receive times."""

TIME_JUMP = 1.0  # s. A smaller step back is taken for jitter, or for messages out of order.


class JumpDetector:
    def __init__(self) -> None:
        self._previous: tuple[float, float | None] | None = None

    def jumped(self, now: float, steady: float | None = None) -> bool:
        """Whether the clock has been set to another time since it was last read.

        Simulated time may run at any rate, so only a step back is a jump. The wall clock keeps pace
        with the machine's ``steady`` clock, so if that is given, a step forward is a jump too.
        """
        previous, self._previous = self._previous, (now, steady)
        if previous is None:
            return False
        previous_now, previous_steady = previous
        if steady is None or previous_steady is None:
            return now < previous_now - TIME_JUMP
        return abs((now - previous_now) - (steady - previous_steady)) > TIME_JUMP
