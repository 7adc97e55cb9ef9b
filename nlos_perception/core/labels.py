"""What the points of a radar scan really are, as a data set or a simulator labels them."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from nlos_perception.core.arrays import Integer, Mask, Real

NOBODY = -1  # The id of a point that belongs to no road user, or to one that has no number.


class Kind(IntEnum):
    """What gave the echo. The numbers are stored in bags, so they never change."""

    BACKGROUND = 0  # A still thing, or anything that the labels leave out.
    PEDESTRIAN = 1
    CYCLIST = 2
    CAR = 3
    TRUCK = 4
    OTHER = 5  # A road user of any other kind.
    NOISE = 6
    ROAD = 7


class Route(IntEnum):
    """The path by which the echo came. The numbers are stored in bags, so they never change."""

    DIRECT = 0  # It may also have bounced off the road.
    WALL = 1  # By way of one wall or rail.
    UNDER_VEHICLE = 2
    OFF_VEHICLE = 3
    SEVERAL_BOUNCES = 4
    DIFFRACTION = 5
    INDIRECT = 6  # It is a ghost, by a path that is not known.


@dataclass(frozen=True, eq=False)
class LabelledPoints:
    """The points of one scan, each where the radar reported it, in the frame of the truth."""

    stamp: float
    frame: str
    positions: Real  # (point, 3) m
    ids: Integer  # (point,) The road user's name in `Truth` is this number. Otherwise NOBODY.
    kinds: Integer  # (point,) of Kind
    routes: Integer  # (point,) of Route
    mixed: Mask  # (point,) The echo went out by one path and came back by another.
    bounces: Real  # (point, 3) m: where the path was last reflected towards the radar, or NaN.

    @classmethod
    def direct(
        cls, stamp: float, frame: str, positions: Real, ids: Integer, kinds: Integer
    ) -> "LabelledPoints":
        """Labels that say nothing of paths."""
        count = len(positions)
        routes = np.full(count, Route.DIRECT)
        unknown = np.full((count, 3), np.nan)
        return cls(stamp, frame, positions, ids, kinds, routes, np.zeros(count, bool), unknown)

    @property
    def on_road_users(self) -> Mask:
        """Whether each echo is a road user's, by whichever path."""
        return (self.kinds >= Kind.PEDESTRIAN) & (self.kinds <= Kind.OTHER)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, kept: Mask | Integer) -> "LabelledPoints":
        return replace(
            self,
            positions=self.positions[kept],
            ids=self.ids[kept],
            kinds=self.kinds[kept],
            routes=self.routes[kept],
            mixed=self.mixed[kept],
            bounces=self.bounces[kept],
        )
