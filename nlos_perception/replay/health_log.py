"""What the status said during a replay, as a section of its report."""

from dataclasses import dataclass

from nlos_perception.core.errors import InputError, printable
from nlos_perception.core.records import Observations
from nlos_perception.core.status import BLIND, STARTING, SourceStatus, Status

_MAX_FAULTS = 50


@dataclass
class _Episode:
    source: SourceStatus  # As it was last reported.
    start: float  # s from the start of the bag
    duration: float = 0.0  # s in all


class HealthLog:
    def __init__(self) -> None:
        self._last: Status | None = None
        self._elapsed = 0.0
        self._untrustworthy = 0.0
        self._episodes: dict[tuple[str, str], _Episode] = {}
        self._radar_worked = False
        self._found_someone = False

    def add(self, record: Status | Observations) -> None:
        if isinstance(record, Observations):
            self._found_someone |= bool(record.items)
            return
        interval = max(record.stamp - self._last.stamp, 0.0) if self._last else 0.0
        self._elapsed += interval
        if self._last and not self._last.trustworthy and _faults(self._last):
            self._untrustworthy += interval
        for source in _faults(self._last) if self._last else ():
            if episode := self._episodes.get((source.label, source.fault)):
                episode.duration += interval
        for source in _faults(record):
            key = (source.label, source.fault)
            if key in self._episodes:
                self._episodes[key].source = source
            elif len(self._episodes) < _MAX_FAULTS:
                self._episodes[key] = _Episode(source, self._elapsed)
        self._radar_worked |= any(radar.state != BLIND for radar in _radars(record))
        self._last = record

    def check_usable(self) -> None:
        """Raise `InputError` if there were radars, no cloud could be used, and nothing else was found."""
        radars = _radars(self._last) if self._last else []
        if radars and not (self._radar_worked or self._found_someone):
            causes = "; ".join(f"{radar.label}: {radar.reason}" for radar in radars[:3])
            raise InputError(f"none of its clouds could be used: {causes}")

    def report(self) -> str:
        if self._last is None:
            return "health: unknown, since no status was published"
        if not self._episodes:
            return "health: every source worked"
        verdict = "an empty warnings could be believed throughout"
        if self._untrustworthy or not self._last.trustworthy:
            verdict = (
                f"an empty warnings could NOT be believed for {self._untrustworthy:.1f} of "
                f"{self._elapsed:.1f} s"
            )
        lines = [
            f"  from {episode.start:.1f} s, for {episode.duration:.1f} s in all, {episode.source}"
            for episode in self._episodes.values()
        ]
        return "\n".join([f"health: {verdict}", *map(printable, lines)])


def _faults(status: Status) -> list[SourceStatus]:
    return [source for source in status.sources if source.fault not in ("", STARTING)]


def _radars(status: Status) -> list[SourceStatus]:
    return [source for source in status.sources if source.kind == "radar"]
