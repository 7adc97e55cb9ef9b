"""Walls that are known beforehand, from a file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import closest_on_segment
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.surfaces import Surface, ends, line_covariance
from nlos_perception.io.stored_parameters import StoredParameters

WALL_MAP_VERSION = 1
MAX_WALLS = 20_000


@dataclass(frozen=True, kw_only=True)
class MappedWall(Parameters):
    start: tuple[float, float] = parameter(
        help="One end of the wall, as [x, y].", unit="m", low=-1e7, high=1e7
    )
    end: tuple[float, float] = parameter(
        help="The other end of the wall, as [x, y].", unit="m", low=-1e7, high=1e7
    )
    low: bool = parameter(False, help="If true, a radar sees over or through the wall.")

    def check(self) -> None:
        if self.start == self.end:
            raise InputError("a wall's two ends are the same")


@dataclass(frozen=True, kw_only=True)
class WallMap(StoredParameters):
    frame: str = parameter("map", help="The TF frame in which the walls are given.")
    error: float = parameter(
        0.1,
        help="The standard deviation of the position of each end of a wall, including the "
        "vehicle's own localisation error.",
        unit="m",
        low=0.001,
        high=5,
    )
    walls: tuple[MappedWall, ...] = parameter(help="The walls, each of which is flat and upright.")

    def check(self) -> None:
        if len(self.walls) > MAX_WALLS:
            raise InputError(f"{len(self.walls)} walls are more than the limit of {MAX_WALLS}")


class KnownWalls:
    def __init__(self, path: str | Path) -> None:
        self._map = WallMap.load(path, version=WALL_MAP_VERSION)
        self.frame = self._map.frame
        self._ends = np.reshape(
            [(complex(*wall.start), complex(*wall.end)) for wall in self._map.walls], (-1, 2)
        )

    def near(self, pose: Pose, eye: complex, reach: float) -> list[Surface]:
        """Those within ``reach`` of ``eye``, in the frame in which their own has ``pose``."""
        starts, finishes = Pose2D.planar(pose.translation[0], pose.translation[1], pose.yaw)(
            self._ends
        ).T
        nearest = closest_on_segment(eye, starts, finishes)
        variance = self._map.error**2
        return [
            Surface(
                starts[index],
                finishes[index],
                line_covariance(
                    starts[index], finishes[index], variance * np.eye(2), (variance, variance)
                ),
                opacity=float(not self._map.walls[index].low),
            )
            for index in np.flatnonzero(np.abs(nearest - eye) < reach)
        ]


def prefer_mapped(mapped: list[Surface], found: list[Surface]) -> list[Surface]:
    """All that are mapped, and those found that are not one of them over again."""
    starts, finishes = ends(mapped)
    tips = np.column_stack(ends(found))[..., None]
    feet = closest_on_segment(tips, starts, finishes)
    repeated = np.abs(tips - feet).max(axis=1).min(axis=1, initial=np.inf) < 1
    return mapped + [each for each, again in zip(found, repeated, strict=True) if not again]
