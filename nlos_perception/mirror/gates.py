"""The region of space in which one mirror image of the vehicle can lie."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Mask, Real, length


@dataclass(frozen=True, eq=False)
class Gate:
    """A vertical cylinder. Positions are in metres from the aperture's centre."""

    centre: Real  # (3,) m
    radius: float  # m
    half_height: float  # m

    @classmethod
    def around(cls, pair: Real) -> "Gate":
        """The gate for one image of the two signature antennas (2, 3).

        They sit at opposite corners, so the circle with them as its diameter contains the vehicle.
        The margin covers the errors of the coarse clock offset and of the antennas' ranges, which
        grow with the square of the distance.
        """
        centre = pair.mean(axis=0)
        diagonal = pair[1] - pair[0]
        margin = 0.55 + 1e-3 * length(centre) ** 2
        radius = float(length(diagonal[:2]) / 2 + margin)
        return cls(centre, radius, half_height=abs(diagonal[2]) / 2 + 0.2)

    @property
    def distance(self) -> float:
        return float(length(self.centre))

    def contains(self, points: Real) -> Mask:
        offsets = points - self.centre
        within_radius = length(offsets[..., :2]) < self.radius
        within_height = np.abs(offsets[..., 2]) < self.half_height
        return np.asarray(within_radius & within_height)

    def polar_bounds(self) -> Real:
        """(2, 3): the lower and the upper bounds of (u, w, range)."""
        nearest = max(self.distance - self.radius, 1.0)
        ranges = np.array([nearest, self.distance + self.radius])

        bearing = np.arctan2(self.centre[0], self.centre[1])
        half_angle = np.arcsin(min(self.radius / self.distance, 1))
        u = np.sin(np.clip(bearing + np.array([-half_angle, half_angle]), -1.3, 1.3))

        heights = self.centre[2] + np.array([-self.half_height, self.half_height])
        w = np.clip(heights[:, None] / ranges, -0.9, 0.9)
        return np.column_stack([u, [w.min(), w.max()], ranges])
