"""Where a road user could be without having been detected."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.surfaces import Surface
from nlos_perception.core.visibility import BLIND, CLEARED, Visibility
from nlos_perception.scene.grid import RESOLUTION, Grid, dilated, shifted
from nlos_perception.scene.obstacles import ObstacleMap, Obstacles
from nlos_perception.scene.sight import View, direct_chances

_UNNOTICED = 0.1  # A cell is cleared if someone who could be there would be missed less often than this.


@dataclass(frozen=True, kw_only=True)
class BlindMapSettings(Parameters):
    """How places are cleared, and how soon they are blind again."""

    reach: float = parameter(
        50.0, help="The grid extends this far to each side.", unit="m", low=5, high=150
    )
    detection_range: float = parameter(
        50.0,
        help="The range at which a radar detects a child in half of its scans.",
        unit="m",
        low=1,
        high=300,
    )
    panel_detection: float = parameter(
        0.8,
        help="The chance that one frame finds a road user in a region on the topic `cleared`.",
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


class _Undetected:
    """For one kind of road user: the chance that one who has come to a cell by the best way was missed."""

    def __init__(self, grid: Grid, speed: float) -> None:
        self.missed = grid.layer(1)
        self._speed = speed
        self._cells_due = 0.0  # How far he may have gone, beyond the steps that were taken.
        self._steps = 0

    def predict(self, move: Integer, elapsed: float, barred: Mask) -> None:
        """Steps to four and to eight neighbours take turns, so that he reaches about a circle."""
        self.missed = shifted(self.missed, move, 1)
        self._cells_due += self._speed * elapsed / RESOLUTION
        steps = int(self._cells_due)
        self._cells_due -= steps
        if steps >= len(self.missed):
            self.missed[:] = 1
            return
        passable = (~barred).astype(np.float32)
        before = self.missed
        for _ in range(steps):
            self._steps += 1
            self.missed = dilated(self.missed * passable, diagonal=self._steps % 2 == 0)
        self.missed = np.where(barred, before, self.missed)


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
        self._views: dict[str, tuple[View, int]] = {}  # Each radar's last, and its count of scans.
        self._stamp: float | None = None

    def add_scan(self, radar: str, view: View, still: Complex, moving: Complex) -> None:
        """A working radar's points (m), which take effect at the next update."""
        _, scans = self._views.get(radar, (view, 0))
        self._views[radar] = (view, scans + 1)
        self._obstacles.add(still, moving)

    def update(self, stamp: float, centre: complex, surfaces: Sequence[Surface]) -> Visibility:
        """Let everyone move on, and then clear what has been looked at since the last update."""
        elapsed = 0.0 if self._stamp is None else max(stamp - self._stamp, 0.0)
        self._stamp = stamp
        move = self._grid.centre_on(centre)
        obstacles = self._obstacles.update(move, elapsed, surfaces)
        self._pedestrians.predict(move, elapsed, barred=dilated(obstacles.barriers, diagonal=False))
        self._vehicles.predict(move, elapsed, barred=obstacles.opaque | dilated(obstacles.barriers))
        missed = self._missed_by_looks(obstacles)
        self._pedestrians.missed *= missed
        self._vehicles.missed *= missed
        return self._visibility(stamp, obstacles)

    def _missed_by_looks(self, obstacles: Obstacles) -> Real:
        missed = self._grid.layer(1)
        for view, scans in self._views.values():
            chances = direct_chances(self._grid, obstacles.opaque, view, self._settings.detection_range)
            missed *= (1 - chances) ** scans
        self._views = {}
        return missed

    def _visibility(self, stamp: float, obstacles: Obstacles) -> Visibility:
        missed = np.maximum(self._pedestrians.missed, self._vehicles.missed)
        cleared = np.minimum(missed * np.float32(CLEARED / _UNNOTICED), BLIND).astype(np.int8)
        values = np.where(missed < _UNNOTICED, cleared, np.int8(BLIND))
        values = np.where(obstacles.occupied, obstacles.values(), values)
        return Visibility(stamp, self._frame, self._grid.corner, RESOLUTION, values)
