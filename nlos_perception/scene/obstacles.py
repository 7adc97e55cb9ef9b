"""What stands on the ground near the vehicle: what hides, and what nobody passes through."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.surfaces import OPAQUE, Surface, chords, ends
from nlos_perception.core.visibility import BARRIER, OCCUPIED, Cells
from nlos_perception.scene.grid import RESOLUTION, Grid, dilated, shifted, summed

# Seconds in which the count of a cell's echoes falls to 1 / e. Out of sight, a parked car may drive off.
# In plain view, a cell that gives no more echoes has been left, as by someone who crosses.
_MEMORY, _MEMORY_IN_VIEW = 3.0, 0.25
_REPEATS = 2.5  # A false alarm or a moving ghost does not fall in one place so often.
_MOST_ECHOES = 10.0  # So a cell that was hit in every scan is free again in the end.
_PERSON = 0.75  # m^2 of occupied cells, as a post or a person gives with a radar's errors
_NEIGHBOURHOOD = 4  # cells. The scatterers of one car or facade lie within 2 m of each other.
_SURE_WALL = 0.9  # opacity. A vehicle's side has less.
_LONGEST_VEHICLE = 12.0  # m. A low surface that is longer is a rail, and no vehicle's side.


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Layers of the grid."""

    occupied: Mask
    barriers: Mask  # Walls and rails.
    opaque: (
        Mask  # Where a ray ends. It has a cell's margin, which closes the gaps between scatterers.
    )
    images: Mask  # Still things that appear behind a wall, with the same margin.
    echoes: Real

    def values(self) -> Cells:
        """The values of `Visibility` that its occupied cells have."""
        sureness = np.minimum(self.echoes / _MOST_ECHOES, 1)
        values = (OCCUPIED + (BARRIER - 1 - OCCUPIED) * sureness).astype(np.int8)
        return np.where(self.barriers, np.int8(BARRIER), values)


class _EchoCount:
    def __init__(self, grid: Grid) -> None:
        self.echoes = grid.layer(0)
        self._grid = grid
        self.scans: list[Complex] = []  # The points of each, since the last update.

    def add(self, points: Complex) -> None:
        self.scans.append(points)

    def update(self, move: Integer, kept: Real | float) -> Mask:
        """The cells in which echoes repeat. One scatterer's errors spread them over neighbours too."""
        self.echoes = shifted(self.echoes, move, 0) * kept
        for points in self.scans:
            cells, inside = self._grid.cells_of(points)
            self.echoes.ravel()[cells[inside]] += 1  # A cell counts once in each scan.
        self.scans = []
        np.minimum(self.echoes, _MOST_ECHOES, out=self.echoes)
        return np.asarray((self.echoes > 0.5) & (summed(self.echoes) > _REPEATS))


class ObstacleMap:
    """It counts the still echoes in each cell. A moving one holds for one update."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._still = _EchoCount(grid)
        self._images = _EchoCount(grid)
        self._moving: list[Complex] = []

    def add(self, still: Complex, images: Complex, moving: Complex) -> None:
        """One scan's points (m)."""
        self._still.add(still)
        self._images.add(images)
        self._moving.append(moving)

    def update(
        self, move: Integer, elapsed: float, in_view: Mask, surfaces: Sequence[Surface]
    ) -> Obstacles:
        """``move`` is the grid's since the last update, which was ``elapsed`` seconds ago.

        ``in_view`` are the cells that were then seen well.
        """
        grid = self._grid
        # A new echo may be of something that hides, so it must not be looked through meanwhile.
        new = grid.marked(np.concatenate([np.zeros(0, complex), *self._still.scans]))
        kept, kept_in_view = np.exp(
            -elapsed / np.array([_MEMORY, _MEMORY_IN_VIEW]), dtype=np.float32
        )
        still = self._still.update(move, np.where(in_view, kept_in_view, kept))
        images = dilated(self._images.update(move, kept))
        moving = grid.marked(np.concatenate([np.zeros(0, complex), *self._moving]))
        self._moving = []

        walls = _cells_on([each for each in surfaces if each.opacity >= OPAQUE], grid)
        barriers = _cells_on(list(filter(_is_barrier, surfaces)), grid)
        hiding = _large(still | new) | _large(moving)
        opaque = dilated(hiding | walls)
        return Obstacles(
            still | moving | walls | barriers, barriers, opaque, images, self._still.echoes
        )


def _large(things: Mask) -> Mask:
    """The cells that belong to something larger than a post or a person."""
    cells = summed(things.astype(np.uint8), _NEIGHBOURHOOD)
    return np.asarray(things & (cells > _PERSON / RESOLUTION**2))


def _is_barrier(surface: Surface) -> bool:
    """A sure wall or a long rail. People step out from between parked vehicles, which are neither."""
    is_long = abs(surface.end - surface.start) > _LONGEST_VEHICLE
    return surface.opacity >= _SURE_WALL or (surface.opacity < OPAQUE and is_long)


def _cells_on(surfaces: Sequence[Surface], grid: Grid) -> Mask:
    """A mapped wall may be kilometres long, so only its part near the grid is sampled."""
    starts, finishes = ends([chord for each in surfaces for chord in chords(each)])
    lengths = np.abs(finishes - starts)
    directions = (finishes - starts) / np.maximum(lengths, 1e-9)
    side = grid.size * RESOLUTION
    middles = ((grid.corner + side * (1 + 1j) / 2 - starts) * directions.conj()).real
    first, last = np.clip(middles - side, 0, lengths), np.clip(middles + side, 0, lengths)
    counts = (2 + (last - first) / (RESOLUTION / 2)).astype(int)
    walls = np.repeat(np.arange(len(starts)), counts)
    steps = np.arange(len(walls)) - (counts.cumsum() - counts)[walls]
    along = first[walls] + steps * ((last - first) / (counts - 1))[walls]
    return grid.marked(starts[walls] + directions[walls] * along)
