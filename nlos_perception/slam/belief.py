"""The odometry's Gaussian: the vehicle's motion, its sensors' errors and the nearby landmarks."""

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

# The layout of the state. Speeds are on the vehicle's axes.
X, Y, YAW, FORWARD, LEFTWARD, YAW_RATE, ACCELERATION = range(7)
PIVOT, SLIP = 7, 8  # Leftward speed is yaw rate x (PIVOT + SLIP x speed^2).
WHEEL_SCALE, WHEEL_TURN_SCALE, WHEEL_CURVATURE, WHEEL_TURN_BIAS = range(9, 13)
MOUNTS = 13  # Each radar's error in azimuth, as a polynomial. Its constant is the mount's yaw.
TERMS = 4
LANDMARKS = MOUNTS + TERMS * MAX_RADARS
POSE, TWIST = slice(X, YAW + 1), slice(FORWARD, YAW_RATE + 1)

_PRIOR = {
    FORWARD: 20.0,
    LEFTWARD: 2.0,
    YAW_RATE: 0.3,
    ACCELERATION: 1.0,
    PIVOT: 0.5,
    SLIP: 0.005,
    WHEEL_SCALE: 0.03,
    WHEEL_TURN_SCALE: 0.05,
    WHEEL_CURVATURE: 0.003,
    WHEEL_TURN_BIAS: 0.003,
}
_STEP = 0.1  # s. Longer predictions are made in steps.
_LONGEST = 10.0  # s. Across a longer gap the motion is anybody's guess.
# Random walks of the acceleration and the two speeds, in a second.
_JERK, _SURGE, _SWAY = 1.5, 0.3, 0.3
_ACCELERATION_LIFE = 1.5  # s
# rad/s at a crawl, and m/s^2 at speed, that a second of steering adds
_STEERING, _CORNERING = 0.3, 2.0
_MOUNT_CREEP = 2e-5  # rad in a second
_TERM_SHARES = np.array([1, 0.5, 0.15, 0.15])


def distortions(azimuths: Real) -> Real:
    """The terms (point, TERMS) of a radar's error in azimuth: Legendre's, over one radian each way."""
    x = np.clip(azimuths, -1.3, 1.3)
    return np.column_stack([np.ones_like(x), x, 1.5 * x**2 - 0.5, 2.5 * x**3 - 1.5 * x])


class Belief:
    def __init__(self) -> None:
        size = LANDMARKS + 2 * MAX_LANDMARKS
        self.mean: Real = np.zeros(size)
        spreads = np.zeros(size)
        spreads[list(_PRIOR)] = list(_PRIOR.values())
        self.covariance: Real = np.diag(spreads**2)
        self.mounts: dict[str, Integer] = {}  # Where each radar's errors are in the state.

    @property
    def pose(self) -> Pose2D:
        return Pose2D.planar(*self.mean[POSE])

    @property
    def landmarks(self) -> Complex:
        """A view of the state."""
        return self.mean[LANDMARKS:].view(complex)

    def add_radar(self, sensor: str, mount_std: float) -> None:
        if len(self.mounts) == MAX_RADARS:
            raise InputError(f"'{sensor}' is one radar more than the limit of {MAX_RADARS}")
        terms = self.mounts[sensor] = MOUNTS + TERMS * len(self.mounts) + np.arange(TERMS)
        self.covariance[terms, terms] = (mount_std * _TERM_SHARES) ** 2

    def reset_speed(self, forward: float) -> None:
        """Forget how the vehicle moves, but for this rough speed."""
        states = [FORWARD, LEFTWARD, YAW_RATE, ACCELERATION]
        self.mean[states] = forward, 0, 0, 0
        self.covariance[states] = self.covariance[:, states] = 0
        self.covariance[states, states] = np.square([0.3, *(_PRIOR[each] for each in states[1:])])

    def straighten(self, sweep: PlanarScan) -> PlanarScan:
        """The sweep without its radar's errors, as far as they are known."""
        turn = np.exp(1j * distortions(sweep.azimuths) @ self.mean[self.mounts[sweep.sensor]])
        return replace(sweep, rays=sweep.rays * turn, directions=sweep.directions * turn)

    def predict(self, duration: float) -> None:
        """Drive on along an arc. A negative ``duration`` goes back to meet a late scan."""
        duration = min(duration, _LONGEST)
        count = int(np.ceil(abs(duration) / _STEP))
        for _ in range(count):
            self._advance(duration / count)

    def correct(self, rows: Real, misses: Real) -> None:
        """A Kalman update. ``rows`` (measurement, state) and ``misses`` are scaled to unit noise."""
        cross = rows @ self.covariance
        root = cholesky(cross @ rows.T + np.eye(len(rows)), lower=True, check_finite=False)
        whitened = solve_triangular(
            root, np.column_stack([cross, misses]), lower=True, check_finite=False
        )
        gain = np.ascontiguousarray(whitened[:, :-1])
        self.mean += whitened[:, -1] @ gain
        self.covariance -= gain.T @ gain

    def pin(self, slots: Integer) -> None:
        """Tie the frame to these landmarks: forget the doubt that the whole scene shares.

        Otherwise every correction to a mount would swing the vehicle about its distant start.
        """
        points = np.r_[self.pose.translation, self.landmarks]
        moves = to_xy([np.ones_like(points), np.full_like(points, 1j), 1j * (points - points[0])])
        rigid = np.zeros((3, len(self.mean)))  # How the state changes when the scene moves as one.
        rigid[:, :YAW] = moves[:, 0]
        rigid[2, YAW] = 1
        rigid[:, LANDMARKS:] = moves[:, 1:].reshape(3, -1)
        held: Integer = np.add.outer(LANDMARKS + 2 * slots, [0, 1]).ravel()
        weighted = np.linalg.solve(self.covariance[np.ix_(held, held)], rigid[:, held].T).T
        shared = np.linalg.solve(weighted @ rigid[:, held].T, weighted)
        self.covariance -= rigid.T @ (shared @ self.covariance[held])
        self.covariance -= (self.covariance[:, held] @ shared.T) @ rigid
        self.covariance[held, held] += 1e-8
        self.covariance = (self.covariance + self.covariance.T) / 2

    def rows(self, columns: Integer | list[int], slopes: Real | list[list[float]]) -> Real:
        """Full rows (..., state), from their few slopes (..., n) at the given columns."""
        values = np.asarray(slopes)
        rows = np.zeros((*values.shape[:-1], len(self.mean)))
        np.put_along_axis(rows, np.broadcast_to(columns, values.shape), values, axis=-1)
        return rows

    def _advance(self, step: float) -> None:
        mean, size = self.mean, ACCELERATION + 1
        turn = np.exp(1j * (mean[YAW] + mean[YAW_RATE] * step / 2))
        move = turn * complex(mean[FORWARD] + mean[ACCELERATION] * step / 2, mean[LEFTWARD]) * step
        fade = np.exp(-abs(step) / _ACCELERATION_LIFE)
        slopes = np.eye(size)
        slopes[:YAW, YAW:] = to_xy(
            [1j * move, turn * step, 1j * turn * step, 0.5j * move * step, turn * step**2 / 2]
        ).T
        slopes[YAW, YAW_RATE] = slopes[FORWARD, ACCELERATION] = step
        slopes[ACCELERATION, ACCELERATION] = fade
        mean[:size] += [
            move.real,
            move.imag,
            mean[YAW_RATE] * step,
            mean[ACCELERATION] * step,
            0,
            0,
            0,
        ]
        mean[ACCELERATION] *= fade

        steering = min(_STEERING, _CORNERING / max(abs(mean[FORWARD]), 1))
        noise = np.diag(np.square([0, 0, 0, _SURGE, _SWAY, steering, _JERK]) * abs(step))
        halfway = (slopes + np.eye(size)) / 2
        covariance = self.covariance
        covariance[:size] = slopes @ covariance[:size]
        covariance[:, :size] = covariance[:, :size] @ slopes.T
        # Simpson's rule for noise that enters all through the step.
        covariance[:size, :size] += (
            noise + 4 * halfway @ noise @ halfway.T + slopes @ noise @ slopes.T
        ) / 6
        mounts = np.arange(MOUNTS, MOUNTS + TERMS * len(self.mounts))
        covariance[mounts, mounts] += _MOUNT_CREEP**2 * abs(step)
