"""Gathers what is known of every source, and decides whether an empty ``warnings`` can be believed."""

from collections.abc import Collection

from nlos_perception.core.status import (
    BLIND,
    DEGRADED,
    SEVERITY,
    SILENT,
    STARTING,
    WORKING,
    Fault,
    SourceStatus,
    SourceStatuses,
    Status,
)
from nlos_perception.runtime.liveness import Liveness
from nlos_perception.runtime.reporting import SourceReporter
from nlos_perception.runtime.stage import Health, Output
from nlos_perception.runtime.topics import OBSERVATIONS, STATUS, TF

_STALE = 1.5  # s after which a report is out of date
_MAX_ENTRIES = 64


class StatusBoard:
    """``occasional`` sources speak only when they have found someone, so their silence says nothing."""

    def __init__(self, node: str, health: Health, occasional: Collection[str]) -> None:
        self._reporter = SourceReporter(node, health)
        self._health = health
        self._occasional = occasional
        self._observers: dict[str, Liveness] = {}
        self._odometry = Liveness()
        # Each with the time at which it came, or None until the next tick.
        self._reports: dict[str, tuple[float | None, SourceStatuses]] = {}

    def note_observations(self, source: str, stamp: float, problem: Fault | None = None) -> None:
        if source not in self._observers and len(self._observers) == _MAX_ENTRIES:
            return
        liveness = self._observers.setdefault(source, Liveness())
        if stamp == liveness.newest_stamp and source not in self._occasional:
            problem = problem or Fault("frozen_stamp", f"its stamp has frozen at {stamp:.3f} s")
        liveness.note(stamp, problem)

    def note_odometry(self, problem: Fault | None) -> None:
        self._odometry.note(None, problem)

    def note_report(self, report: SourceStatuses) -> None:
        key = report.node or " ".join(source.label for source in report.sources)
        if key in self._reports or len(self._reports) < _MAX_ENTRIES:
            self._reports[key] = (None, report)

    def tick(self, now: float, frame: str) -> list[Output]:
        elapsed = self._reporter.stopwatch.tick(now)
        for liveness in (*self._observers.values(), self._odometry):
            liveness.tick(elapsed)
        sources = [*self._reported(elapsed), self._odometry_status(), *self._observer_statuses()]
        if not self._reporter.is_due(sources):
            return []
        status = self._overall(now, frame, tuple(sources))
        self._health.status = status
        return [(STATUS, status)]

    def _reported(self, elapsed: float) -> list[SourceStatus]:
        """Where several nodes read one radar, the worst that any of them knows is kept."""
        worst: dict[tuple[str, str, bool], SourceStatus] = {}
        for key, (came, report) in list(self._reports.items()):
            came = elapsed if came is None else came
            self._reports[key] = (came, report)
            sources = report.sources
            if elapsed - came > _STALE:
                if not report.node:
                    del self._reports[key]
                    continue
                fault = Fault(SILENT, f"the node has not reported for {elapsed - came:.0f} s")
                sources = (SourceStatus.of(report.node, "", "node", fault),)
            for source in sources:
                identity = (source.name, source.topic, source.kind == "clock")
                worst[identity] = max(worst.get(identity, source), source, key=_importance)
        return list(worst.values())

    def _odometry_status(self) -> SourceStatus:
        return SourceStatus.of("odometry", TF.name, "odometry", self._odometry.fault())

    def _observer_statuses(self) -> list[SourceStatus]:
        statuses = []
        for name, liveness in self._observers.items():
            fault = liveness.fault()
            if name in self._occasional and fault and fault.code == SILENT:
                fault = None
            statuses.append(SourceStatus.of(name, OBSERVATIONS.name, "observations", fault))
        if not self._observers.keys() - set(self._occasional):
            fault = self._reporter.never_heard()
            if fault.code != STARTING:
                fault = Fault(
                    SILENT, "no source that watches the whole road has delivered anything"
                )
            statuses.append(SourceStatus.of("", OBSERVATIONS.name, "observations", fault))
        return statuses

    def _overall(self, now: float, frame: str, sources: tuple[SourceStatus, ...]) -> Status:
        # A refused stamp does no harm of itself. If it silences a sensor, that shows separately.
        # A prior of walls only adds to what the radars find.
        essential = [
            source
            for source in sources
            if source.kind not in ("clock", "prior") and source.name not in self._occasional
        ]
        observers = [source for source in essential if source.kind == "observations"]
        prerequisites = [source for source in essential if source.kind in ("odometry", "coverage")]
        faulty = sorted((each for each in sources if each.fault), key=_importance, reverse=True)
        radars = [source for source in essential if source.kind == "radar"]
        only_blind_radars = radars and len(observers) == 1 and all(map(_is_blind, radars))
        if (
            only_blind_radars
            or all(map(_is_blind, observers))
            or any(map(_is_blind, prerequisites))
        ):
            state = BLIND
        else:
            state = DEGRADED if faulty else WORKING
        trustworthy = not any(source.fault for source in essential)
        return Status(now, frame, state, trustworthy, "; ".join(map(str, faulty[:3])), sources)


def _is_blind(source: SourceStatus) -> bool:
    return source.state == BLIND


def _importance(source: SourceStatus) -> tuple[int, bool, bool]:
    """A fault that names a cause comes before those that only follow from it."""
    consequences = (STARTING, SILENT, "not_placed", "no_view_ahead", "no_odometry")
    return SEVERITY[source.state], source.fault not in consequences, source.fault != STARTING
