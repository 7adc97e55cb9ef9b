"""Where a map lies in the odometry's frame, with the uncertainty of that."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.pose2d import Pose2D

# The variances of x, y and yaw that each metre adds. They allow for odometry that is 1 m and half a
# degree out after 100 m.
_DRIFT = np.diag([1.0, 1.0, np.radians(0.5) ** 2]) / 100


@dataclass(frozen=True, eq=False)
class MapPose:
    """Its error is a step (x, y, yaw): a turn of the map about ``pivot``, and then a shift."""

    pose: Pose2D  # From the map's frame to the odometry's.
    covariance: Real  # (3, 3) in m and rad
    pivot: complex  # m, in the odometry's frame

    def stepped(self, step: Real) -> "MapPose":
        turn = complex(np.exp(1j * step[2]))
        shift = self.pivot * (1 - turn) + complex(step[0], step[1])
        return replace(self, pose=Pose2D(turn, shift) @ self.pose)

    def step_to(self, other: "MapPose") -> Real:
        """The step (3,) that gives the other's pose."""
        change = other.pose @ self.pose.inverse()
        shift = change.rotation * self.pivot + change.translation - self.pivot
        return np.array([shift.real, shift.imag, np.angle(change.rotation)])

    def distance_squared(self, other: "MapPose") -> float:
        """The squared Mahalanobis distance to an estimate with the same pivot."""
        step = self.step_to(other)
        return float(step @ np.linalg.solve(self.covariance + other.covariance, step))

    def predicted(self, pivot: complex) -> "MapPose":
        """The estimate once the vehicle has driven to ``pivot``."""
        way = pivot - self.pivot
        transition = np.array([[1, 0, -way.imag], [0, 1, way.real], [0, 0, 1]])
        covariance = transition @ self.covariance @ transition.T + abs(way) * _DRIFT
        return MapPose(self.pose, covariance, pivot)

    def fused(self, newer: "MapPose") -> "MapPose":
        """Two estimates that rest largely on the same walls, so their information must not be added.

        On the axes that make both covariances diagonal, the better of the two is taken. So what a
        corner told of the position along a street is kept, and no wall counts twice.
        """
        ratios, axes = eigh(self.covariance, newer.covariance)
        back = np.linalg.inv(axes.T)
        step = back @ np.where(ratios < 1, axes.T @ newer.step_to(self), 0.0)
        covariance = (back * np.minimum(ratios, 1)) @ back.T
        return replace(newer.stepped(step), covariance=covariance)

    def jacobians(self, points: Complex, directions: Complex) -> Real:
        """How far (..., 3) a step moves these points of the map in these unit directions."""
        by_yaw = (1j * (points - self.pivot) * np.conj(directions)).real
        return np.stack(np.broadcast_arrays(directions.real, directions.imag, by_yaw), axis=-1)
