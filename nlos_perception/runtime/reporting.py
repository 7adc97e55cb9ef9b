"""Publishes what a stage knows about its sources, and puts the same into its log and diagnostics."""

import logging
import math
from collections.abc import Sequence

from nlos_perception.core.status import SILENT, STARTING, Fault, SourceStatus, SourceStatuses
from nlos_perception.runtime.liveness import START_UP, Stopwatch
from nlos_perception.runtime.stage import Health, Output
from nlos_perception.runtime.topics import SOURCE_STATUS

log = logging.getLogger(__name__)

REPORT_PERIOD = 0.2  # s


class SourceReporter:
    def __init__(self, node: str, health: Health) -> None:
        self.stopwatch = Stopwatch()
        self._node = node
        self._health = health
        self._faults: list[tuple[str, str]] = []
        self._reported = -math.inf

    def never_heard(self) -> Fault:
        if self.stopwatch.elapsed < START_UP:
            return Fault(STARTING, "nothing has come yet")
        return Fault(SILENT, "nothing has ever come; check its driver and the topic's name")

    def is_due(self, sources: Sequence[SourceStatus]) -> bool:
        """A change is reported at once, and all else now and then."""
        faults = [(source.label, source.fault) for source in sources]
        if (
            faults == self._faults
            and self.stopwatch.elapsed - self._reported < REPORT_PERIOD - 1e-6
        ):
            return False
        self._health.sources = tuple(sources)
        self._faults = faults
        self._reported = self.stopwatch.elapsed
        return True

    def report(self, now: float, sources: Sequence[SourceStatus]) -> list[Output]:
        known = self._faults
        if not self.is_due(sources):
            return []
        for source in sources:
            if source.fault not in ("", STARTING) and (source.label, source.fault) not in known:
                log.warning("%s", source)
        return [(SOURCE_STATUS, SourceStatuses(now, "", self._node, tuple(sources)))]
