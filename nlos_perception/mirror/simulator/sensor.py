"""The captures that the ego's aperture records in a scenario."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.simulator.signal import Aperture, antenna_rings, capture
from nlos_perception.mirror.topics import MIRROR_CAPTURE, MIRROR_MARKERS
from nlos_perception.runtime.graph import NO_MOUNT
from nlos_perception.runtime.stage import Output, SettingsByNode
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.rigs import Periodic, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Street

_RING_SPAN = 0.6  # m from the lowest antennas to the highest, about the middle of the body


@dataclass(frozen=True, kw_only=True)
class MountedAperture(Periodic):
    yaw_deg: float = parameter(
        -90.0, help="Of its x axis; it faces its y axis", unit="deg", low=-360, high=360
    )
    aperture: Aperture = parameter(Aperture(), help="Its receivers, and what is wrong with them")
    reach: float = parameter(
        20.0, help="A vehicle that is farther is not heard", unit="m", low=1, high=200
    )


@dataclass(frozen=True, kw_only=True)
class MirrorScenario(Scenario):
    mirror: MountedAperture | None = parameter(None, help="Its aperture for mirror imaging")


class MirrorSimulator(SensorSimulator[MirrorScenario]):
    """Walls marked as mirrors reflect the one vehicle with antennas; other walls block its direct path."""

    scenario_type = MirrorScenario
    writes = (MIRROR_CAPTURE,)
    markers = (MIRROR_MARKERS,)

    def __init__(self, scenario: MirrorScenario, rng: np.random.Generator) -> None:
        assert scenario.mirror
        super().__init__(scenario, rng)
        self._rig = rig = scenario.mirror
        self._receivers = rig.aperture.receivers(rng)
        self._mirrors = np.reshape(
            [(wall.start, wall.end) for wall in scenario.walls if wall.mirror], (-1, 2, 2)
        )
        count = len(self._mirrors) + 1
        self._gains = rng.uniform(0.6, 1, count) * np.exp(2j * np.pi * rng.random(count))
        self._sender = next((actor for actor in scenario.road_users if actor.mirror_antennas), None)

    @classmethod
    def rigs(cls, scenario: MirrorScenario) -> dict[str, Rig]:
        return {"aperture": scenario.mirror} if scenario.mirror else {}

    @classmethod
    def node_settings(cls, scenario: MirrorScenario) -> SettingsByNode:
        return {"mirror_imager": dict(NO_MOUNT)}

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        return [(MIRROR_CAPTURE, each) for each in self.captures(time, stamp, frame)]

    def captures(self, time: float, stamp: float, frame_id: str) -> list[Capture]:
        if self._sender is None:
            return []
        own, body = self._scenario.ego.state(time)[0] @ self._rig.pose, BODIES[self._sender.kind]
        other = self._sender.state(time)[0] @ Pose.planar(0, 0, 0, body.height / 2)
        if length(other.translation - own.translation) > self._rig.reach:
            return []
        antennas, signatures = map(
            (own.inverse() @ other).apply, antenna_rings(body.length, body.width, _RING_SPAN)
        )
        mirrors = own.inverse().apply(to_xyz(to_complex(self._mirrors)))[..., :2]
        direct = not self._scenario.blocked(
            own.translation, other.translation[None], time, self._sender.name
        )[0]
        clock = self._rng.uniform(-300, 300)
        scene = (self._receivers, antennas, signatures, mirrors, self._gains, clock)
        return [
            replace(
                capture(self._rig.aperture, *scene, self._rng, direct=direct),
                stamp=stamp,
                frame=frame_id,
            )
        ]


SIMULATOR = MirrorSimulator
