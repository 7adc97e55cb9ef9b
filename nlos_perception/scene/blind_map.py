"""Where a road user could be without having been detected."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import line_intersection
from nlos_perception.core.surfaces import OPAQUE, Surface, chords, ends
from nlos_perception.core.visibility import BLIND, CLEARED, Visibility
from nlos_perception.scene.grid import RESOLUTION, Grid, dilated, shifted
from nlos_perception.scene.mirrors import MirrorQuality, mirror_chances
from nlos_perception.scene.obstacles import ObstacleMap, Obstacles
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.sight import View, direct_chances

_UNNOTICED = (
    0.1  # A cell is cleared if someone who could be there would be missed less often than this.
)
_MAX_REGIONS = 64  # between two updates
_BEHIND_WALL = 1.0  # m, beyond which a point is an image in the wall and no part of it


@dataclass(frozen=True, kw_only=True)
class BlindMapSettings(Parameters):
    """How places are cleared, and how soon they are blind again."""

    reach: float = parameter(
        50.0, help="The grid extends this far to each side.", unit="m", low=10, high=150
    )
    detection_range: float = parameter(
        50.0,
        help="The range at which a radar detects a child in half of its scans.",
        unit="m",
        low=1,
        high=300,
    )
    region_detection: float = parameter(
        0.8,
        help="The chance that a sensor finds someone in a region that it reports on `cleared`. The "
        "default is that of panels which are read from a moving car.",
        low=0,
        high=0.99,
    )
    pedestrian_speed: float = parameter(
        2.5,
        help="How fast someone on foot may enter a place that is out of sight.",
        unit="m/s",
        low=0,
        high=10,
    )
    vehicle_speed: float = parameter(
        13.9,
        help="How fast a vehicle or a cyclist may enter it, wherever there is room for one.",
        unit="m/s",
        low=0,
        high=50,
    )


@dataclass(frozen=True, eq=False)
class _Look:
    """One radar's last scan since the last update."""

    view: View
    still: PlanarScan
    direct: Mask  # (point,) Those that lie behind no wall.
    scans: int  # That the radar has made since the last update.


class _Undetected:
    """For one kind of road user: the chance that one who has come to a cell by the best way was missed."""

    def __init__(self, grid: Grid, speed: float) -> None:
        self.missed = grid.layer(1)
        self._speed = speed
        self._cells_due = 0.0  # How far he may have gone, beyond the steps that were taken.
        self._steps = 0

    def predict(self, move: Integer, elapsed: float, barred: Mask) -> None:
        """He may enter a ``barred`` cell, but not pass through it.

        Steps to four and to eight neighbours take turns, so that he reaches about a circle.
        """
        self.missed = before = shifted(self.missed, move, 1)
        self._cells_due += self._speed * elapsed / RESOLUTION
        steps = int(self._cells_due)
        self._cells_due -= steps
        if steps >= len(self.missed):
            self.missed[:] = 1
            return
        passable = (~barred).astype(np.float32)
        for _ in range(steps):
            self._steps += 1
            self.missed = dilated(self.missed * passable, diagonal=self._steps % 2 == 0)
        self.missed = np.maximum(self.missed, before)


class BlindMap:
    """A max-product filter of undetected road users, on a grid that follows the vehicle.

    With m(x) the chance that someone who is at x now has been missed all along, v his speed and P_i the
    chance that the look i detects him, each update after the time t is

        m(x) <- max of m(y) over all y from which x is reached within v t, times prod_i (1 - P_i(x)).

    It takes the maximum, and not a mean, because it assumes nothing of where people usually go.
    """

    def __init__(self, settings: BlindMapSettings, frame: str) -> None:
        self._settings = settings
        self._frame = frame
        self._grid = Grid(settings.reach)
        self._obstacles = ObstacleMap(self._grid)
        self._pedestrians = _Undetected(self._grid, settings.pedestrian_speed)
        self._vehicles = _Undetected(self._grid, settings.vehicle_speed)
        self._mirrors = MirrorQuality()
        self._looks: dict[str, _Look] = {}  # By radar.
        self._regions: deque[Complex] = deque(maxlen=_MAX_REGIONS)
        self._in_view = self._grid.layer(0) > 0
        self._surfaces: Sequence[Surface] = ()
        self._stamp: float | None = None

    def add_scan(
        self,
        view: View,
        still: PlanarScan,
        solid: Mask,
        moving: Complex,
        surfaces: Sequence[Surface],
    ) -> None:
        """A working radar's still points, and the true places (m) of what it saw move.

        Only the still points that are ``solid`` occupy their cells.
        """
        direct = ~_behind_walls(still, surfaces)
        earlier = self._looks.get(still.sensor)
        self._looks[still.sensor] = _Look(view, still, direct, earlier.scans + 1 if earlier else 1)
        self._obstacles.add(still.points[direct & solid], still.points[~direct], moving)
        self._surfaces = surfaces

    def add_region(self, outline: Complex) -> None:
        """The corners (m) of a region that another sensor has found to be empty."""
        self._regions.append(outline)

    def update(self, stamp: float, centre: complex) -> Visibility:
        """Let everyone move on, and then clear what has been looked at since the last update."""
        elapsed = 0.0 if self._stamp is None else max(stamp - self._stamp, 0.0)
        self._stamp = stamp
        move = self._grid.centre_on(centre)
        obstacles = self._obstacles.update(
            move, elapsed, shifted(self._in_view, move, 0), self._surfaces
        )
        self._pedestrians.predict(move, elapsed, barred=dilated(obstacles.barriers, diagonal=False))
        self._vehicles.predict(move, elapsed, barred=obstacles.opaque | dilated(obstacles.barriers))
        missed = self._missed_by_radars(obstacles)
        self._in_view = missed < _UNNOTICED
        missed *= self._missed_in_regions()
        self._pedestrians.missed *= missed
        self._vehicles.missed *= missed
        return self._visibility(stamp, obstacles)

    def _missed_by_radars(self, obstacles: Obstacles) -> Real:
        grid, detection_range = self._grid, self._settings.detection_range
        missed = grid.layer(1)
        for look in self._looks.values():
            in_one_scan = 1 - direct_chances(grid, obstacles.opaque, look.view, detection_range)
            for mirror in self._mirrors.update(look.still, look.direct, self._surfaces):
                layers = (obstacles.opaque, obstacles.images)
                in_one_scan *= 1 - mirror_chances(grid, *layers, look.view, mirror, detection_range)
            missed *= in_one_scan**look.scans
        self._looks = {}
        return missed

    def _missed_in_regions(self) -> Real:
        missed = self._grid.layer(1)
        for outline in self._regions:
            missed[self._grid.inside(outline)] *= 1 - self._settings.region_detection
        self._regions.clear()
        return missed

    def _visibility(self, stamp: float, obstacles: Obstacles) -> Visibility:
        missed = np.maximum(self._pedestrians.missed, self._vehicles.missed)
        cleared = np.minimum(missed * np.float32(CLEARED / _UNNOTICED), BLIND).astype(np.int8)
        values = np.where(missed < _UNNOTICED, cleared, np.int8(BLIND))
        values = np.where(obstacles.occupied, obstacles.values(), values)
        return Visibility(stamp, self._frame, self._grid.corner, RESOLUTION, values)


def _behind_walls(scan: PlanarScan, surfaces: Sequence[Surface]) -> Mask:
    starts, finishes = ends(
        [chord for each in surfaces if each.opacity >= OPAQUE for chord in chords(each)]
    )
    points = scan.points[:, None]
    along_ray, along_wall = line_intersection(scan.origin, points, starts, finishes)
    depths = np.abs(((points - starts) * np.conj(finishes - starts)).imag) / np.abs(
        finishes - starts
    )
    crossed = (along_ray > 0) & (along_ray < 1) & (along_wall > 0) & (along_wall < 1)
    return np.asarray((crossed & (depths > _BEHIND_WALL)).any(axis=1))
