"""A scene as a user writes it in YAML. Positions are [x, y] in the frame ``map``."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.outlines import box_outline
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import segments_intersect
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser
from nlos_perception.io.files import find_beside
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor, Mover
from nlos_perception.sim.rigs import Rig

DEFAULT_SCENARIO = "junction"
_LIMITS = {
    "road_users": 100,
    "walls": 200,
    "parked": 100,
    "posts": 2000,
    "sites": 8,
}
_MAX_SENDERS = 8


@dataclass(frozen=True, kw_only=True)
class Wall(Parameters):
    """It reflects, and scatters a little back. Unless it is low, it blocks every wave."""

    start: tuple[float, float] = parameter(help="One end", unit="m", low=-1e5, high=1e5)
    end: tuple[float, float] = parameter(help="The other end", unit="m", low=-1e5, high=1e5)
    mirror: bool = parameter(False, help="Whether it is smooth enough for the mirror imager")
    low: bool = parameter(False, help="Whether the sensors see over it, as over a guard rail")

    def check(self) -> None:
        if self.start == self.end:
            raise InputError("a wall's two ends are the same")


@dataclass(frozen=True, kw_only=True)
class Scenario(StoredParameters):
    title: str = parameter("", help="The picture's heading")
    duration: float = parameter(help="How long it runs", unit="s", low=0.01, high=3600)
    seed: int = parameter(0, help="Of everything random", low=0)
    ego: Mover = parameter(help="The path of base_link")
    odometry: bool = parameter(
        True, help="Whether the ego is told where it is; if not, the SLAM runs"
    )
    sites: tuple[str, ...] = parameter((), help="Site files of metasurface panels")
    walls: tuple[Wall, ...] = parameter((), help="What hides things")
    parked: tuple[tuple[float, float, float], ...] = parameter(
        (), help="Parked cars [x, y, heading]", unit="m, m, deg", low=-1e5, high=1e5
    )
    posts: tuple[tuple[float, float], ...] = parameter(
        (), help="Poles and signs [x, y]", unit="m", low=-1e5, high=1e5
    )
    road_users: tuple[Actor, ...] = parameter(
        (), help="Who is about; cars and trucks also hide things"
    )

    def check(self) -> None:
        for name, limit in _LIMITS.items():
            if len(getattr(self, name)) > limit:
                raise InputError(f"{name}: there are more than the limit of {limit}")
        if len({actor.name for actor in self.road_users}) < len(self.road_users):
            raise InputError("two road users have the same name")
        if sum(actor.mirror_antennas for actor in self.road_users) > 1:
            raise InputError("only one road user may have mirror_antennas")
        if sum(actor.v2v_arrays > 0 for actor in self.road_users) > _MAX_SENDERS:
            raise InputError(f"at most {_MAX_SENDERS} road users may have v2v_arrays")

    def with_files_beside(self, path: Path) -> "Scenario":
        """With the files that it names looked up from the scenario file ``path``."""
        return replace(self, sites=tuple(str(find_beside(path, site)) for site in self.sites))

    @cached_property
    def sensors(self) -> dict[str, Rig]:
        """The ego's sensors, by the name of their frame. `EquippedScenario` adds them."""
        return {}

    @cached_property
    def schedule(self) -> dict[float, list[str]]:
        """The time (s) of each step, and the sensors that take a frame at it."""
        due: dict[float, list[str]] = {}
        for frame, rig in self.sensors.items():
            for time in np.arange(0, self.duration - 1e-9, rig.period).round(6).tolist():
                due.setdefault(time, []).append(frame)
        return dict(sorted(due.items()))

    @property
    def midway(self) -> float:
        return list(self.schedule)[len(self.schedule) // 2]

    @cached_property
    def parked_outlines(self) -> Real:
        """Closed outlines (car, 5, 2)."""
        car = BODIES["car"]
        poses = [Pose.planar(x, y, np.radians(heading)) for x, y, heading in self.parked]
        return np.reshape(
            [box_outline(pose, car.length, car.width)[:, :2] for pose in poses], (-1, 5, 2)
        )

    @cached_property
    def faces(self) -> tuple[Real, Mask]:
        """The ends (face, 2, 2) of the walls and then of the parked cars' sides; which are opaque."""
        walls = np.reshape([(wall.start, wall.end) for wall in self.walls], (-1, 2, 2))
        sides = self.parked_outlines[:, [[0, 1], [1, 2], [2, 3], [3, 4]]].reshape(-1, 2, 2)
        return np.concatenate([walls, sides]), np.array(
            [not wall.low for wall in self.walls] + [True] * len(sides), bool
        )

    def sensor_pose(self, frame: str, time: float) -> Pose:
        return self.ego.state(time)[0] @ self.sensors[frame].pose

    def viewpoint(self, time: float) -> Real:
        """From where road users count as hidden: the first sensor."""
        return self.sensor_pose(next(iter(self.sensors)), time).translation

    def road_users_at(self, time: float) -> tuple[RoadUser, ...]:
        users = []
        for actor in self.road_users:
            (pose, velocity), body = actor.state(time), BODIES[actor.kind]
            hidden = bool(
                self.blocked(self.viewpoint(time), pose.translation[None], time, actor.name)[0]
            )
            state = (pose.translation, velocity, pose.yaw, body.length, body.width)
            users.append(RoadUser(actor.name, actor.kind, hidden, *state))
        return tuple(users)

    def obstacles(self, time: float, besides: str = "") -> Real:
        """The ends (segment, 2, 2) of every opaque face, and of the diagonals of every vehicle but one."""
        ends, opaque = self.faces
        segments = [ends[opaque]]
        for actor in self.road_users:
            if (body := BODIES[actor.kind]).width > 1 and actor.name != besides:
                outline = box_outline(actor.state(time)[0], body.length, body.width)
                segments.append(outline[[[0, 2], [1, 3]], :2])
        return np.concatenate(segments)

    def blocked(self, origin: Real, points: Real, time: float = 0.0, besides: str = "") -> Mask:
        """Whether an obstacle stands between ``origin`` and each of ``points`` (point, 3)."""
        obstacles = self.obstacles(time, besides)
        return np.asarray(
            segments_intersect(origin, points[:, None], obstacles[:, 0], obstacles[:, 1]).any(
                axis=1
            )
        )
