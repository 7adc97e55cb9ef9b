"""A scene as a user writes it in YAML. Positions are [x, y] in the frame ``map``."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.memory import check_memory
from nlos_perception.core.outlines import box_outline
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import segments_intersect, to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser
from nlos_perception.io.files import find_beside
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor, WaypointPath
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
_STEP_BYTES = 1000  # Each step's place in the schedule, and the ego's truth that the score keeps.
_ROAD_USER_BYTES = 500  # Each road user's truth at one step.
_SURVEY_TIMES = 32  # The moments at which the busiest part of a scene is looked for.
# Pairs of indices into the closed outline of a box.
_SIDES = np.array([[0, 1], [1, 2], [2, 3], [3, 4]])
_DIAGONALS = np.array([[0, 2], [1, 3]])


@dataclass(frozen=True, kw_only=True)
class Wall(Parameters):
    """A wall reflects specularly and backscatters weakly. Unless it is low, it blocks every wave."""

    start: tuple[float, float] = parameter(
        help="One end of the wall, as [x, y].", unit="m", low=-1e5, high=1e5
    )
    end: tuple[float, float] = parameter(
        help="The other end of the wall, as [x, y].", unit="m", low=-1e5, high=1e5
    )
    mirror: bool = parameter(
        False, help="If true, the wall is smooth enough for the mirror imager to use."
    )
    low: bool = parameter(
        False, help="If true, the sensors see over the wall, as they do over a guard rail."
    )

    def check(self) -> None:
        if self.start == self.end:
            raise InputError("a wall's two ends are the same")


@dataclass(frozen=True, kw_only=True)
class Scenario(StoredParameters):
    """The street and who moves through it. Subclasses add the ego vehicle's sensors."""

    title: str = parameter("", help="The title of the scene's picture.")
    duration: float = parameter(help="How long the scenario runs.", unit="s", low=0.01, high=3600)
    seed: int = parameter(0, help="The seed of all random numbers in the simulation.", low=0)
    ego: WaypointPath = parameter(help="The trajectory of the ego vehicle's base_link.")
    odometry: bool = parameter(
        True,
        help="If true, the ego vehicle's true pose is published. If false, the SLAM estimates it.",
    )
    sites: tuple[str, ...] = parameter(
        (), help="The site files of the metasurface panels in the scene."
    )
    walls: tuple[Wall, ...] = parameter(
        (), help="The walls, which reflect waves and hide what is behind them."
    )
    parked: tuple[tuple[float, float, float], ...] = parameter(
        (), help="The parked cars, each as [x, y, heading].", unit="m, m, deg", low=-1e5, high=1e5
    )
    posts: tuple[tuple[float, float], ...] = parameter(
        (), help="The poles and signs, each as [x, y].", unit="m", low=-1e5, high=1e5
    )
    road_users: tuple[Actor, ...] = parameter(
        (), help="The road users. Cars and trucks also hide what is behind them."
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

    def check_size(self) -> None:
        """Raise `InputError` if the simulation would need too much memory.

        Each kind of sensor adds its own estimate. Unlike `check`, this may read the named files.
        """
        periods = {rig.period for rig in self.sensors.values()}
        steps = sum(self.duration / period for period in periods)
        check_memory(
            steps * (_STEP_BYTES + _ROAD_USER_BYTES * len(self.road_users)),
            f"duration {self.duration:g} s, with {steps:.0f} steps and {len(self.road_users)} road_users,",
        )

    def survey_path(self, mover: WaypointPath) -> Complex:
        """A mover's positions (time,), at times spread evenly over the scenario."""
        times = np.linspace(0, self.duration, _SURVEY_TIMES)
        return to_complex(np.array([mover.state(time)[0].translation for time in times]))

    def scatterers_within(self, reach: float, spacing: float, most_per_face: int) -> float:
        """The most scatterers, ``spacing`` (m) apart on the faces, that are within the ego's reach (m)."""
        starts, ends = to_complex(self.faces[0]).T
        lengths = np.abs(ends - starts)
        # (time, face): the ego on each face's own axes, and the chord that its reach cuts from it.
        ego = (self.survey_path(self.ego)[:, None] - starts) * lengths / (ends - starts)
        half_chords = np.sqrt(np.maximum(reach**2 - ego.imag**2, 0))
        first = np.clip(ego.real - half_chords, 0, lengths)
        last = np.clip(ego.real + half_chords, 0, lengths)
        counts = np.minimum(lengths / spacing + 1, most_per_face)
        return float((counts * (last - first) / lengths).sum(axis=1).max())

    def with_files_beside(self, path: Path) -> "Scenario":
        """A copy whose file names are resolved relative to the scenario file ``path``."""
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
    def middle_time(self) -> float:
        """The time (s) of the middle step."""
        return list(self.schedule)[len(self.schedule) // 2]

    @cached_property
    def parked_outlines(self) -> Real:
        """The closed outlines (car, 5, 2) of the parked cars."""
        car = BODIES["car"]
        poses = [Pose.planar(x, y, np.radians(heading)) for x, y, heading in self.parked]
        return np.reshape(
            [box_outline(pose, car.length, car.width)[:, :2] for pose in poses], (-1, 5, 2)
        )

    @cached_property
    def faces(self) -> tuple[Real, Mask]:
        """The ends (face, end, 2) of every face, and whether each face is opaque.

        The faces are the walls, followed by the four sides of each parked car.
        """
        walls = np.reshape([(wall.start, wall.end) for wall in self.walls], (-1, 2, 2))
        car_sides = self.parked_outlines[:, _SIDES].reshape(-1, 2, 2)
        opaque = np.ones(len(walls) + len(car_sides), bool)
        opaque[: len(walls)] = [not wall.low for wall in self.walls]
        return np.concatenate([walls, car_sides]), opaque

    def sensor_pose(self, frame: str, time: float) -> Pose:
        """The pose in ``map`` of the sensor with that frame name."""
        ego_pose, _ = self.ego.state(time)
        return ego_pose @ self.sensors[frame].pose

    def viewpoint(self, time: float) -> Real:
        """The position (3,) of the first sensor. A road user is hidden if it cannot be seen from here."""
        first_frame = next(iter(self.sensors))
        return self.sensor_pose(first_frame, time).translation

    def road_users_at(self, time: float) -> tuple[RoadUser, ...]:
        """The true state of every road user."""
        users = []
        for actor in self.road_users:
            pose, velocity = actor.state(time)
            body = BODIES[actor.kind]
            (hidden,) = self.blocked(self.viewpoint(time), pose.translation[None], time, actor.name)
            user = RoadUser(
                name=actor.name,
                kind=actor.kind,
                hidden=bool(hidden),
                position=pose.translation,
                velocity=velocity,
                heading=pose.yaw,
                length=body.length,
                width=body.width,
            )
            users.append(user)
        return tuple(users)

    def obstacles(self, time: float, ignoring: str = "") -> Real:
        """The ends (segment, end, 2) of everything that blocks a wave.

        That is every opaque face, and the two diagonals of each car or truck among the road users,
        except the one named ``ignoring``. Diagonals leave the near side of a vehicle visible.
        """
        ends, opaque = self.faces
        segments = [ends[opaque]]
        for actor in self.road_users:
            body = BODIES[actor.kind]
            if body.is_vehicle and actor.name != ignoring:
                pose, _ = actor.state(time)
                outline = box_outline(pose, body.length, body.width)
                segments.append(outline[_DIAGONALS, :2])
        return np.concatenate(segments)

    def blocked(self, origin: Real, points: Real, time: float = 0.0, ignoring: str = "") -> Mask:
        """Whether an obstacle stands between ``origin`` and each of ``points`` (point, 3)."""
        obstacles = self.obstacles(time, ignoring)
        crossings = segments_intersect(origin, points[:, None], obstacles[:, 0], obstacles[:, 1])
        return np.asarray(crossings.any(axis=1))
