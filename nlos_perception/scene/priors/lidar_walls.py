"""Upright planes in a lidar's sweeps, without the ground, parked cars and things that move."""

from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.ndimage import minimum_filter, minimum_filter1d
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import to_complex, to_xy
from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.priors.line_extraction import fit_line, joined, straight_runs
from nlos_perception.scene.priors.merging import with_inherited_ids
from nlos_perception.scene.priors.recent_points import cell_keys

_BEARINGS = 900
_BEARING_STEP = 2 * np.pi / _BEARINGS
_MIN_RANGE = 1.5  # m. Nearer points are the vehicle itself.
_MAX_POINTS = 40_000  # More are thinned at random.
_COLUMN = 0.3  # m: points this near to each other, seen from above, stand on one another.
_GROUND_CELL = 3.0  # m. The ground is the lowest point of three by three such squares.
_SLOPE = 0.08  # The steepest street. It bounds the ground where only a wall's top is in view.
_KERB = 0.3  # m above the ground, below which a point is the ground
_ABOVE_CARS = 2.2  # m: a wall is higher than cars and people.
_REACHES_DOWN = 2.6  # m: above a parked car a wall shows from here down, and a bridge does not.
_UPRIGHT = 0.5  # m from a column's lowest point to its highest
_LONGER_THAN_CARS = 6.0  # m. One plane of beams can tell a wall from a car only by its length.
_SHOWS_GAPS = np.sin(np.radians(20))  # At this angle, a beam goes 0.2 m into a gap of 0.6 m.
_OPACITY = 0.95  # assumed, of a wall whose height was seen: it may be a fence
_OPACITY_IN_ONE_PLANE = 0.7  # assumed: it may also be a low barrier
_MEMORY = 5.0  # s, in which a bus at a walker's speed moves by half its length
_SAME_PLACE = 0.25  # m off a wall's plane
_BEYOND = 1.0  # m past a point, from which on a beam has gone through its place
_MIN_AGE = 0.19  # s, in which something at a walker's speed leaves its place
_MIN_CONFIRMED = 0.3  # The share of a wall's length that was there before. The rest may be new.
_MAX_VACANT = 0.15  # The share of a wall's length whose place may have been seen empty.


@dataclass(frozen=True, eq=False)
class _Sweep:
    stamp: float
    origin: complex
    points: Complex  # m, the nearest upright thing at each bearing
    free_ranges: Real  # (bearing,) m, up to which nothing tall stood

    def saw_through(self, points: Complex) -> Mask:
        rays = points - self.origin
        return np.asarray(self.free_ranges[_bearings(rays)] > np.abs(rays) + _BEYOND)


class LidarWalls:
    """A wall is a straight run of points that an earlier sweep had too, and none saw through."""

    def __init__(self, reach: float, min_length: float) -> None:
        self._reach = reach  # m
        self._min_length = min_length  # m
        self._sweeps: deque[_Sweep] = deque(maxlen=100)
        self._ids = count(1)
        self.surfaces: list[Surface] = []

    def add(self, stamp: float, origin: complex, points: Real, *, one_plane: bool) -> None:
        """``points`` (point, 3) are in a fixed frame, with z from the road under the vehicle."""
        if len(points) > _MAX_POINTS:
            points = points[
                np.random.default_rng(0).random(len(points)) < _MAX_POINTS / len(points)
            ]
        rays, heights = to_complex(points) - origin, points[:, 2]
        outside = np.abs(rays) > _MIN_RANGE
        rays, heights = rays[outside], heights[outside]
        seen_ranges = np.zeros(_BEARINGS)
        seen_ranges[_bearings(rays)] = np.abs(rays)
        near = np.abs(rays) < self._reach
        seen_ranges[_bearings(rays[~near])] = self._reach
        rays, heights = rays[near], heights[near]
        rays = _nearest(rays[heights > _KERB if one_plane else _is_tall(rays, heights)])
        seen_ranges[_bearings(rays)] = np.abs(rays)

        while self._sweeps and stamp - self._sweeps[0].stamp > _MEMORY:
            self._sweeps.popleft()
        earlier = [each for each in self._sweeps if stamp - each.stamp > _MIN_AGE]
        walls = self._still_walls(rays, origin, earlier, one_plane=one_plane) if earlier else []
        self.surfaces = with_inherited_ids(walls, self.surfaces, self._ids)
        free_ranges = minimum_filter1d(seen_ranges, 3, mode="wrap")
        self._sweeps.append(_Sweep(stamp, origin, origin + rays, free_ranges))

    def _still_walls(
        self, rays: Complex, origin: complex, earlier: list[_Sweep], *, one_plane: bool
    ) -> list[Surface]:
        if not (len(rays) and len(earlier[-1].points)):
            return []
        points = origin + rays
        vacant = np.any([sweep.saw_through(points) for sweep in earlier], axis=0)
        before = earlier[-1].points
        steps = before[KDTree(to_xy(before)).query(to_xy(points))[1]] - points
        runs = straight_runs(rays, _beam_step(rays))
        if one_plane:  # Joining would make a wall of a row of cars.
            runs = [run for run in runs if _steeply_seen_length(rays[run]) > _LONGER_THAN_CARS]
        walls = []
        for run in joined(rays, runs):
            chord = rays[run[-1]] - rays[run[0]]
            if abs(chord) < self._min_length:
                continue
            shares = np.abs(np.gradient(rays[run])) / abs(chord)
            confirmed = np.abs((steps[run] / chord).imag) * abs(chord) < _SAME_PLACE
            if shares @ confirmed > _MIN_CONFIRMED and shares @ vacant[run] < _MAX_VACANT:
                opacity = _OPACITY_IN_ONE_PLANE if one_plane else _OPACITY
                walls.append(fit_line(rays[run], origin, opacity))
        return walls


def _steeply_seen_length(rays: Complex) -> float:
    """The length (m) of that part of a straight run in which gaps between cars would show."""
    chord = rays[-1] - rays[0]
    steep = rays[np.abs(np.sin(np.angle(rays * np.conj(chord)))) > _SHOWS_GAPS]
    return float(abs(steep[-1] - steep[0])) if len(steep) else 0.0


def _is_tall(rays: Complex, heights: Real) -> Mask:
    """Which points belong to a column that rises from near the ground to above a car."""
    if not len(rays):
        return np.zeros(0, bool)
    order = np.argsort(heights)
    rays, heights = rays[order], heights[order]
    heights = heights - _ground(rays, heights)
    raised = np.flatnonzero(heights > _KERB)
    _, lowest, column = np.unique(
        cell_keys(rays[raised], _COLUMN), return_index=True, return_inverse=True
    )
    bottoms = heights[raised[lowest]]
    tops = bottoms.copy()
    tops[column] = heights[raised]  # The highest is written last.
    is_wall = (tops > _ABOVE_CARS) & (bottoms < _REACHES_DOWN) & (tops - bottoms > _UPRIGHT)
    tall = np.zeros(len(rays), bool)
    tall[order[raised]] = is_wall[column]
    return tall


def _ground(rays: Complex, heights: Real) -> Real:
    """The ground's height (point,) beneath points that are in the order of their heights."""
    cells = np.floor(to_xy(rays) / _GROUND_CELL).astype(int)
    cells -= cells.min(axis=0)
    lowest = np.full(cells.max(axis=0) + 1, np.inf)
    lowest[cells[::-1, 0], cells[::-1, 1]] = heights[::-1]
    limits = _SLOPE * np.abs(rays)
    return np.asarray(minimum_filter(lowest, 3)[cells[:, 0], cells[:, 1]].clip(-limits, limits))


def _bearings(rays: Complex) -> Integer:
    return np.asarray(np.floor(np.angle(rays) / _BEARING_STEP).astype(int) % _BEARINGS)


def _nearest(rays: Complex) -> Complex:
    """The shortest ray at each bearing that has one, in anticlockwise order."""
    rays = rays[np.argsort(np.abs(rays))]
    return np.asarray(rays[np.unique(_bearings(rays), return_index=True)[1]])


def _beam_step(rays: Complex) -> float:
    """The usual angle (rad) between neighbours, which is wider for a coarse lidar."""
    return max(float(np.median(np.abs(np.angle(rays / np.roll(rays, 1))))), _BEARING_STEP)
