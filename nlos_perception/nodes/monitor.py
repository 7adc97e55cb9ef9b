"""A node's diagnostics, and the bridge from Python's logging to ROS's."""

import logging
import time
from collections import deque
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from nlos_perception.core.errors import error_kind, printable, printable_lines
from nlos_perception.core.status import BLIND, DEGRADED, STARTING, WORKING, SourceStatus
from nlos_perception.runtime.stage import Health

_WARNING_SHOWN = 3.0  # s
_REPEAT_AFTER = 10.0  # s before the log says the same thing again
_MIN_SILENCE = 1.5  # s without input before it is called missing
_MAX_ABSENCE = 1.2  # s without a report from another node
_HARDWARE_ID = "nlos_perception"
_LEVELS = {
    WORKING: DiagnosticStatus.OK,
    DEGRADED: DiagnosticStatus.WARN,
    BLIND: DiagnosticStatus.ERROR,
}


def source_diagnostics(node_name: str, health: Health) -> list[Any]:
    """One entry for each of the node's sources."""
    return [
        DiagnosticStatus(
            level=_level(source),
            name=printable(f"{node_name}: {source.label}"),
            message=printable(source.reason or source.state),
            hardware_id=source.name,
        )
        for source in health.sources
    ]


def _level(source: SourceStatus) -> Any:
    return DiagnosticStatus.WARN if source.fault == STARTING else _LEVELS[source.state]


def _trouble(health: Health) -> tuple[Any, str] | None:
    """The level and message of a node whose sources are at fault. It is an error if none works."""
    faulty = [source for source in health.sources if source.fault not in ("", STARTING)]
    if not faulty:
        return None
    if health.status:
        return _LEVELS[health.status.state], health.status.reason
    radars = [source for source in health.sources if source.kind == "radar"]
    state = BLIND if all(radar.state == BLIND for radar in radars) else DEGRADED
    return _LEVELS[state], "; ".join(map(str, faulty[:3]))


class PeerWatchdog:
    """A node that was killed cannot report that, so the other nodes in its namespace do."""

    def __init__(self, own_name: str) -> None:
        self._own_name, self._heard = own_name, dict[str, float]()

    def hear(self, report: Any) -> None:
        for status in report.status:
            beside = status.name.rpartition("/")[0] == self._own_name.rpartition("/")[0]
            alive = status.hardware_id == _HARDWARE_ID and status.level != DiagnosticStatus.STALE
            if beside and alive and status.name != self._own_name and len(self._heard) < 100:
                self._heard[status.name] = time.monotonic()

    def missing(self) -> list[Any]:
        silences = {name: time.monotonic() - when for name, when in self._heard.items()}
        return [
            DiagnosticStatus(
                level=DiagnosticStatus.STALE,
                name=name,
                message=f"gone for {silence:.0f} s",
                hardware_id=_HARDWARE_ID,
            )
            for name, silence in silences.items()
            if silence > _MAX_ABSENCE
        ]


class Monitor(logging.Handler):
    """Collects timings and warnings. Whatever the library logs reaches both log and diagnostics."""

    def __init__(self, logger: Any) -> None:
        super().__init__(logging.INFO)
        self._logger = logger
        # When each ended; how long it took.
        self._frames: deque[tuple[float, float]] = deque(maxlen=20)
        self._total = 0
        self._input_age = float("nan")
        self._warning = (-_WARNING_SHOWN, "")
        self._logged: dict[Any, float] = {}
        self._since = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        now, text = time.monotonic(), printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            self._warning = (now, text)
        kind = error_kind(text)
        self._logged = {
            old: when for old, when in self._logged.items() if now - when < _REPEAT_AFTER
        }
        if kind in self._logged or len(self._logged) > 50:
            return
        self._logged[kind] = now
        if record.levelno >= logging.ERROR:
            self._logger.error(printable_lines(self.format(record)))
        elif record.levelno >= logging.WARNING:
            self._logger.warning(text)
        else:
            self._logger.info(text)

    def restart(self) -> None:
        self._since = time.monotonic()

    def count_frame(self, duration: float, input_age: float) -> None:
        self._frames.append((time.monotonic(), duration))
        self._total += 1
        self._input_age = input_age

    def status(self, name: str, health: Health | None) -> Any:
        """``health`` is None unless the node is active."""
        now, frames = time.monotonic(), list(self._frames)
        rate = (len(frames) - 1) / (now - frames[0][0]) if len(frames) > 1 else 0.0
        period = (frames[-1][0] - frames[0][0]) / (len(frames) - 1) if len(frames) > 1 else 0.0
        silence = now - max(self._since, frames[-1][0] if frames else 0.0)
        if health is None:
            level, message = DiagnosticStatus.WARN, "not active"
        elif health.fault:
            level, message = DiagnosticStatus.ERROR, health.fault
        elif trouble := _trouble(health):
            level, message = trouble
            if now - self._warning[0] < _WARNING_SHOWN and self._warning[1] not in message:
                message += f"; {self._warning[1]}"
        elif now - self._warning[0] < _WARNING_SHOWN:
            level, message = DiagnosticStatus.WARN, self._warning[1]
        elif silence > max(_MIN_SILENCE, 3 * period):
            level, message = DiagnosticStatus.WARN, health.note or f"no input for {silence:.0f} s"
        else:
            level, message = DiagnosticStatus.OK, health.note or "ok"
        values = {
            "frames": self._total,
            "rate (Hz)": f"{rate:.2f}",
            "input age (s)": f"{self._input_age:.3f}",
            "processing time (ms)": f"{1e3 * sum(took for _, took in frames) / max(len(frames), 1):.1f}",
            "dropped": 0,
            "rejected": 0,
            **(health.counts if health else {}),
        }
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        return DiagnosticStatus(
            level=level,
            name=name,
            message=printable(message),
            hardware_id=_HARDWARE_ID,
            values=pairs,
        )
