"""Whether a radar's clouds come at all, often enough, and with something new in them."""

import numpy as np

from nlos_perception.replay.check.clocks import MAX_LEAD, RadarClock
from nlos_perception.replay.check.motion import MOVING, Motion
from nlos_perception.replay.check.reports import RadarReport
from nlos_perception.replay.check.sampling import RadarLog

_LASTING = 0.5  # s. A fault that lasts this long can cost a warning.
_FREQUENT = 0.1  # of the clouds
_NEARLY_ALL = 0.9
_SILENCE = 1.0  # s, or
_MISSED_CLOUDS = 3
_SHUT_DOWN = 1.0  # s by which a driver may end before the odometry does
_START_UP = 3.0  # s that a recorder may take to find a topic


def describe_delivery(report: RadarReport, log: RadarLog) -> None:
    report.clouds = log.clouds
    report.points = log.points / log.clouds
    report.fields = log.fields
    if log.last > log.first:
        report.rate = (log.clouds - 1) / (log.last - log.first)


def judge_delivery(
    report: RadarReport, log: RadarLog, span: tuple[float, float], min_rate: float
) -> None:
    """``span`` (s) is from the first cloud of any radar to the last cloud or pose."""
    if report.rate is None:
        report.cannot_show("all its clouds were recorded at one time", "rate")
    elif report.rate < min_rate:
        reason = f"it gives {report.rate:.1f} clouds a second, and tracks need {min_rate:g}"
        report.warn("low_rate", reason)
    silence = max(log.longest_gap, span[1] - log.last - _SHUT_DOWN, log.first - span[0] - _START_UP)
    if silence > max(_SILENCE, _MISSED_CLOUDS / (report.rate or np.inf)):
        report.warn("silent", f"it is silent for {silence:.1f} s")
    if log.unstamped:
        reason = f"{log.unstamped} of its clouds have no stamp, so their time of arrival is used"
        report.warn("no_stamp", reason)


def judge_contents(report: RadarReport, log: RadarLog, odometry: Motion | None) -> None:
    for code, tally in log.faults.items():
        share = tally.count / log.clouds
        if tally.longest < _LASTING and share < _FREQUENT:
            continue
        if code == "empty" and share < 1 and _empty_only_at_rest(log, odometry):
            continue
        reason = f"{tally.reason} ({tally.count} of {log.clouds} clouds)"
        report.warn(code, reason, fatal=share > _NEARLY_ALL)
    if report.usable and not log.points:
        report.warn("empty", "none of its clouds has a point", fatal=True)


def judge_drift(report: RadarReport, clock: RadarClock) -> None:
    if abs(clock.drift) > MAX_LEAD:
        reason = f"its clock moves by {-clock.drift:+.2f} s against the recorder's during the bag"
        report.warn("clock_drift", f"{reason}, which no constant time_offset mends")


def _empty_only_at_rest(log: RadarLog, odometry: Motion | None) -> bool:
    """A radar that removes static clutter may see nothing at a standstill."""
    if odometry is None:
        return False
    speeds = odometry.speeds()[[not len(sample.cloud) for sample in log.samples]]
    return len(speeds) > 0 and bool(np.mean(speeds < MOVING) > _NEARLY_ALL)
