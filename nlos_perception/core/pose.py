"""Rigid transforms in three dimensions."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError


def check_rigid(translation: ArrayLike, xyzw: ArrayLike) -> None:
    """Raise unless the translation (m) is finite, and the quaternion is nearly of unit length."""
    if not ((np.abs(translation) < 1e8).all() and 0.9 < math.hypot(*np.ravel(xyzw)) < 1.1):
        raise InputError(f"not a rigid transform: translation {translation!s}, quaternion {xyzw!s}")


@dataclass(frozen=True, eq=False)
class Pose:
    """Where a child frame lies in its parent; it maps the child's coordinates to the parent's."""

    translation: Real = field(default_factory=lambda: np.zeros(3))  # m
    rotation: Real = field(default_factory=lambda: np.eye(3))

    @classmethod
    def planar(cls, x: float, y: float, yaw: float, z: float = 0.0) -> Pose:
        cos, sin = np.cos(yaw), np.sin(yaw)
        rotation = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        return cls(np.array([x, y, z], float), rotation)

    @classmethod
    def from_euler(cls, translation: ArrayLike, roll_pitch_yaw: ArrayLike) -> Pose:
        rotation = Rotation.from_euler("xyz", roll_pitch_yaw)
        return cls(np.array(translation, float), rotation.as_matrix())

    @classmethod
    def from_quaternion(cls, translation: ArrayLike, xyzw: ArrayLike) -> Pose:
        check_rigid(translation, xyzw)
        return cls(np.array(translation, float), Rotation.from_quat(xyzw).as_matrix())

    @property
    def quaternion(self) -> Real:
        """The rotation as (x, y, z, w)."""
        if self._is_level:
            return np.array([0.0, 0.0, np.sin(self.yaw / 2), np.cos(self.yaw / 2)])
        return np.asarray(Rotation.from_matrix(self.rotation).as_quat())

    @property
    def yaw(self) -> float:
        return float(np.arctan2(self.rotation[1, 0], self.rotation[0, 0]))

    @property
    def _is_level(self) -> bool:
        """The usual case, in which a closed form is ten times as fast."""
        return bool(self.rotation[2, 2] > 1 - 1e-14)

    def __matmul__(self, child: Pose) -> Pose:
        translation = self.rotation @ child.translation + self.translation
        return Pose(translation, self.rotation @ child.rotation)

    def inverse(self) -> Pose:
        return Pose(-self.rotation.T @ self.translation, self.rotation.T)

    def apply(self, points: ArrayLike) -> Real:
        """Points (..., 3) of the child frame, in the parent."""
        return self.rotate(points) + self.translation

    def rotate(self, vectors: ArrayLike) -> Real:
        """Directions or velocities (..., 3) of the child frame, in the parent."""
        return np.asarray(np.asarray(vectors) @ self.rotation.T)

    def interpolate(self, other: Pose, fraction: float) -> Pose:
        """Move towards ``other`` along a straight line and the shortest rotation."""
        step = Pose(rotation=self.rotation.T @ other.rotation)
        if step._is_level:
            turn = Pose.planar(0, 0, fraction * step.yaw).rotation
        else:
            turn = Rotation.from_rotvec(
                fraction * Rotation.from_matrix(step.rotation).as_rotvec()
            ).as_matrix()
        return Pose(
            self.translation + fraction * (other.translation - self.translation),
            self.rotation @ turn,
        )
