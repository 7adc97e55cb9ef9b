"""A scene as a user writes it in YAML. Positions are [x, y] in the frame ``map``."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real, length
from nlos_perception.core.errors import InputError, suggestion
from nlos_perception.core.files import beside, shipped
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser
from nlos_perception.radar.link import RadarModel
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.panels import Imperfections

SCENARIO_VERSION = 1
DEFAULT_SCENARIO = "blind_corner"
_SUFFIX = ".scenario.yaml"


@dataclass(frozen=True, kw_only=True)
class Mover(Parameters):
    """Something that goes in straight lines between timed waypoints, and rests after the last."""

    path: tuple[tuple[float, float, float], ...] = parameter(
        help="Waypoints [time, x, y]", unit="s, m, m", low=-1e5, high=1e5
    )
    heading_deg: float = parameter(0.0, help="Its heading if it never moves", unit="deg")

    def check(self) -> None:
        if not self.path or (np.diff([time for time, _, _ in self.path]) <= 0).any():
            raise InputError("a path needs at least one waypoint, and times that rise")

    def state(self, time: float) -> tuple[Pose, Real]:
        """Its pose on the ground, and its velocity (3,)."""
        times, *axes = np.transpose(self.path)
        x, y = (np.interp(time, times, axis) for axis in axes)
        steps = np.diff(np.array(axes).T, axis=0)
        heading, velocity = np.radians(self.heading_deg), np.zeros(3)
        leg = int(np.searchsorted(times, time, side="right")) - 1
        if len(moving := np.flatnonzero(length(steps))):
            latest = moving[max(int(np.searchsorted(moving, leg, side="right")) - 1, 0)]
            heading = np.arctan2(steps[latest, 1], steps[latest, 0])
        if 0 <= leg < len(steps):
            velocity[:2] = steps[leg] / (times[leg + 1] - times[leg])
        return Pose.planar(x, y, heading), velocity


@dataclass(frozen=True, kw_only=True)
class Actor(Mover):
    """A road user. Its path is that of its centre."""

    name: str = parameter(help="What to call it")
    kind: str = parameter("pedestrian", help="What it is", choices=tuple(BODIES))


@dataclass(frozen=True, kw_only=True)
class Wall(Parameters):
    """It blocks every wave, and scatters a little back."""

    start: tuple[float, float] = parameter(help="One end", unit="m", low=-1e5, high=1e5)
    end: tuple[float, float] = parameter(help="The other end", unit="m", low=-1e5, high=1e5)


@dataclass(frozen=True, kw_only=True)
class MountedRadar(RadarModel):
    """A TI radar on the ego."""

    position: tuple[float, float, float] = parameter(
        (3.7, 0.0, 0.6), help="In base_link, which is on the ground under the rear axle", unit="m"
    )
    yaw_deg: float = parameter(0.0, help="Of its boresight", unit="deg")
    channel_error_db: float = parameter(
        -30.0, help="What calibration leaves of each antenna's gain error", unit="dB", high=0
    )

    @property
    def pose(self) -> Pose:
        x, y, z = self.position
        return Pose.planar(x, y, np.radians(self.yaw_deg), z)


@dataclass(frozen=True, kw_only=True)
class Scenario(Parameters):
    title: str = parameter("", help="The picture's heading")
    duration: float = parameter(help="How long it runs", unit="s", low=0.01, high=3600)
    seed: int = parameter(0, help="Of everything random", low=0)
    ego: Mover = parameter(help="The path of base_link")
    radar: MountedRadar = parameter(help="The ego's radar")
    sites: tuple[str, ...] = parameter((), help="Site files of metasurface panels")
    panel_errors: Imperfections = parameter(Imperfections(), help="How the real panels differ")
    walls: tuple[Wall, ...] = parameter((), help="What hides things")
    road_users: tuple[Actor, ...] = parameter((), help="Who is about")

    def check(self) -> None:
        if len({actor.name for actor in self.road_users}) < len(self.road_users):
            raise InputError("two road users have the same name")
        if len(self.road_users) > 100 or len(self.walls) > 200 or len(self.sites) > 8:
            raise InputError("the limits are 100 road users, 200 walls and 8 sites")

    def radar_pose(self, time: float) -> Pose:
        return self.ego.state(time)[0] @ self.radar.pose

    def road_users_at(self, time: float) -> tuple[RoadUser, ...]:
        users = []
        for actor in self.road_users:
            (pose, velocity), body = actor.state(time), BODIES[actor.kind]
            hidden = bool(
                self.blocked(self.radar_pose(time).translation, pose.translation[None])[0]
            )
            state = (pose.translation, velocity, pose.yaw, body.length, body.width)
            users.append(RoadUser(actor.name, actor.kind, hidden, *state))
        return tuple(users)

    def blocked(self, origin: Real, points: Real) -> Mask:
        """Whether a wall stands between ``origin`` and each of ``points`` (point, 3)."""
        starts, ends = (
            np.reshape([getattr(wall, end) for wall in self.walls], (-1, 2)) @ [1, 1j]
            for end in ("start", "end")
        )
        source, targets = complex(*origin[:2]), points[:, :2] @ np.array([[1], [1j]])
        apart = _side(source, targets, starts) * _side(source, targets, ends) < 0
        across = _side(starts, ends, source) * _side(starts, ends, targets) < -1e-9
        return np.asarray((apart & across).any(axis=1))


def _side(start: complex | Complex, end: complex | Complex, point: complex | Complex) -> Real:
    """Positive if ``point`` is left of the line; points of the plane are complex numbers here."""
    return np.asarray(np.imag(np.conj(end - start) * (point - start)))


def scenario_path(name: str | Path) -> Path:
    """A scenario file, or the shipped one of that name."""
    examples = {
        path.name.removesuffix(_SUFFIX): path for path in shipped("config").glob("*" + _SUFFIX)
    }
    if str(name) in examples:
        return examples[str(name)]
    if not Path(name).suffix and not Path(name).is_file():
        raise InputError(f"unknown scenario '{name}'; {suggestion(str(name), sorted(examples))}")
    return Path(name).absolute()


def load_scenario(name: str | Path = DEFAULT_SCENARIO) -> Scenario:
    """Read a scenario. The files that it names are looked for beside it, then among the shipped."""
    path = scenario_path(name)
    scenario = Scenario.load(path, version=SCENARIO_VERSION)
    sites = tuple(str(beside(path, site)) for site in scenario.sites)
    return replace(scenario, radar=scenario.radar.beside(path), sites=sites)
