"""Straight walls as arrays, and an index of a whole map's."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.core.pose2d import Pose2D

PATCH = 2.0  # m. Evidence is gathered for each patch of a wall, which is at most this long.


@dataclass(frozen=True, eq=False)
class Walls:
    """Each field has the shape (wall,). A point is the complex number x + jy, in m."""

    starts: Complex
    ends: Complex
    low: Mask  # A radar sees over or through it.
    one_sided: Mask  # It bounds a building, and the open air is on its left.

    @classmethod
    def of_lines(cls, lines: list[Complex], *, low: bool, one_sided: bool) -> "Walls":
        """A wall for each side of each polyline."""
        starts = np.concatenate([np.zeros(0, complex), *(line[:-1] for line in lines)])
        ends = np.concatenate([np.zeros(0, complex), *(line[1:] for line in lines)])
        walls = cls(starts, ends, np.full(len(starts), low), np.full(len(starts), one_sided))
        return walls[starts != ends]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, kept: Mask | Integer) -> "Walls":
        return Walls(*(column[kept] for column in vars(self).values()))

    def __add__(self, other: "Walls") -> "Walls":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Walls(*map(np.concatenate, pairs))

    @property
    def lengths(self) -> Real:
        return np.asarray(np.abs(self.ends - self.starts))

    @property
    def tangents(self) -> Complex:
        return np.asarray((self.ends - self.starts) / self.lengths)

    def moved(self, pose: Pose2D) -> "Walls":
        return replace(self, starts=pose(self.starts), ends=pose(self.ends))

    def distances(self, point: complex) -> Real:
        return np.asarray(np.abs(closest_on_segment(point, self.starts, self.ends) - point))

    def face(self, point: complex, slack: float = 0.0) -> Mask:
        """Which turn an open side to a point whose place may be wrong by ``slack`` (m)."""
        in_front = ((point - self.starts) / self.tangents).imag
        return np.asarray(~self.one_sided | (in_front > -slack))

    def divided(self, step: float) -> tuple[Integer, Real]:
        """Equal parts of at most ``step`` (m): each one's wall, and its middle's share of the way."""
        counts = np.ceil(self.lengths / step).astype(int)
        owners = np.repeat(np.arange(len(self)), counts)
        ranks = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        return owners, (ranks + 0.5) / counts[owners]

    def at(self, owners: Integer, fractions: Real) -> Complex:
        """The points at these shares of the way along these walls."""
        return np.asarray(self.starts[owners] + fractions * (self.ends - self.starts)[owners])


class WallIndex:
    """Finds the walls near a place, in a time that hardly depends on the size of the map."""

    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self.owners, self.fractions = walls.divided(PATCH)  # (patch,)
        # (wall,) Walls that follow each other, as a building's do, have the same number.
        self.outlines = np.cumsum(walls.starts != np.roll(walls.ends, 1))
        middles = to_xy(walls.at(self.owners, self.fractions))
        self._tree = KDTree(middles, balanced_tree=False, compact_nodes=False)

    def near(self, place: complex, reach: float) -> tuple[Integer, Integer, Integer]:
        """The walls and the patches within reach, and each patch's wall among those walls."""
        found = self._tree.query_ball_point(to_xy(place), reach, return_sorted=True)
        patches = np.array(found, int)
        walls, owners = np.unique(self.owners[patches], return_inverse=True)
        return walls, patches, owners
