"""Where nobody can be unnoticed, and how fast the vehicle may therefore go."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Complex, Real

# The values of a cell. The bands are those of Autoware's occlusion modules.
CLEARED = 43  # Up to this, nobody can be there unnoticed, and lower is surer.
BLIND = 50
OCCUPIED = 57  # From this on, something is there.
BARRIER = 100  # A wall or a rail, through which nobody comes.

Cells = NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Visibility:
    """A grid on the ground, along the axes of its frame."""

    stamp: float
    frame: str
    corner: complex  # m, the grid's corner with the least x and y
    resolution: float  # m, the side of a cell
    values: Cells  # (y, x)

    def at(self, places: Complex) -> Cells:
        """The value at each place (m). All that lies outside the grid is blind."""
        cells = (np.asarray(places) - self.corner) / self.resolution
        rows, columns = np.floor(cells.imag).astype(int), np.floor(cells.real).astype(int)
        height, width = self.values.shape
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        return np.where(inside, self.values[rows * inside, columns * inside], np.int8(BLIND))


@dataclass(frozen=True, eq=False)
class ClearedRegion:
    """A region in which a sensor has just looked for road users, and has found none."""

    stamp: float
    frame: str
    outline: Real  # (corner, 3) m


@dataclass(frozen=True, eq=False)
class SafeSpeed:
    """``msg/SafeSpeed.msg`` explains each field."""

    stamp: float
    frame: str
    speed: float
    place: Real  # (3,)
    cause: str
    reason: str
