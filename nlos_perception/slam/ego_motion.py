"""What Doppler, the wheels and the way that cars move say about the vehicle's velocity."""

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.plane import to_xy
from nlos_perception.scene.ego_velocity import fit_ego_velocity
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.slam import belief as state
from nlos_perception.slam.belief import FORWARD, LEFTWARD, YAW_RATE, Belief

# What no number of points averages out, such as the body's sway: m/s, and a share of the speed.
_SCAN_ERROR, _SCAN_SHARE = 0.02, 0.003
_SCAN_DISTORTION = 0.01  # rad. Points above or below the radar seem to distort its azimuths.
_WHEEL_SPEED_STD, _WHEEL_TURN_STD = 0.1, 0.08  # m/s and rad/s, of one message that states none


def weigh_doppler(belief: Belief, sweep: PlanarScan) -> Mask:
    """Correct the velocity by one radar's scan, and return which of its points may be still."""
    measured = np.isfinite(sweep.doppler)
    if not measured.any():
        return ~measured
    used, mount = belief.straighten(sweep[measured]), belief.mounts[sweep.sensor]
    forward, leftward, yaw_rate = belief.mean[state.TWIST]
    expected = complex(forward, leftward) + 1j * yaw_rate * sweep.origin
    # A scan measures the radar's velocity, which the mount's yaw turns, and the other distortions.
    slopes = np.eye(len(mount) + 1, len(mount) + 3, 2)
    slopes[:2, :4] = to_xy([1, 1j, 1j * sweep.origin, -1j * expected]).T
    rows = belief.rows([FORWARD, LEFTWARD, YAW_RATE, *mount], slopes)
    speed_floor = np.hypot(_SCAN_ERROR, _SCAN_SHARE * abs(expected))
    floor = np.diag(np.square([speed_floor] * 2 + [_SCAN_DISTORTION] * (len(mount) - 1)))
    doubt = rows[:2] @ belief.covariance @ rows[:2].T + floor[:2, :2]
    fit = fit_ego_velocity(used.directions, used.doppler, used.errors[:, 1:], expected, doubt)

    turned = np.conj(used.directions)
    bending = (turned * fit.velocity).imag[:, None] * state.distortions(used.azimuths)[:, 1:]
    each = -np.column_stack([to_xy(used.directions), bending])
    weighted = each.T * fit.weights
    alone = np.linalg.inv(weighted @ each + 1e-4 * np.eye(len(floor)))
    whiten = np.linalg.inv(np.linalg.cholesky(alone + floor))
    belief.correct(
        whiten @ rows, whiten @ alone @ weighted @ (used.doppler + (turned * expected).real)
    )
    still = ~measured
    still[measured] = fit.static
    return still


def weigh_rolling(belief: Belief, duration: float, sideslip: float) -> None:
    """A car goes where its rear wheels point, but for the slip that cornering asks of the tyres."""
    forward, leftward, yaw_rate = belief.mean[state.TWIST]
    lever = belief.mean[state.PIVOT] + belief.mean[state.SLIP] * forward**2
    # In a straight line, noise in the yaw rate would pass for evidence about the lever.
    turning = yaw_rate if yaw_rate**2 > 16 * belief.covariance[YAW_RATE, YAW_RATE] else 0.0
    rows = belief.rows(
        [LEFTWARD, YAW_RATE, state.PIVOT, state.SLIP],
        [[1, -lever, -turning, -turning * forward**2]],
    )
    noise = sideslip / np.sqrt(np.clip(duration, 1e-4, 1))  # The same weight at any rate of scans.
    belief.correct(rows / noise, np.array([lever * yaw_rate - leftward]) / noise)


def weigh_wheels(belief: Belief, twist: Real, covariance: Real) -> None:
    """Speed and yaw rate from the vehicle, whose scale and bias are learnt from the radars."""
    forward, _, yaw_rate = belief.mean[state.TWIST]
    columns = [
        state.WHEEL_SCALE,
        state.WHEEL_TURN_SCALE,
        state.WHEEL_CURVATURE,
        state.WHEEL_TURN_BIAS,
    ]
    scale, turn_scale, curvature, bias = belief.mean[columns]
    expected = [(1 + scale) * forward, (1 + turn_scale) * yaw_rate + curvature * forward + bias]
    rows = belief.rows(
        [FORWARD, YAW_RATE, *columns],
        [[1 + scale, 0, forward, 0, 0, 0], [curvature, 1 + turn_scale, 0, yaw_rate, forward, 1]],
    )
    stated = covariance.diagonal()[[0, 2]]
    noise = np.sqrt(np.where(stated > 0, stated, np.square([_WHEEL_SPEED_STD, _WHEEL_TURN_STD])))
    belief.correct(rows / noise[:, None], (twist[[0, 2]] - expected) / noise)
