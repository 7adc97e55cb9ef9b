"""The space in which each mirror image of the vehicle can lie."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Mask, Real, length


@dataclass(frozen=True, eq=False)
class Gate:
    """An upright cylinder. Positions are from the aperture's centre."""

    centre: Real  # (3,) m
    radius: float
    half_height: float

    @classmethod
    def round(cls, pair: Real) -> "Gate":
        """The signature antennas sit at opposite corners, so their circle holds the vehicle.

        The margin is for the coarse clock, and for their ranges, which worsen with distance.
        """
        centre, diagonal = pair.mean(axis=0), pair[1] - pair[0]
        margin = 0.55 + 1e-3 * length(centre) ** 2
        return cls(centre, float(length(diagonal[:2]) / 2 + margin), abs(diagonal[2]) / 2 + 0.2)

    @property
    def distance(self) -> float:
        return float(length(self.centre))

    def holds(self, points: Real) -> Mask:
        offsets = points - self.centre
        return np.asarray(
            (length(offsets[..., :2]) < self.radius) & (np.abs(offsets[..., 2]) < self.half_height)
        )

    def polar_bounds(self) -> Real:
        """(2, 3): the least and the most of (across, up, range)."""
        nearest = max(self.distance - self.radius, 1.0)
        bearing = np.arctan2(*self.centre[:2])
        swing = np.arcsin(min(self.radius / self.distance, 1))
        across = np.sin(np.clip(bearing + np.array([-swing, swing]), -1.3, 1.3))
        heights = self.centre[2] + np.array([-self.half_height, self.half_height])
        ranges = np.array([nearest, self.distance + self.radius])
        ups = np.clip(heights[:, None] / ranges, -0.9, 0.9)
        return np.column_stack([across, [ups.min(), ups.max()], ranges])
