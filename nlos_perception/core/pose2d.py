"""Rigid transforms of the ground plane, whose points are complex numbers."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real


@dataclass(frozen=True)
class Pose2D:
    """The transform p -> rotation * p + translation, where rotation is exp(j yaw).

    As the pose of a frame, it maps points from that frame to its parent.
    """

    rotation: complex = 1
    translation: complex = 0

    @classmethod
    def planar(cls, x: float, y: float, yaw: float) -> "Pose2D":
        return cls(complex(np.cos(yaw), np.sin(yaw)), complex(x, y))

    @classmethod
    def fit(cls, source: Complex, target: Complex, weights: Real | None = None) -> "Pose2D":
        """The transform T that minimises sum w |T(source) - target|^2 over matched points.

        This is the Procrustes problem in the plane. With each set's weighted centroid removed,
        yaw = arg(sum w conj(source) target).
        """
        if weights is None:
            weights = np.ones(len(source))
        weights = weights / weights.sum()
        source_centroid = weights @ source
        target_centroid = weights @ target
        correlation = np.vdot(weights * (source - source_centroid), target - target_centroid)
        rotation = np.exp(1j * np.angle(correlation))
        return cls(complex(rotation), complex(target_centroid - rotation * source_centroid))

    @property
    def values(self) -> Real:
        """The array [x (m), y (m), yaw (rad)]."""
        return np.array([self.translation.real, self.translation.imag, np.angle(self.rotation)])

    def __call__(self, points: Complex) -> Complex:
        return np.asarray(self.rotation * points + self.translation)

    def __matmul__(self, first: "Pose2D") -> "Pose2D":
        """The transform that applies ``first`` and then this one."""
        return Pose2D(
            self.rotation * first.rotation, self.rotation * first.translation + self.translation
        )

    def inverse(self) -> "Pose2D":
        return Pose2D(1 / self.rotation, -self.translation / self.rotation)
