"""Names the mistake that makes a radar's velocity by Doppler differ from its true velocity."""

import cmath
import math

from nlos_perception.core.arrays import wrap
from nlos_perception.core.status import Fault
from nlos_perception.scene.radar_settings import DOPPLER_UNITS

STANDING = 0.7  # m/s
REVERSED = "doppler_sign"
ODOMETRY_STANDS = "odometry_stands"
_SAME_DIRECTION = math.radians(12)
_SAME_SPEED = 0.12  # The relative difference that scan matching or worn tyres can explain.


def diagnose(by_doppler: complex, true: complex, witness: str, mount_yaw: float) -> Fault:
    """Both velocities (m/s) are on the vehicle's axes. ``witness`` says where the true one is from."""
    if abs(true) < STANDING:
        return Fault(
            ODOMETRY_STANDS,
            f"its Doppler shows {abs(by_doppler):.1f} m/s while {witness} shows the vehicle "
            "standing: the odometry is frozen, or the wheels are stuck",
        )
    ratio = by_doppler / true
    if abs(ratio) < _SAME_SPEED:
        return Fault(
            "doppler_compensated",
            f"static things have no Doppler although {witness} shows {abs(true):.1f} m/s: Doppler "
            "is compensated for the vehicle's motion; set compensated for this radar",
        )
    angle = cmath.phase(ratio)
    if abs(angle) > math.pi - _SAME_DIRECTION:
        return Fault(
            REVERSED,
            f"Doppler has the opposite sign to the motion in {witness}: check doppler_sign",
        )
    if abs(angle) > _SAME_DIRECTION or abs(abs(ratio) - 1) < _SAME_SPEED:
        return misturned(angle, mount_yaw)
    for unit, size in DOPPLER_UNITS.items():
        if abs(abs(ratio) * size - 1) < _SAME_SPEED:
            return Fault(
                "doppler_unit", f"Doppler seems to be in {unit}: set doppler_unit for this radar"
            )
    return Fault(
        "speed_mismatch",
        f"its Doppler shows {abs(by_doppler):.1f} m/s while {witness} shows {abs(true):.1f} m/s: "
        "check the odometry, the unit of Doppler, and whether Doppler folds (max_speed)",
    )


def misturned(angle: float, mount_yaw: float) -> Fault:
    """``angle`` (rad) is that from the true direction of travel to the one that Doppler shows."""
    # Upside down, a radar sees the direction of travel mirrored in its own axis.
    mirrored = abs(wrap(angle - 2 * mount_yaw)) < _SAME_DIRECTION < abs(wrap(2 * mount_yaw))
    if abs(abs(angle) - math.pi / 2) < _SAME_DIRECTION:
        cause = "its mount looks a quarter turn out, as when a driver's y axis points forward (forward_axis)"
    else:
        cause = f"the yaw of its mount looks {abs(math.degrees(angle)):.0f} degrees out"
    if mirrored:
        return Fault(
            "upside_down", f"it seems to be upside down, or else {cause}; check its rotation"
        )
    return Fault("mount_angle", f"{cause}; check its rotation")
