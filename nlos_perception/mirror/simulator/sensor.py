"""The captures that the ego's aperture records in a scenario."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.memory import check_memory
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.mirror.simulator.signal import (
    ApertureSettings,
    antenna_rings,
    simulate_capture,
)
from nlos_perception.mirror.topics import MIRROR_CAPTURE, MIRROR_MARKERS
from nlos_perception.runtime.graph import NO_MOUNT
from nlos_perception.runtime.stage import Output, SettingsByNode
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.rigs import PeriodicSensorSettings, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Street

_ANTENNA_HEIGHT_SPAN = (
    0.6  # m from the lowest antennas to the highest, about the middle of the body
)


@dataclass(frozen=True, kw_only=True)
class MountedApertureSettings(PeriodicSensorSettings):
    yaw_deg: float = parameter(
        -90.0,
        help="This is the yaw of the aperture's x axis. The aperture faces along its y axis.",
        unit="deg",
        low=-360,
        high=360,
    )
    aperture: ApertureSettings = parameter(
        ApertureSettings(),
        help="These settings describe the aperture's receivers and their errors.",
    )
    reach: float = parameter(
        20.0, help="A vehicle beyond this distance gives no capture.", unit="m", low=1, high=200
    )


@dataclass(frozen=True, kw_only=True)
class MirrorScenario(Scenario):
    mirror: MountedApertureSettings | None = parameter(
        None, help="The ego vehicle carries this aperture for mirror imaging."
    )

    def check_size(self) -> None:
        super().check_size()
        transmitter = next((actor for actor in self.road_users if actor.mirror_antennas), None)
        if not (self.mirror and transmitter):
            return
        aperture = self.mirror.aperture
        body = BODIES[transmitter.kind]
        antennas, _ = antenna_rings(body.length, body.width, _ANTENNA_HEIGHT_SPAN)
        mirrors = sum(wall.mirror for wall in self.walls)
        check_memory(
            aperture.memory(len(antennas) * (mirrors + 1)),
            f"mirror: an aperture of side {aperture.side} and tones {aperture.tones}, "
            f"with {mirrors} mirrors,",
        )


class MirrorSimulator(SensorSimulator[MirrorScenario]):
    """Walls marked as mirrors reflect the one vehicle with antennas; other walls block its direct path."""

    scenario_type = MirrorScenario
    writes = (MIRROR_CAPTURE,)
    markers = (MIRROR_MARKERS,)

    def __init__(self, scenario: MirrorScenario, rng: np.random.Generator) -> None:
        assert scenario.mirror
        super().__init__(scenario, rng)
        self._rig = scenario.mirror
        self._receivers = self._rig.aperture.receivers(rng)
        ends = [(wall.start, wall.end) for wall in scenario.walls if wall.mirror]
        self._mirrors = np.reshape(ends, (-1, 2, 2))
        path_count = len(self._mirrors) + 1  # The last is the direct path.
        magnitudes = rng.uniform(0.6, 1, path_count)
        self._gains = magnitudes * np.exp(2j * np.pi * rng.random(path_count))
        self._transmitter = next(
            (actor for actor in scenario.road_users if actor.mirror_antennas), None
        )

    @classmethod
    def rigs(cls, scenario: MirrorScenario) -> dict[str, Rig]:
        return {"aperture": scenario.mirror} if scenario.mirror else {}

    @classmethod
    def node_settings(cls, scenario: MirrorScenario) -> SettingsByNode:
        return {"mirror_imager": dict(NO_MOUNT)}

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        if self._transmitter is None:
            return []
        body = BODIES[self._transmitter.kind]
        ego_pose = self._scenario.ego.state(time)[0]
        aperture_pose = ego_pose @ self._rig.pose
        ground_pose = self._transmitter.state(time)[0]
        body_pose = ground_pose @ Pose.planar(0, 0, 0, body.height / 2)
        if length(body_pose.translation - aperture_pose.translation) > self._rig.reach:
            return []

        world_to_aperture = aperture_pose.inverse()
        body_to_aperture = world_to_aperture @ body_pose
        antennas, signature_antennas = antenna_rings(body.length, body.width, _ANTENNA_HEIGHT_SPAN)
        mirrors = world_to_aperture.apply(to_xyz(to_complex(self._mirrors)))[..., :2]
        (blocked,) = self._scenario.blocked(
            aperture_pose.translation, body_pose.translation[None], time, self._transmitter.name
        )
        capture = simulate_capture(
            self._rig.aperture,
            receivers=self._receivers,
            antennas=body_to_aperture.apply(antennas),
            signature_antennas=body_to_aperture.apply(signature_antennas),
            mirrors=mirrors,
            gains=self._gains,
            clock_offset=self._rng.uniform(-300, 300),
            rng=self._rng,
            direct=not blocked,
        )
        return [(MIRROR_CAPTURE, replace(capture, stamp=stamp, frame=frame))]


SIMULATOR = MirrorSimulator
