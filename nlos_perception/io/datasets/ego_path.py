"""The vehicle's path, as a data set gives it."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.pose import Pose

# s. A set pairs each scan with its nearest pose, so the first or last scan may lie just outside the
# path. In this time, even 8 m/s^2 of braking takes a vehicle only 4 cm from a straight-line guess.
_MAX_EXTRAPOLATION = 0.1


@dataclass(frozen=True, eq=False)
class EgoPath:
    """The pose of ``base_link`` on the ground plane of the set's world."""

    stamps: Real  # (pose,) s, rising
    values: Real  # (pose, 3) x and y in m, and yaw in rad without jumps of a whole turn

    @classmethod
    def of(cls, stamps: Real, x: Real, y: Real, yaw: Real) -> "EgoPath":
        """The poses may be in any order. Of those with the same stamp, the first counts."""
        rows = np.column_stack([stamps, x, y, yaw]).astype(float)
        if not len(rows):
            raise InputError("it has no pose of the vehicle")
        if not (np.abs(rows[:, 1:]) < 1e8).all() or not np.isfinite(rows[:, 0]).all():
            raise InputError("a pose of the vehicle is missing, or is not a finite number")
        stamps, first = np.unique(rows[:, 0], return_index=True)
        values = rows[first, 1:]
        values[:, 2] = np.unwrap(values[:, 2])
        return cls(stamps, values)

    @classmethod
    def standing(cls) -> "EgoPath":
        """A vehicle that stays at the origin."""
        return cls(np.zeros(1), np.zeros((1, 3)))

    def at(self, stamp: float) -> Pose | None:
        """The interpolated pose, or None outside the path. A single pose holds for all time."""
        if len(self.stamps) == 1:
            return Pose.planar(*self.values[0])
        if not self.stamps[0] - _MAX_EXTRAPOLATION <= stamp <= self.stamps[-1] + _MAX_EXTRAPOLATION:
            return None
        pair = self._pair_for(stamp)
        start, end = self.stamps[pair]
        first, last = self.values[pair]
        return Pose.planar(*(first + (stamp - start) / (end - start) * (last - first)))

    def _pair_for(self, stamp: float) -> list[int]:
        """The poses on either side. Beyond an end, two that are too far apart to amplify noise."""
        final = len(self.stamps) - 1
        if stamp <= self.stamps[0]:
            inner = int(np.searchsorted(self.stamps, self.stamps[0] + _MAX_EXTRAPOLATION))
            return [0, min(inner, final)]
        if stamp > self.stamps[-1]:
            inner = int(np.searchsorted(self.stamps, self.stamps[-1] - _MAX_EXTRAPOLATION)) - 1
            return [max(inner, 0), final]
        after = int(np.searchsorted(self.stamps, stamp))
        return [after - 1, after]
