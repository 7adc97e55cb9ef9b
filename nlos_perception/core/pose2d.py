"""Rigid transforms of the ground plane, whose points are complex numbers."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real


@dataclass(frozen=True)
class Pose2D:
    """p becomes rotation * p + translation. As a pose, it maps the child frame's points to the parent."""

    rotation: complex = 1
    translation: complex = 0

    @classmethod
    def planar(cls, x: float, y: float, yaw: float) -> "Pose2D":
        return cls(complex(np.cos(yaw), np.sin(yaw)), complex(x, y))

    @classmethod
    def fit(cls, source: Complex, target: Complex, weights: Real | None = None) -> "Pose2D":
        """The least-squares fit to matched points."""
        weights = (
            np.full(len(source), 1 / len(source)) if weights is None else weights / weights.sum()
        )
        before, after = weights @ source, weights @ target
        rotation = np.exp(1j * np.angle(np.vdot(weights * (source - before), target - after)))
        return cls(complex(rotation), complex(after - rotation * before))

    @property
    def values(self) -> Real:
        """x, y and yaw."""
        return np.array([self.translation.real, self.translation.imag, np.angle(self.rotation)])

    def __call__(self, points: Complex) -> Complex:
        return np.asarray(self.rotation * points + self.translation)

    def __matmul__(self, first: "Pose2D") -> "Pose2D":
        return Pose2D(
            self.rotation * first.rotation, self.rotation * first.translation + self.translation
        )

    def inverse(self) -> "Pose2D":
        return Pose2D(1 / self.rotation, -self.translation / self.rotation)
