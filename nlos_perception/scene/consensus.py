"""How much a set of points says about the static world, when traffic could say otherwise."""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask
from nlos_perception.scene.ego_velocity import (
    STATIC_GATE,
    EgoVelocityFit,
    doppler_residuals,
    fit_ego_velocity,
)
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan

_ODOMETRY_ERROR = 0.25  # m/s RMS
_ODOMETRY_SHARE = 0.02  # of the speed
_CELL = 4.0  # m, about the length of a car
_LONGEST_VEHICLE = 19.0  # m. An articulated bus or a lorry with a trailer may be 18.75 m long.
_MIN_LANDMARKS = 5  # Any two points fit some velocity, and a few more may do so by chance.
_ANY_VELOCITY = 60.0**2 * np.eye(2)  # (m/s)^2. It allows for a Doppler in km/h.


def odometry_std(velocity: complex) -> float:
    """The standard deviation (m/s) that is assumed of a velocity from odometry."""
    return float(np.hypot(_ODOMETRY_ERROR, _ODOMETRY_SHARE * abs(velocity)))


def static_points(scan: PlanarScan, velocity: complex, velocity_std: float | None = None) -> Mask:
    """The points whose Doppler is that of a static thing, if the radar has this velocity."""
    errors = scan.errors[:, AZIMUTH:]
    residuals, std = doppler_residuals(scan.directions, scan.doppler, errors, velocity)
    return np.asarray(
        np.abs(residuals) < STATIC_GATE * np.hypot(std, velocity_std or odometry_std(velocity))
    )


def free_fit(scan: PlanarScan, start: complex) -> EgoVelocityFit:
    """The velocity that most points agree on, however far it is from ``start``."""
    errors = scan.errors[:, AZIMUTH:]
    return fit_ego_velocity(scan.directions, scan.doppler, errors, start, _ANY_VELOCITY)


def landmarks(scan: PlanarScan, points: Mask) -> int:
    """The number of separate places among the points, so that one large vehicle counts for few."""
    return len(np.unique(cell_numbers(scan.rays[points])))


def cell_numbers(rays: Complex) -> Integer:
    """A number for each point (m), which it shares with those in the same cell of a coarse grid."""
    return np.asarray(np.floor(rays.real / _CELL) * 2**16 + np.floor(rays.imag / _CELL), int)


def is_landscape(scan: PlanarScan, points: Mask) -> bool:
    """Whether the points are too many and too far apart to lie on one vehicle."""
    if landmarks(scan, points) < _MIN_LANDMARKS:
        return False
    rays = scan.rays[points]
    return bool(np.hypot(np.ptp(rays.real), np.ptp(rays.imag)) > _LONGEST_VEHICLE)
