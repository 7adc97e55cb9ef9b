"""The captures that the ego's aperture records in a scenario."""

from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.plane import level, lifted
from nlos_perception.core.pose import Pose
from nlos_perception.mirror.capture import Capture
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.mirror_signal import antenna_rings, capture
from nlos_perception.sim.rigs import MountedAperture
from nlos_perception.sim.scenario import Scenario

_RING_SPAN = 0.6  # m from the lowest antennas to the highest, about the middle of the body


class MirrorSimulator:
    """Walls marked as mirrors reflect the one vehicle with antennas; other walls block its direct path."""

    def __init__(self, scenario: Scenario, rig: MountedAperture, rng: np.random.Generator) -> None:
        self._scenario, self._rig, self._rng = scenario, rig, rng
        self._receivers = rig.aperture.receivers(rng)
        self._mirrors = np.reshape(
            [(wall.start, wall.end) for wall in scenario.walls if wall.mirror], (-1, 2, 2)
        )
        count = len(self._mirrors) + 1
        self._gains = rng.uniform(0.6, 1, count) * np.exp(2j * np.pi * rng.random(count))
        self._sender = next((actor for actor in scenario.road_users if actor.mirror_antennas), None)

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
        mirrors = own.inverse().apply(lifted(level(self._mirrors)))[..., :2]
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
