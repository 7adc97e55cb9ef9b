"""A scene as a user writes it in YAML. Positions are [x, y] in the frame ``map``."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Mask, Real, length
from nlos_perception.core.drawing import box_outline
from nlos_perception.core.errors import InputError, suggestion
from nlos_perception.core.files import beside, shipped
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import crossing
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser
from nlos_perception.radar.link import RadarModel
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.mirror_signal import Aperture
from nlos_perception.sim.panels import Imperfections
from nlos_perception.sim.v2v_channel import ROADSIDES
from nlos_perception.v2v.radio import Radio

SCENARIO_VERSION = 1
DEFAULT_SCENARIO = "blind_corner"
RADAR_FRAME, V2V_FRAME, APERTURE_FRAME = "radar", "v2v", "aperture"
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
    v2v_arrays: int = parameter(0, help="0; 1 at its centre; or 4 at its corners", low=0, high=4)
    mirror_antennas: bool = parameter(
        False, help="Whether it carries antennas for the mirror imager"
    )

    def check(self) -> None:
        super().check()
        if self.v2v_arrays not in (0, 1, 4):
            raise InputError("v2v_arrays must be 0, 1 or 4")


@dataclass(frozen=True, kw_only=True)
class Wall(Parameters):
    """It blocks every wave, and scatters a little back."""

    start: tuple[float, float] = parameter(help="One end", unit="m", low=-1e5, high=1e5)
    end: tuple[float, float] = parameter(help="The other end", unit="m", low=-1e5, high=1e5)
    mirror: bool = parameter(False, help="Whether it is smooth enough for the mirror imager")


@dataclass(frozen=True, kw_only=True)
class Mounted(Parameters):
    """A sensor on the ego."""

    position: tuple[float, float, float] = parameter(
        (3.7, 0.0, 0.6), help="In base_link, which is on the ground under the rear axle", unit="m"
    )
    yaw_deg: float = parameter(0.0, help="Of its x axis", unit="deg", low=-360, high=360)

    @property
    def pose(self) -> Pose:
        x, y, z = self.position
        return Pose.planar(x, y, np.radians(self.yaw_deg), z)


@dataclass(frozen=True, kw_only=True)
class MountedRadar(Mounted, RadarModel):
    channel_error_db: float = parameter(
        -30.0, help="What calibration leaves of each antenna's gain error", unit="dB", high=0
    )


@dataclass(frozen=True, kw_only=True)
class MountedV2V(Mounted):
    radio: Radio = parameter(Radio(), help="The waveforms and both arrays")
    roadside: str = parameter(
        "rural", help="What lines the road, along x", choices=tuple(ROADSIDES)
    )
    double_bounces: float = parameter(
        0.1, help="The share of paths that bounce twice", low=0, high=1
    )


@dataclass(frozen=True, kw_only=True)
class MountedAperture(Mounted):
    yaw_deg: float = parameter(
        -90.0, help="Of its x axis; it faces its y axis", unit="deg", low=-360, high=360
    )
    aperture: Aperture = parameter(Aperture(), help="Its receivers, and what is wrong with them")


@dataclass(frozen=True, kw_only=True)
class Scenario(Parameters):
    title: str = parameter("", help="The picture's heading")
    duration: float = parameter(help="How long it runs", unit="s", low=0.01, high=3600)
    seed: int = parameter(0, help="Of everything random", low=0)
    ego: Mover = parameter(help="The path of base_link")
    radar: MountedRadar | None = parameter(None, help="The ego's TI radar")
    v2v: MountedV2V | None = parameter(None, help="The ego's V2V array")
    mirror: MountedAperture | None = parameter(None, help="The ego's aperture for mirror imaging")
    sites: tuple[str, ...] = parameter((), help="Site files of metasurface panels")
    panel_errors: Imperfections = parameter(Imperfections(), help="How the real panels differ")
    walls: tuple[Wall, ...] = parameter((), help="What hides things")
    road_users: tuple[Actor, ...] = parameter((), help="Who is about; a truck also hides things")

    def check(self) -> None:
        if not self.sensors or (self.sites and not self.radar):
            raise InputError(
                "the ego needs a radar, v2v or mirror sensor; and a radar to read sites"
            )
        if len({actor.name for actor in self.road_users}) < len(self.road_users):
            raise InputError("two road users have the same name")
        if sum(actor.mirror_antennas for actor in self.road_users) > 1:
            raise InputError("only one road user may have mirror_antennas")
        if len(self.road_users) > 100 or len(self.walls) > 200 or len(self.sites) > 8:
            raise InputError("the limits are 100 road users, 200 walls and 8 sites")

    @property
    def sensors(self) -> dict[str, Mounted]:
        """Those that the ego has, by the name of their frame."""
        rigs = {RADAR_FRAME: self.radar, V2V_FRAME: self.v2v, APERTURE_FRAME: self.mirror}
        return {frame: rig for frame, rig in rigs.items() if rig}

    @property
    def times(self) -> Real:
        """s of each step: the radar's frames, or else ten a second."""
        period = self.radar.radar.chirp.frame_period if self.radar else 0.1
        return np.arange(0, self.duration - 1e-9, period)

    @property
    def midway(self) -> float:
        return float(self.times[len(self.times) // 2])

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
        """The ends (segment, 2, 2) of every wall, and of the diagonals of every truck but one."""
        segments = [np.reshape([(wall.start, wall.end) for wall in self.walls], (-1, 2, 2))]
        for actor in self.road_users:
            if actor.kind == "truck" and actor.name != besides:
                outline = box_outline(
                    actor.state(time)[0], BODIES["truck"].length, BODIES["truck"].width
                )
                segments.append(outline[[[0, 2], [1, 3]], :2])
        return np.concatenate(segments)

    def blocked(self, origin: Real, points: Real, time: float = 0.0, besides: str = "") -> Mask:
        """Whether an obstacle stands between ``origin`` and each of ``points`` (point, 3)."""
        obstacles = self.obstacles(time, besides)
        return np.asarray(
            crossing(origin, points[:, None], obstacles[:, 0], obstacles[:, 1]).any(axis=1)
        )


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
    return replace(scenario, radar=scenario.radar and scenario.radar.beside(path), sites=sites)
