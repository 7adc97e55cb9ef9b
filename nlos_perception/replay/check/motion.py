"""The vehicle's motion at the times of one radar's samples."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real

ODOMETRY = "odometry"
SCAN_MATCHING = "scan matching"
MOVING = 1.0  # m/s. At less, the noise of Doppler hides the direction of travel.
_CATMULL_ROM = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


@dataclass(frozen=True, eq=False)
class Motion:
    """It is NaN wherever it is not known."""

    source: str
    offsets: Real  # (offset,) s that are added to each sample's stamp, in even steps
    velocities: Complex  # (sample, offset) m/s, of the vehicle's origin on its own axes
    yaw_rates: Real  # (sample, offset) rad/s
    expected_offset: float = 0.0  # s

    def of_radar(self, position: complex, offset: float | None = None) -> Complex:
        """The velocity (sample,) of a radar at this position, on the vehicle's axes."""
        offset = self.expected_offset if offset is None else offset
        place = float(np.interp(offset, self.offsets, np.arange(len(self.offsets))))
        # A straight line would smooth most between two steps, and so draw the time offset there.
        columns = np.clip(int(place) + np.arange(-1, 3), 0, len(self.offsets) - 1)
        weights = (place % 1) ** np.arange(4) @ _CATMULL_ROM
        nearby = self.velocities[:, columns] + 1j * self.yaw_rates[:, columns] * position
        return np.asarray(nearby @ weights)

    def speeds(self) -> Real:
        return np.abs(self.of_radar(0j))
