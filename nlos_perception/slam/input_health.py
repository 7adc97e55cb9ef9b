"""What the SLAM's stage knows about its inputs, beside each radar's health."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from nlos_perception.core.errors import NlosError, error_kind
from nlos_perception.core.records import Odometry
from nlos_perception.core.status import DEGRADED, Fault, SourceStatus
from nlos_perception.runtime.liveness import Liveness, Stopwatch

_MAX_WHEELS_AGE = 0.3  # s
_MAX_CAUSES = 32


class WheelMonitor:
    """Whether wheel odometry still comes. Whether it is right shows in each radar's Doppler check."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._newest: Odometry | None = None
        self._liveness = Liveness()
        self._stopwatch = Stopwatch()

    def note(self, wheels: Odometry) -> bool:
        """Whether this message is newer than all before it."""
        if self._newest and wheels.stamp <= self._newest.stamp:
            reason = f"the stamp of the wheel odometry has frozen at {wheels.stamp:.3f} s"
            self._liveness.note(None, Fault("frozen_stamp", reason))
            return False
        self._liveness.note(wheels.stamp)
        self._newest = wheels
        return True

    def at(self, stamp: float) -> Odometry | None:
        """The newest message, if it is near this time."""
        is_near = self._newest and abs(stamp - self._newest.stamp) < _MAX_WHEELS_AGE
        return self._newest if is_near else None

    def tick(self, now: float) -> None:
        self._liveness.tick(self._stopwatch.tick(now))

    def status(self) -> SourceStatus:
        """The radars give the motion without the wheels, so their loss blinds nothing."""
        fault = self._liveness.fault()
        if fault:
            fault = replace(fault, state=DEGRADED)
        return SourceStatus.of("wheels", self._topic, "odometry", fault)


class CloudTally:
    """How many clouds were used, and why the others were not."""

    def __init__(self) -> None:
        self.offered = 0
        self.used = 0
        self._refusals: Counter[str] = Counter()  # By the kind of error.
        self._examples: dict[str, str] = {}

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Count one cloud, and any error that refuses it."""
        self.offered += 1
        try:
            yield
        except NlosError as error:
            kind = error_kind(str(error))
            if kind in self._examples or len(self._examples) < _MAX_CAUSES:
                self._refusals[kind] += 1
                self._examples[kind] = str(error)
            raise

    def main_cause(self) -> str:
        if not self._refusals:
            return "they repeat an earlier cloud, or their Doppler does not fit the motion"
        ((kind, _),) = self._refusals.most_common(1)
        return self._examples[kind]
