"""Each radar's time offset, from its own Doppler or from that of all the radars like it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from nlos_perception.replay.check.clocks import RadarClock
from nlos_perception.replay.check.reports import Estimate, RadarReport

_LEAST_OFFSET = 0.02  # s. It moves a point by 0.3 m at 15 m/s.
_ROUGH_OFFSET = 0.03  # s RMS. With more, an error of a whole frame could pass unnoticed.
_SAME_LAG = 0.02  # s. Radars of one model and driver deliver their clouds equally soon.
_SIGNIFICANCE = 0.05  # of the test that several radars have one offset


@dataclass(frozen=True, eq=False)
class RadarTiming:
    report: RadarReport
    given: float  # s, the time_offset in the settings
    clock: RadarClock
    by_motion: Estimate | None  # s


def correct_times(radars: Sequence[RadarTiming]) -> None:
    """A radar whose own Doppler shows its offset only roughly is given that of the radars like it."""
    for radar in radars:
        offset = radar.by_motion
        if offset is None or offset.std > _LEAST_OFFSET:
            alike = [other.by_motion for other in radars if _are_alike(radar, other)]
            offset = common_offset([each for each in alike if each]) or offset
        _correct_time(radar, offset)


def common_offset(offsets: Sequence[Estimate]) -> Estimate | None:
    """The mean, weighted by inverse variance. It is None if a chi-square test finds them to differ."""
    if len(offsets) < 2:
        return None
    values = np.array([each.value for each in offsets])
    weights = np.array([each.std for each in offsets]) ** -2.0
    mean = np.average(values, weights=weights)
    if chi2.sf(weights @ (values - mean) ** 2, len(offsets) - 1) < _SIGNIFICANCE:
        return None
    return Estimate(float(mean), float(weights.sum() ** -0.5))


def _are_alike(one: RadarTiming, other: RadarTiming) -> bool:
    """Their clouds have the same fields, and are recorded equally long after their stamps."""
    same_lag = abs(one.clock.lag - other.clock.lag) < _SAME_LAG
    return same_lag and one.report.fields == other.report.fields


def _correct_time(radar: RadarTiming, by_motion: Estimate | None) -> None:
    report, own_clock = radar.report, radar.clock.own_clock
    report.time_offset = offset = by_motion or own_clock
    if by_motion is None:
        reason = "it takes odometry, Doppler that follows it, and clear changes of speed or turns"
        if offset:
            reason = f"the recording times give it only to within the radar's latency; {reason}"
        report.cannot_show(reason, "time_offset")
    elif by_motion is not radar.by_motion:
        reason = (
            "its own Doppler shows it only roughly, so the radars like it are taken to share it"
        )
        report.cannot_show(reason, "time_offset")
    elif by_motion.std > _ROUGH_OFFSET:
        reason = (
            f"the drive changes speed too little to show an error under {3 * by_motion.std:.2f} s"
        )
        report.cannot_show(reason, "time_offset")
    if offset and offset.differs_from(radar.given, _LEAST_OFFSET):
        error = offset.value - radar.given
        reason = f"its stamps are {abs(error):.3f} s {'early' if error > 0 else 'late'}"
        code = "wrong_clock" if own_clock else "time_offset"
        report.correct(code, reason, time_offset=round(offset.value, 3))
