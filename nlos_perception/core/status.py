"""Whether each source of data can be relied on. The files in ``msg/`` explain each field."""

from dataclasses import dataclass

WORKING = "working"
DEGRADED = "degraded"
BLIND = "blind"
SEVERITY = {WORKING: 0, DEGRADED: 1, BLIND: 2}

STARTING = "starting"  # The fault of a source that has not had the time to deliver yet.
SILENT = "silent"


@dataclass(frozen=True)
class Fault:
    code: str
    reason: str
    state: str = BLIND


@dataclass(frozen=True)
class SourceStatus:
    name: str
    topic: str
    kind: str
    state: str = WORKING
    fault: str = ""
    reason: str = ""

    @classmethod
    def of(cls, name: str, topic: str, kind: str, fault: Fault | None) -> "SourceStatus":
        if fault is None:
            return cls(name, topic, kind)
        return cls(name, topic, kind, fault.state, fault.code, fault.reason)

    @property
    def label(self) -> str:
        """The source as the user is told it."""
        if self.name and self.topic:
            return f"'{self.name}' on {self.topic}"
        return self.name or self.topic

    def __str__(self) -> str:
        return f"{self.label} is {self.state}" + (f": {self.reason}" if self.reason else "")


@dataclass(frozen=True)
class SourceStatuses:
    stamp: float
    frame: str
    node: str
    sources: tuple[SourceStatus, ...] = ()


@dataclass(frozen=True)
class Status:
    stamp: float
    frame: str
    state: str
    trustworthy: bool
    reason: str = ""
    sources: tuple[SourceStatus, ...] = ()
