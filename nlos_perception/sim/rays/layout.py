"""A drive while it is being drawn. Points are complex numbers, measured from the drive's origin."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.outlines import box_outline
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor, WaypointPath
from nlos_perception.sim.rays.buildings import geometry
from nlos_perception.sim.rays.contact import boxes
from nlos_perception.sim.rays.scenario import Bridge, TracedRadar
from nlos_perception.sim.rays.town import Town

Mover = TypeVar("Mover", bound=WaypointPath)

_ROOM = 0.2  # m that every box keeps from walls and from other boxes
_CHECK_PERIOD = 0.05  # s


class UnsuitableError(Exception):
    """The drive does not fit where it was drawn, so another place is drawn."""


def require(condition: object) -> None:
    if not condition:
        raise UnsuitableError


@dataclass
class Layout:
    town: Town
    half: str
    origin: complex  # in the town's own frame
    end: float  # s: the time of the last scan
    ego: WaypointPath
    radars: tuple[TracedRadar, ...] = (TracedRadar(),)
    road_users: list[Actor] = field(default_factory=list)
    parked: list[tuple[float, float, float]] = field(default_factory=list)
    posts: list[tuple[float, float]] = field(default_factory=list)
    bridges: list[Bridge] = field(default_factory=list)

    def __post_init__(self) -> None:
        ego = boxes(self.ego, self.times)
        require(self._outdoors(ego))
        self._moving = [ego]  # Each mover's boxes (time,).
        self._still: list[object] = []

    @property
    def times(self) -> Real:
        return np.linspace(0, self.end, round(self.end / _CHECK_PERIOD) + 1)

    def add_road_user(self, user: Actor, *, may_touch_ego: bool = False) -> bool:
        """Add him unless he would meet a wall or anything else. Say whether he was added."""
        shapely = geometry()
        own = boxes(user, self.times)
        others = [*(self._moving[1:] if may_touch_ego else self._moving), *self._still]
        if not self._outdoors(own) or any(
            shapely.dwithin(own, each, _ROOM).any() for each in others
        ):
            return False
        self.road_users.append(user)
        self._moving.append(own)
        return True

    def add_parked(self, place: complex, direction: complex) -> bool:
        car = BODIES["car"]
        x, y = rounded(place)
        heading = round(float(np.angle(direction, deg=True)), 2)
        outline = box_outline(Pose.planar(x, y, np.radians(heading)), car.length, car.width)
        fits = self._add_still(geometry().polygons(outline[:, :2]))
        if fits:
            self.parked.append((x, y, heading))
        return fits

    def add_post(self, place: complex) -> None:
        if self._add_still(geometry().points(rounded(place))):
            self.posts.append(rounded(place))

    def behind_buildings(self, user: Actor) -> Mask:
        """Whether, at each time, walls hide each corner of him from the first radar: (time, corner)."""
        radar = self.radars[0].pose
        sensors = to_complex([(self.ego.state(time)[0] @ radar).translation for time in self.times])
        corners = to_complex(geometry().get_coordinates(boxes(user, self.times))).reshape(-1, 5)[
            :, :4
        ]
        starts = np.repeat(sensors, 4) + self.origin
        return self.town.blocked(starts, corners.ravel() + self.origin).reshape(-1, 4)

    def time_in_view(self, user: Actor) -> float:
        """For how long (s) his centre is within the first radar's azimuth and range."""
        radar = self.radars[0]
        covered = [
            radar.covers(self.ego.state(time)[0] @ radar.pose, user.state(time)[0].translation)
            for time in self.times
        ]
        return float(np.sum(covered) * _CHECK_PERIOD)

    def _add_still(self, shape: object) -> bool:
        shapely = geometry()
        others = [*self._moving, *self._still]
        if not self._outdoors(shape) or any(
            np.any(shapely.dwithin(shape, each, _ROOM)) for each in others
        ):
            return False
        self._still.append(shape)
        return True

    def _outdoors(self, shapes: object) -> bool:
        """Whether the shapes are in the drive's half of the town, clear of its walls, and in the open air."""
        shapely = geometry()
        points = (
            to_complex(shapely.get_coordinates(shapely.segmentize(shapes, _ROOM))) + self.origin
        )
        return (
            self.town.in_half(self.half, points)
            and bool(self.town.clearance(points).min() > _ROOM)
            and self.town.in_open_air(points)
        )


def rounded(point: complex) -> tuple[float, float]:
    """Its x and y to the millimetre, which keeps a scenario file readable."""
    return round(float(point.real), 3), round(float(point.imag), 3)


def waypoints(
    times: Sequence[float], points: Sequence[complex] | Complex
) -> tuple[tuple[float, float, float], ...]:
    return tuple(
        (round(float(time), 4), *rounded(point)) for time, point in zip(times, points, strict=True)
    )


def steady(
    point: complex, velocity: complex, time: float
) -> tuple[tuple[float, float, float], ...]:
    """The waypoints of a straight path that passes the point at that time, and outlasts any drive."""
    offsets = np.array([-12.0, 12.0])
    return waypoints(list(time + offsets), point + velocity * offsets)


def delayed(mover: Mover, delay: float) -> Mover:
    """The same path, ``delay`` seconds later."""
    path = tuple((round(time + delay, 4), x, y) for time, x, y in mover.path)
    brake = mover.brake and (round(mover.brake[0] + delay, 4), mover.brake[1])
    return replace(mover, path=path, brake=brake)
