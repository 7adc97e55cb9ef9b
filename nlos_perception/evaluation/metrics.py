"""The GOSPA metric for tracks, and the geometry of boxes seen from above."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.outlines import EGO_CENTRE, EGO_LENGTH, EGO_WIDTH
from nlos_perception.core.pose2d import Pose2D

CUT_OFF = 3.0  # m


def gospa(estimates: Complex, truths: Complex) -> float:
    """The generalised optimal sub-pattern assignment (GOSPA) metric of two sets of positions, in m.

    With p = 2, alpha = 2 and the cut-off c (Rahmathullah, García-Fernández and Svensson, 2017),

        GOSPA^2 = sum of min(distance, c)^2 over the best assignment + c^2 / 2 for each unpaired point.
    """
    costs = np.minimum(np.abs(estimates[:, None] - truths), CUT_OFF) ** 2
    paired_cost = costs[linear_sum_assignment(costs)].sum()
    unpaired = abs(len(estimates) - len(truths))
    return float(np.sqrt(paired_cost + unpaired * CUT_OFF**2 / 2))


@dataclass(frozen=True)
class Box:
    """A rectangle on the ground. With no length and width it is a point."""

    centre: complex  # m
    heading: float = 0.0  # rad
    length: float = 0.0  # m
    width: float = 0.0  # m

    @classmethod
    def of_ego(cls, base_link: Pose2D) -> "Box":
        centre = base_link.translation + EGO_CENTRE * base_link.rotation
        return cls(centre, float(np.angle(base_link.rotation)), EGO_LENGTH, EGO_WIDTH)

    def distances(self, points: Complex | complex) -> Real:
        """From each point to the outline (m), or 0 inside it."""
        local = (points - self.centre) * np.exp(-1j * self.heading)
        beyond_ends = np.maximum(np.abs(local.real) - self.length / 2, 0)
        beyond_sides = np.maximum(np.abs(local.imag) - self.width / 2, 0)
        return np.asarray(np.hypot(beyond_ends, beyond_sides))

    def touches(self, other: "Box", shifts: Complex | complex = 0j) -> Mask:
        """Whether it touches the other box, moved by each shift (m). It is the separating axis test."""
        axes = np.exp(1j * np.array([self.heading, other.heading]))
        axes = np.concatenate([axes, 1j * axes])
        between = np.asarray(other.centre + shifts - self.centre)[..., None]
        gaps = np.abs((between * axes.conj()).real) - self._reach(axes) - other._reach(axes)
        return np.asarray((gaps <= 0).all(axis=-1))

    def as_point(self) -> "Box":
        return replace(self, length=0.0, width=0.0)

    def _reach(self, axes: Complex) -> Real:
        """How far (m) it extends from its centre along each unit vector."""
        local = axes * np.exp(-1j * self.heading)
        return np.asarray((np.abs(local.real) * self.length + np.abs(local.imag) * self.width) / 2)
