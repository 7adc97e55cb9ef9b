"""Which clock is the vehicle's, and which radars stamp their clouds with a clock of their own.

A source's lag is the time at which a message was recorded, minus its stamp.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.replay.check.odometry import Window
from nlos_perception.replay.check.reports import Estimate
from nlos_perception.replay.check.sampling import RadarLog
from nlos_perception.runtime.timekeeper import MAX_DELAY

MAX_LEAD = 0.25  # s by which the runtime lets a stamp be ahead of its clock
_MAX_LATENCY = 1.0  # s. No radar takes longer to deliver a cloud.
_LATENCY_STD = 0.1  # s. A radar's latency is a frame or two, and recording times cannot show it.
_SEARCH = 1.0  # s on each side of the expected offset


@dataclass(frozen=True, eq=False)
class RadarClock:
    window: Window
    own_clock: Estimate | None  # The offset by the recording times, if the given one cannot hold.
    lag: float  # s, the median. It is NaN if the radar has no cloud.
    drift: float  # s by which the lag changes from the start of the bag to its end


def radar_lags(log: RadarLog) -> Real:
    return np.array([sample.received - sample.cloud.stamp for sample in log.samples])


def recorder_lag(odometry_lag: float | None, lags: Sequence[float]) -> float:
    """How far (s) the recorder's clock is ahead of the vehicle's.

    As in the runtime, the recorder is right if any source agrees with it. Otherwise the bag was
    converted or recorded elsewhere, and the odometry or most radars are right. Radars alone may
    all count from their own start, but then nothing in the bag contradicts them.
    """
    if any(-MAX_LEAD < lag < MAX_DELAY for lag in lags):
        return 0.0
    if odometry_lag is not None:
        return 0.0 if abs(odometry_lag) < MAX_DELAY else odometry_lag
    return sorted(lags, key=abs)[(len(lags) - 1) // 2] if lags else 0.0


def radar_clock(log: RadarLog, given_offset: float, recorder: float) -> RadarClock:
    stamps = np.array([sample.cloud.stamp for sample in log.samples])
    lags = radar_lags(log) - recorder
    if not len(lags):
        window = Window(stamps, given_offset, given_offset, given_offset)
        return RadarClock(window, None, np.nan, 0.0)
    lag = float(np.median(lags))
    ends = max(len(lags) // 10, 1)
    drift = float(np.median(lags[-ends:]) - np.median(lags[:ends]))
    plausible = -MAX_LEAD < lag - given_offset < _MAX_LATENCY
    expected = given_offset if plausible else lag
    # A lag of a few seconds may yet be a slow link, so the given offset is searched too.
    centres = (expected, given_offset) if abs(expected - given_offset) < MAX_DELAY else (expected,)
    window = Window(stamps, expected, min(centres) - _SEARCH, max(centres) + _SEARCH)
    return RadarClock(window, None if plausible else Estimate(lag, _LATENCY_STD), lag, drift)
