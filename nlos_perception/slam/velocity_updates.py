"""EKF updates of the vehicle's velocity: from Doppler, from the wheels, and from how a car moves.

In the equations, u is the forward speed, v the leftward speed and w the yaw rate.
"""

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.plane import to_xy
from nlos_perception.scene.ego_velocity import fit_ego_velocity
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan
from nlos_perception.slam.ekf import (
    AXLE_OFFSET,
    AZIMUTH_TERMS,
    FORWARD,
    LEFTWARD,
    TWIST,
    TYRE_SLIP,
    WHEEL_CURVATURE,
    WHEEL_SPEED_SCALE,
    WHEEL_YAW_BIAS,
    WHEEL_YAW_SCALE,
    YAW_RATE,
    OdometryEkf,
    azimuth_error_basis,
    full_jacobian,
)

# A scan measures its radar's velocity (x, y), and the azimuth error's terms after the first.
_HIGHER_TERMS = AZIMUTH_TERMS - 1
_SCAN_MEASUREMENTS = 2 + _HIGHER_TERMS
_VELOCITY = slice(2)

# Errors of a whole scan, such as the body's sway, which no number of points averages out.
_SCAN_VELOCITY_STD = 0.02  # m/s
_SCAN_RELATIVE_STD = 0.003  # As a share of the speed.
_SCAN_AZIMUTH_STD = 0.01  # rad. Points above or below the radar seem to distort its azimuths.

# These apply to a message of wheel odometry that states no covariance.
_WHEEL_SPEED_STD = 0.1  # m/s
_WHEEL_YAW_RATE_STD = 0.08  # rad/s


def update_with_doppler(ekf: OdometryEkf, scan: PlanarScan) -> Mask:
    """Update the EKF with one scan's Doppler, and return which of its points may be static.

    A radar at r on the vehicle moves at s = u + j v + j w r, and a static point in the direction
    e_i has the Doppler d_i = -e_i . s. A robust fit gives each point a weight. Weighted least
    squares then reduces the residuals d_i + e_i . s to one innovation of five values,

        y = C J' W (residuals),    C = (J' W J)^-1,

    where J holds the derivatives of d_i by s and by the higher terms of the azimuth error. The
    noise of y is C plus the errors of the whole scan. A point without Doppler may be static.
    """
    has_doppler = np.isfinite(scan.doppler)
    may_be_static = ~has_doppler
    if not has_doppler.any():
        return may_be_static
    scan = ekf.correct_azimuths(scan[has_doppler])
    forward, leftward, yaw_rate = ekf.mean[TWIST]
    predicted = complex(forward, leftward) + 1j * yaw_rate * scan.origin
    jacobian = _scan_jacobian(ekf, scan, predicted)
    scan_noise = _scan_noise(abs(predicted))

    # Find the static points, with the predicted velocity as the prior.
    prior_covariance = jacobian[_VELOCITY] @ ekf.covariance @ jacobian[_VELOCITY].T
    prior_covariance += scan_noise[_VELOCITY, _VELOCITY]
    fit = fit_ego_velocity(
        scan.directions, scan.doppler, scan.errors[:, AZIMUTH:], predicted, prior_covariance
    )

    # A product with this has the part along the ray as real, and that across it as imaginary.
    to_ray_axes = np.conj(scan.directions)
    residuals = scan.doppler + (to_ray_axes * predicted).real
    speed_across_ray = (to_ray_axes * fit.velocity).imag
    by_higher_terms = speed_across_ray[:, None] * azimuth_error_basis(scan.azimuths)[:, 1:]
    point_jacobian = -np.column_stack([to_xy(scan.directions), by_higher_terms])
    weighted = point_jacobian.T * fit.weights
    regularisation = 1e-4 * np.eye(_SCAN_MEASUREMENTS)  # A scan may have too few points.
    fit_covariance = np.linalg.inv(weighted @ point_jacobian + regularisation)

    whiten = np.linalg.inv(np.linalg.cholesky(fit_covariance + scan_noise))
    ekf.update(whiten @ jacobian, whiten @ fit_covariance @ weighted @ residuals)
    may_be_static[has_doppler] = fit.static
    return may_be_static


def update_with_nonholonomic_constraint(ekf: OdometryEkf, duration: float, sideslip: float) -> None:
    """Tell the EKF that a car goes where its rear wheels point, apart from the tyres' slip.

    The pseudo-measurement is 0 = v - w (AXLE_OFFSET + TYRE_SLIP u^2). Its standard deviation is
    ``sideslip`` (m/s) over one second. That is scaled to ``duration`` (s), so that the constraint
    has the same weight at any rate of scans.
    """
    forward, leftward, yaw_rate = ekf.mean[TWIST]
    lever_arm = ekf.mean[AXLE_OFFSET] + ekf.mean[TYRE_SLIP] * forward**2
    # On a straight road, noise in the yaw rate would pass for evidence about the lever arm.
    is_turning = yaw_rate**2 > 4**2 * ekf.covariance[YAW_RATE, YAW_RATE]
    turn_rate = yaw_rate if is_turning else 0.0
    jacobian = full_jacobian(
        [LEFTWARD, YAW_RATE, AXLE_OFFSET, TYRE_SLIP],
        [[1, -lever_arm, -turn_rate, -turn_rate * forward**2]],
    )
    innovation = np.array([lever_arm * yaw_rate - leftward])
    std = sideslip / np.sqrt(np.clip(duration, 1e-4, 1))
    ekf.update(jacobian / std, innovation / std)


def update_with_wheels(ekf: OdometryEkf, twist: Real, covariance: Real) -> None:
    """Update the EKF with wheel odometry: its twist (u, v, w) and the covariance (3, 3) of that.

    The radars make the wheels' four calibration states observable. The wheels' v is not used.

        measured u = (1 + speed scale) u,
        measured w = (1 + yaw scale) w + curvature u + bias.
    """
    forward, _, yaw_rate = ekf.mean[TWIST]
    calibration = [WHEEL_SPEED_SCALE, WHEEL_YAW_SCALE, WHEEL_CURVATURE, WHEEL_YAW_BIAS]
    speed_scale, yaw_scale, curvature, bias = ekf.mean[calibration]
    predicted = [
        (1 + speed_scale) * forward,
        (1 + yaw_scale) * yaw_rate + curvature * forward + bias,
    ]
    jacobian = full_jacobian(
        [FORWARD, YAW_RATE, *calibration],
        [
            [1 + speed_scale, 0, forward, 0, 0, 0],
            [curvature, 1 + yaw_scale, 0, yaw_rate, forward, 1],
        ],
    )
    speed_and_yaw_rate = [0, 2]
    innovation = twist[speed_and_yaw_rate] - predicted
    stated_variances = covariance.diagonal()[speed_and_yaw_rate]
    default_variances = np.square([_WHEEL_SPEED_STD, _WHEEL_YAW_RATE_STD])
    std = np.sqrt(np.where(stated_variances > 0, stated_variances, default_variances))
    ekf.update(jacobian / std[:, None], innovation / std)


def _scan_jacobian(ekf: OdometryEkf, scan: PlanarScan, radar_velocity: complex) -> Real:
    """The Jacobian (5, state) of what a scan measures."""
    velocity_derivatives = [
        1,  # FORWARD
        1j,  # LEFTWARD
        1j * scan.origin,  # YAW_RATE
        -1j * radar_velocity,  # An error of the mounting yaw turns the measured velocity.
    ]
    columns = [FORWARD, LEFTWARD, YAW_RATE, *ekf.radar_indices[scan.sensor]]
    derivatives = np.zeros((_SCAN_MEASUREMENTS, len(columns)))
    derivatives[_VELOCITY, :-_HIGHER_TERMS] = to_xy(velocity_derivatives).T
    derivatives[-_HIGHER_TERMS:, -_HIGHER_TERMS:] = np.eye(_HIGHER_TERMS)
    return full_jacobian(columns, derivatives)


def _scan_noise(speed: float) -> Real:
    """The covariance (5, 5) of the errors that all the points of a scan share."""
    std = np.full(_SCAN_MEASUREMENTS, _SCAN_AZIMUTH_STD)
    std[_VELOCITY] = np.hypot(_SCAN_VELOCITY_STD, _SCAN_RELATIVE_STD * speed)
    return np.diag(np.square(std))
