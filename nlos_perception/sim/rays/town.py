"""The streets of a city, mesh or extract. Points of the plane are complex numbers, in metres.

An extract says where its roads are. A mesh does not, so its streets are the medial axis of the open
air: the line midway between facades that face each other across the width of a street.

The town is cut in two along a north-south line, with as much street on either side.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.errors import InputError, suggestion
from nlos_perception.core.memory import check_memory
from nlos_perception.core.plane import line_intersection, to_complex, to_xy
from nlos_perception.sim.rays.buildings import (
    MESH_SUFFIXES,
    building_triangles,
    cross_section,
    street_lines,
)
from nlos_perception.sim.rays.scenario import CITIES, Buildings
from nlos_perception.sim.rays.shapes import sides_of

HALVES = ("tuning", "reporting")  # West, and east.
_GUARD = 30.0  # m on each side of the dividing line, which nobody enters
_HALF_WIDTHS = (2.5, 14.0)  # m: anything narrower is an alley, and anything wider is a square.
_SPACING = 0.25  # m between the points that stand for a wall
_CELL_BYTES = 80  # For each square metre of the raster.
_ASTRAY = 2.5  # m: the farthest that a straight line along a street is from its middle
_DIRECTIONS = np.exp(1j * np.radians(np.arange(0, 360, 1.5)))
_SAME_STREET = np.radians(20)  # Directions from one point that differ by less


@dataclass(frozen=True)
class Arm:
    """A straight stretch of street that leads away from a point."""

    direction: complex  # of unit length
    half_width: float  # m from its middle to the facades


class Town:
    def __init__(self, buildings: Buildings) -> None:
        self.buildings = buildings
        self.name = Path(buildings.source).name.partition(".")[0]
        self._walls = to_complex(cross_section(building_triangles(buildings)))  # (wall, end)
        source = buildings.source
        if not len(self._walls):
            raise InputError(f"{source}: it has no walls at the height of a bumper")
        extent = np.ptp(to_xy(self._walls.ravel()), axis=0)
        check_memory(
            _CELL_BYTES * extent.prod(),
            f"{source}, which covers {extent[0]:.0f} by {extent[1]:.0f} m,",
        )
        wall_points = _points_along(self._walls, _SPACING)
        self._wall_tree = cKDTree(to_xy(wall_points))

        open_air, middles = _open_air_and_medial_axis(wall_points)
        self._air_tree = cKDTree(to_xy(open_air))
        if buildings.osm:
            roads = [to_complex(sides_of(line)) for line in street_lines(buildings)]
            middles = _points_along(np.concatenate([np.zeros((0, 2)), *roads]), 1.0)
            outside, _ = self._air_tree.query(to_xy(middles))
            middles = middles[outside < 1]
        clearances = self.clearance(middles)
        self._middles = middles[(clearances > _HALF_WIDTHS[0]) & (clearances < _HALF_WIDTHS[1])]
        if not len(self._middles):
            raise InputError(f"{source}: no street between buildings was found in it")
        self._middle_tree = cKDTree(to_xy(self._middles))
        self._divide = float(np.median(self._middles.real))

    @property
    def street_length(self) -> int:
        """Roughly how many metres of street it has."""
        return len(self._middles)

    def clearance(self, points: Complex) -> Real:
        """The distance (m) from each point to the nearest wall."""
        return np.asarray(self._wall_tree.query(to_xy(points))[0])

    def in_open_air(self, points: Complex) -> bool:
        """Whether no wall parts any of the points from the nearest place that a car could reach."""
        _, nearest = self._air_tree.query(to_xy(points))
        reachable = to_complex(self._air_tree.data[nearest])
        beside = np.abs(points - reachable) > 1  # The others are in the raster's cell itself.
        return not (beside.any() and self.blocked(points[beside], reachable[beside]).any())

    def random_point(self, half: str, rng: np.random.Generator) -> complex:
        """A point in the middle of a street. Every metre of street on that side is as likely."""
        side = self._middles[self._eastward(half) * (self._middles.real - self._divide) >= 0]
        return complex(rng.choice(side))

    def arms(self, point: complex, length: float) -> list[Arm]:
        """The streets that run straight from the point for ``length`` metres."""
        lines = point + np.outer(_DIRECTIONS, np.linspace(0, length, int(length / 2) + 2))
        astray, _ = self._middle_tree.query(to_xy(lines), distance_upper_bound=_ASTRAY)
        misfits = astray.mean(axis=1)
        arms: list[Arm] = []
        for best in np.argsort(misfits, kind="stable")[: np.isfinite(misfits).sum()]:
            direction = complex(_DIRECTIONS[best])
            if all(abs(np.angle(direction / arm.direction)) > _SAME_STREET for arm in arms):
                arms.append(Arm(direction, float(np.median(self.clearance(lines[best])))))
        return arms

    def blocked(self, starts: Complex, ends: Complex) -> Mask:
        """Whether a wall stands between each start (line,) and its end."""
        along_line, along_wall = line_intersection(
            starts[:, None], ends[:, None], *self._near(starts, ends)
        )
        crosses = (np.abs(along_line - 0.5) < 0.5) & (np.abs(along_wall - 0.5) <= 0.5)
        return np.asarray(crosses.any(axis=1))

    def in_half(self, half: str, points: Complex) -> bool:
        return bool((self._eastward(half) * (points.real - self._divide) > _GUARD).all())

    def leaves_half(self, point: complex, arm: Arm) -> bool:
        """Whether the arm's street runs straight on, either way, to the dividing line."""
        if abs(arm.direction.real) < 1e-6:
            return False
        crossing = point + arm.direction * (self._divide - point.real) / arm.direction.real
        return not self.blocked(np.array([point]), np.array([crossing]))[0]

    @staticmethod
    def _eastward(half: str) -> int:
        return 1 if half == HALVES[1] else -1

    def _near(self, starts: Complex, ends: Complex) -> Complex:
        """The ends (end, wall) of the walls that reach into the box round these points."""
        points = to_xy(np.r_[starts, ends])
        walls = to_xy(self._walls)
        overlaps = (walls.max(axis=1) >= points.min(axis=0)) & (
            walls.min(axis=1) <= points.max(axis=0)
        )
        return np.asarray(self._walls[overlaps.all(axis=1)].T)


def place_named(word: str) -> Buildings:
    """The buildings of a city's name, a mesh file or an extract."""
    if word.lower() in CITIES:
        return Buildings(city=word)
    path = Path(word).absolute()
    if path.suffix.lower() in MESH_SUFFIXES:
        return Buildings(mesh=str(path))
    if path.suffix:
        return Buildings(osm=str(path))
    raise InputError(f"unknown place '{word}'; {suggestion(word, CITIES)}")


def _points_along(segments: Complex, spacing: float) -> Complex:
    """Points on the segments (segment, end), at most ``spacing`` apart."""
    starts, ends = segments.T
    counts = np.ceil(np.abs(ends - starts) / spacing).astype(int) + 1
    segment = np.repeat(np.arange(len(segments)), counts)
    steps = np.arange(len(segment)) - np.repeat(np.cumsum(counts) - counts, counts)
    fractions = steps / np.maximum(counts - 1, 1)[segment]
    return np.asarray(starts[segment] + fractions * (ends - starts)[segment])


def _open_air_and_medial_axis(wall_points: Complex) -> tuple[Complex, Complex]:
    """The cells of a 1 m raster that a car could reach from outside, and those on their medial axis."""
    border = 2 * _HALF_WIDTHS[1]
    corner = np.floor(to_xy(wall_points).min(axis=0)) - border
    cells = np.rint(to_xy(wall_points) - corner).astype(int)
    free = np.ones(cells.max(axis=0) + int(border), bool)
    free[tuple(cells.T)] = False
    clearance, nearest = ndimage.distance_transform_edt(free, return_indices=True)
    regions, _ = ndimage.label(clearance >= 2)
    outside = (regions == regions[0, 0]) & (clearance <= _HALF_WIDTHS[1] + 1)

    # On the medial axis, two neighbouring cells have their nearest walls in directions that are at
    # least a right angle apart, as they are in the middle of a crossroads.
    feet = nearest[0] + 1j * nearest[1]
    jumps = [np.abs(feet - np.roll(feet, 1, axis)) for axis in (0, 1)]
    medial = outside & (np.maximum(*jumps) > 1.35 * clearance)
    return to_complex(np.argwhere(outside) + corner), to_complex(np.argwhere(medial) + corner)
