"""The odometry's extended Kalman filter (EKF): its state, its motion model and its update.

The measurement models are in `velocity_updates`, `local_map` and `network`. Points and vectors of
the plane are complex numbers, so a product with j turns them to the left by a right angle.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_xy
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.scene.planar_scan import PlanarScan

MAX_RADARS = 10
MAX_LANDMARKS = 96
AZIMUTH_TERMS = 4  # Coefficients in the polynomial of one radar's azimuth error.

# The indices of the state vector.
X = 0  # m, in the odometry frame
Y = 1  # m
YAW = 2  # rad
FORWARD = 3  # m/s, on the vehicle's axes
LEFTWARD = 4  # m/s
YAW_RATE = 5  # rad/s
ACCELERATION = 6  # m/s^2, forward
AXLE_OFFSET = 7  # m by which the vehicle's origin is ahead of its rear axle
TYRE_SLIP = 8  # s^2/m: the growth of that offset with the square of the speed
WHEEL_SPEED_SCALE = 9  # The relative error of the wheel odometry's speed.
WHEEL_YAW_SCALE = 10  # The relative error of its yaw rate.
WHEEL_CURVATURE = 11  # rad/m: the part of its yaw rate's error that grows with speed
WHEEL_YAW_BIAS = 12  # rad/s
AZIMUTH_ERRORS = 13  # rad. From here on, the coefficients of each radar in turn.
LANDMARKS = AZIMUTH_ERRORS + AZIMUTH_TERMS * MAX_RADARS  # m. From here on, x and y of each.
STATE_SIZE = LANDMARKS + 2 * MAX_LANDMARKS

POSITION = slice(X, Y + 1)
POSE = slice(X, YAW + 1)
TWIST = slice(FORWARD, YAW_RATE + 1)
_MOTION_SIZE = ACCELERATION + 1
_MOTION = slice(_MOTION_SIZE)  # The states that the motion model changes.

_INITIAL_STD = {
    FORWARD: 20.0,
    LEFTWARD: 2.0,
    YAW_RATE: 0.3,
    ACCELERATION: 1.0,
    AXLE_OFFSET: 0.5,
    TYRE_SLIP: 0.005,
    WHEEL_SPEED_SCALE: 0.03,
    WHEEL_YAW_SCALE: 0.05,
    WHEEL_CURVATURE: 0.003,
    WHEEL_YAW_BIAS: 0.003,
}
_RELATIVE_TERM_STD = np.array([1, 0.5, 0.15, 0.15])  # Relative to that of the mounting yaw.
_RESET_SPEED_STD = 0.3  # m/s

_MAX_STEP = 0.1  # s. A longer prediction is made in steps.
_MAX_PREDICTION = 10.0  # s. The motion model says nothing useful beyond this.
_ACCELERATION_TIME_CONSTANT = 1.5  # s

# Process noise: the standard deviation that each state's random walk reaches in one second.
_FORWARD_NOISE = 0.3  # m/s
_LEFTWARD_NOISE = 0.3  # m/s
_ACCELERATION_NOISE = 1.5  # m/s^2
_YAW_RATE_NOISE = 0.3  # rad/s, at low speed
_CORNERING_NOISE = 2.0  # m/s^2 of lateral acceleration. It limits the yaw rate's noise at speed.
_AZIMUTH_ERROR_NOISE = 2e-5  # rad


def azimuth_error_basis(azimuths: Real) -> Real:
    """The Legendre polynomials L_0 to L_3 (point, term) of azimuths in rad.

    A radar's azimuth a is corrected by adding sum_k c_k L_k(a), so c_0 is the error of its mounting
    yaw. The polynomials are orthogonal from -1 to 1 rad, and are held constant beyond 1.3 rad.
    """
    x = np.clip(azimuths, -1.3, 1.3)
    return np.column_stack([np.ones_like(x), x, 1.5 * x**2 - 0.5, 2.5 * x**3 - 1.5 * x])


def landmark_indices(slots: Integer) -> Integer:
    """The indices (slot, 2) in the state of these landmarks' x and y."""
    return np.asarray(np.add.outer(LANDMARKS + 2 * slots, [0, 1]))


def full_jacobian(columns: Integer | list[int], derivatives: Real | list[list[float]]) -> Real:
    """A Jacobian (..., state) with the derivatives (..., n) in n columns, and zeros elsewhere."""
    values = np.asarray(derivatives)
    jacobian = np.zeros((*values.shape[:-1], STATE_SIZE))
    np.put_along_axis(jacobian, np.broadcast_to(columns, values.shape), values, axis=-1)
    return jacobian


class OdometryEkf:
    """The mean x and covariance P of the vehicle's motion, its calibration and nearby landmarks."""

    def __init__(self) -> None:
        std = np.zeros(STATE_SIZE)
        std[list(_INITIAL_STD)] = list(_INITIAL_STD.values())
        self.mean: Real = np.zeros(STATE_SIZE)
        self.covariance: Real = np.diag(std**2)
        self.radar_indices: dict[str, Integer] = {}  # Where each radar's azimuth errors are in x.

    @property
    def pose(self) -> Pose2D:
        """The vehicle in the odometry frame."""
        return Pose2D.planar(*self.mean[POSE])

    @property
    def landmarks(self) -> Complex:
        """Positions (slot,) in the odometry frame. Writing to this view changes the state."""
        return self.mean[LANDMARKS:].view(complex)

    def add_radar(self, sensor: str, mount_std: float) -> None:
        """Begin to estimate a radar's azimuth error. ``mount_std`` (rad) is its mounting yaw's."""
        if len(self.radar_indices) == MAX_RADARS:
            raise InputError(f"'{sensor}' is one radar more than the limit of {MAX_RADARS}")
        first = AZIMUTH_ERRORS + AZIMUTH_TERMS * len(self.radar_indices)
        indices = first + np.arange(AZIMUTH_TERMS)
        self.radar_indices[sensor] = indices
        self.covariance[indices, indices] = (mount_std * _RELATIVE_TERM_STD) ** 2

    def reset_speed(self, forward: float) -> None:
        """Start the velocity and the acceleration again, from a rough forward speed in m/s."""
        others = [LEFTWARD, YAW_RATE, ACCELERATION]
        states = [FORWARD, *others]
        std = [_RESET_SPEED_STD] + [_INITIAL_STD[state] for state in others]
        self.mean[FORWARD] = forward
        self.mean[others] = 0
        self.covariance[states] = 0
        self.covariance[:, states] = 0
        self.covariance[states, states] = np.square(std)

    def correct_azimuths(self, scan: PlanarScan) -> PlanarScan:
        """The scan with its rays turned to remove the radar's estimated azimuth error."""
        coefficients = self.mean[self.radar_indices[scan.sensor]]
        turn = np.exp(1j * azimuth_error_basis(scan.azimuths) @ coefficients)
        return replace(scan, rays=scan.rays * turn, directions=scan.directions * turn)

    def predict(self, duration: float) -> None:
        """Apply the motion model for ``duration`` seconds, which is negative for a late scan."""
        duration = min(duration, _MAX_PREDICTION)
        steps = int(np.ceil(abs(duration) / _MAX_STEP))
        for _ in range(steps):
            jacobian = self._predict_mean(duration / steps)
            self._predict_covariance(jacobian, duration / steps)

    def update(self, jacobian: Real, innovation: Real) -> None:
        """The Kalman update, for measurements that have been whitened to unit noise.

        With the Jacobian H (measurement, state) and the innovation y = z - h(x) (measurement,):

            L L' = H P H' + I,    W = L^-1 H P,    x <- x + W' L^-1 y,    P <- P - W' W.

        This equals the usual form with the gain K = W' L^-1, and keeps P symmetric.
        """
        cross_covariance = jacobian @ self.covariance
        innovation_covariance = cross_covariance @ jacobian.T + np.eye(len(jacobian))
        factor = cholesky(innovation_covariance, lower=True, check_finite=False)
        both = np.column_stack([cross_covariance, innovation])
        solved = solve_triangular(factor, both, lower=True, check_finite=False)
        scaled_gain = np.ascontiguousarray(solved[:, :-1])
        scaled_innovation = solved[:, -1]
        self.mean += scaled_innovation @ scaled_gain
        self.covariance -= scaled_gain.T @ scaled_gain

    def anchor_to(self, slots: Integer) -> None:
        """Make the covariance relative to these landmarks, by removing the error that all share.

        Otherwise every correction to a radar's yaw would swing the vehicle about its distant start.
        With G from `_rigid_motion_jacobian`, and the subscript a for the anchors' states:

            A = (G_a' P_aa^-1 G_a)^-1 G_a' P_aa^-1,    T e = e - G A e_a,    P <- T P T'.

        A e_a is the least-squares rigid motion in the anchors' error e_a.
        """
        rigid = self._rigid_motion_jacobian()
        anchors = landmark_indices(slots).ravel()
        anchor_covariance = self.covariance[np.ix_(anchors, anchors)]
        weighted = np.linalg.solve(anchor_covariance, rigid[:, anchors].T).T
        rigid_fit = np.linalg.solve(weighted @ rigid[:, anchors].T, weighted)
        self.covariance -= rigid.T @ (rigid_fit @ self.covariance[anchors])
        self.covariance -= (self.covariance[:, anchors] @ rigid_fit.T) @ rigid
        self.covariance[anchors, anchors] += 1e-8  # The projection leaves P_aa singular.
        self.covariance = (self.covariance + self.covariance.T) / 2

    def _rigid_motion_jacobian(self) -> Real:
        """G' (3, state): the state's change as all shifts in x or y, or turns about the vehicle."""
        points = np.r_[self.pose.translation, self.landmarks]
        along_x = np.ones_like(points)
        along_y = np.full_like(points, 1j)
        about_vehicle = 1j * (points - points[0])
        displacements = to_xy([along_x, along_y, about_vehicle])  # (3, point, 2)
        jacobian = np.zeros((3, STATE_SIZE))
        jacobian[:, POSITION] = displacements[:, 0]
        jacobian[2, YAW] = 1
        jacobian[:, LANDMARKS:] = displacements[:, 1:].reshape(3, -1)
        return jacobian

    def _predict_mean(self, dt: float) -> Real:
        """Move at a constant yaw rate w with a decaying acceleration a, and return the Jacobian F.

        With the position p, the forward speed u and the leftward speed v:

            p <- p + exp(j (yaw + w dt / 2)) (u + a dt / 2 + j v) dt,
            yaw <- yaw + w dt,    u <- u + a dt,    a <- a exp(-|dt| / time constant).
        """
        mean = self.mean
        heading = np.exp(1j * (mean[YAW] + mean[YAW_RATE] * dt / 2))
        velocity = complex(mean[FORWARD] + mean[ACCELERATION] * dt / 2, mean[LEFTWARD])
        displacement = heading * velocity * dt
        decay = np.exp(-abs(dt) / _ACCELERATION_TIME_CONSTANT)

        position_derivatives = [
            1j * displacement,  # YAW
            heading * dt,  # FORWARD
            1j * heading * dt,  # LEFTWARD
            0.5j * displacement * dt,  # YAW_RATE
            heading * dt**2 / 2,  # ACCELERATION
        ]
        jacobian = np.eye(_MOTION_SIZE)
        jacobian[POSITION, YAW:] = to_xy(position_derivatives).T
        jacobian[YAW, YAW_RATE] = dt
        jacobian[FORWARD, ACCELERATION] = dt
        jacobian[ACCELERATION, ACCELERATION] = decay

        change = np.zeros(_MOTION_SIZE)
        change[X] = displacement.real
        change[Y] = displacement.imag
        change[YAW] = mean[YAW_RATE] * dt
        change[FORWARD] = mean[ACCELERATION] * dt
        mean[_MOTION] += change
        mean[ACCELERATION] *= decay
        return jacobian

    def _predict_covariance(self, jacobian: Real, dt: float) -> None:
        """P <- F P F' + (Q + 4 M Q M' + F Q F') / 6, where M = (F + I) / 2.

        That is Simpson's rule for the process noise Q, which enters all through the step.
        """
        speed = max(abs(self.mean[FORWARD]), 1)
        std = np.zeros(_MOTION_SIZE)
        std[FORWARD] = _FORWARD_NOISE
        std[LEFTWARD] = _LEFTWARD_NOISE
        std[YAW_RATE] = min(_YAW_RATE_NOISE, _CORNERING_NOISE / speed)
        std[ACCELERATION] = _ACCELERATION_NOISE
        noise = np.diag(np.square(std) * abs(dt))
        halfway = (jacobian + np.eye(_MOTION_SIZE)) / 2
        process_noise = (
            noise + 4 * halfway @ noise @ halfway.T + jacobian @ noise @ jacobian.T
        ) / 6

        covariance = self.covariance
        covariance[_MOTION] = jacobian @ covariance[_MOTION]
        covariance[:, _MOTION] = covariance[:, _MOTION] @ jacobian.T
        covariance[_MOTION, _MOTION] += process_noise
        terms = AZIMUTH_ERRORS + np.arange(AZIMUTH_TERMS * len(self.radar_indices))
        covariance[terms, terms] += _AZIMUTH_ERROR_NOISE**2 * abs(dt)
