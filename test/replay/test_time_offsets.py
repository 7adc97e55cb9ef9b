"""Radars that are alike lend each other their time offset, and no others do."""

import numpy as np
import pytest

from nlos_perception.replay.check.clocks import RadarClock
from nlos_perception.replay.check.odometry import Window
from nlos_perception.replay.check.reports import Estimate, RadarReport
from nlos_perception.replay.check.time_offsets import RadarTiming, correct_times


def radar(offset, std, lag=0.05, fields=("x", "y", "doppler")):
    report = RadarReport("radar", "points", "radar", "cloud", fields=list(fields))
    clock = RadarClock(Window(np.zeros(0), 0.0, 0.0, 0.0), None, lag, 0.0)
    return RadarTiming(report, 0.0, clock, Estimate(offset, std) if std else None)


def written(*radars):
    correct_times(radars)
    return [each.report.settings.get("time_offset") for each in radars]


def test_rough_offsets_that_agree_are_sure_together():
    radars = [radar(0.08, 0.04), radar(0.12, 0.04), radar(0.1, 0.04), radar(0, None)]
    assert written(*radars) == [0.1] * 4
    assert radars[0].report.time_offset.std == pytest.approx(0.04 / np.sqrt(3))
    assert "taken to share it" in radars[0].report.not_shown["time_offset"]


def test_a_sure_offset_is_kept():
    assert written(radar(0.09, 0.01), radar(0.11, 0.01)) == [0.09, 0.11]


def test_offsets_that_differ_are_not_mixed():
    assert written(radar(0.0, 0.025), radar(0.0, 0.025), radar(0.12, 0.025)) == [None, None, 0.12]


@pytest.mark.parametrize("difference", [{"lag": 0.15}, {"fields": ("x", "y", "vr")}])
def test_another_sort_of_radar_borrows_nothing(difference):
    other = radar(0.05, 0.06, **difference)
    assert written(radar(0.1, 0.01), radar(0.1, 0.01), other) == [0.1, 0.1, None]
