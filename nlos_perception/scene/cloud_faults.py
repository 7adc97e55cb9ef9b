"""What can be wrong with a cloud in itself, whatever the vehicle does."""

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.status import Fault

_MOVING = 1.0  # m/s. A radar that removes static clutter may see nothing at a standstill.
_FASTEST = 70.0  # m/s. Most points are static, and no car is faster than this.
_MIN_POINTS = 3


def content_fault(
    cloud: RadarCloud, previous: RadarCloud | None, speed: float | None, max_range: float
) -> Fault | None:
    """``speed`` (m/s) is the vehicle's, or None if it is not known."""
    if previous is not None and cloud.stamp == previous.stamp:
        return Fault("frozen_stamp", f"its stamp has frozen at {cloud.stamp:.3f} s")
    moving = speed is None or speed > _MOVING
    if not len(cloud):
        if cloud.invalid:
            return Fault("invalid_points", "the position of every point is NaN or infinite")
        if moving:
            state = "may be moving" if speed is None else f"moves at {speed:.1f} m/s"
            return Fault(
                "empty", f"its clouds are empty while the vehicle {state}; it may be covered"
            )
        return None
    distance = float(np.median(length(cloud.positions)))
    if distance > 2 * max_range and len(cloud) >= _MIN_POINTS:
        return Fault(
            "position_unit",
            f"its points are about {distance:.0f} m away, so they seem to be in mm or cm: set "
            "position_unit for this radar",
        )
    must_change = (speed or 0) > _MOVING or (np.abs(cloud.doppler) > _MOVING).any()
    if must_change and previous is not None and np.array_equal(cloud.positions, previous.positions):
        return Fault("repeated_scan", "it repeats one scan, with new stamps")
    return None


def doppler_fault(cloud: RadarCloud) -> Fault | None:
    measured = np.abs(cloud.doppler[np.isfinite(cloud.doppler)])
    if len(cloud) and not len(measured):
        return Fault(
            "no_doppler",
            "its clouds have no Doppler, so nothing in them moves: set doppler_field for this radar",
        )
    if len(measured) >= _MIN_POINTS and np.median(measured) > _FASTEST:
        return Fault(
            "doppler_unit",
            f"its Doppler is about {np.median(measured):.0f}, which cannot be m/s: set doppler_unit "
            "for this radar",
        )
    return None
