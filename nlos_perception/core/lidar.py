"""What a lidar measures. These records are no radar's, and no stage takes them for one."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.plane import to_xyz


@dataclass(frozen=True, eq=False)
class LidarCloud:
    stamp: float
    frame: str
    positions: Real  # (point, 3) m


@dataclass(frozen=True, eq=False)
class LidarScan:
    """One plane of beams, anticlockwise about the frame's z axis."""

    stamp: float
    frame: str
    angle_min: float  # rad, of the first beam
    angle_increment: float  # rad
    ranges: Real  # (beam,) m; NaN where there is no return

    @property
    def positions(self) -> Real:
        """Those of the returns (point, 3), in m."""
        beams = np.flatnonzero(np.isfinite(self.ranges))
        angles = self.angle_min + self.angle_increment * beams
        return to_xyz(self.ranges[beams] * np.exp(1j * angles))
