"""The bursts that the ego's V2V array hears in a scenario."""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.plane import level, lifted
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor
from nlos_perception.sim.rigs import MountedV2V
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.v2v_channel import ROADSIDES, Rays, array_errors, received_samples
from nlos_perception.v2v.paths import CORNERS
from nlos_perception.v2v.radio import Burst

_REACH = 20.0  # m of roadside beyond either vehicle whose echoes count
_DRIFT = 30.0  # m/s RMS: clocks disciplined to 0.1 ppm
_MAX_OFFSET = 250.0  # m. Satellite time keeps the clocks within the radio's window.


class V2VSimulator:
    """Scatterers line a road along x. Each faces one of a vehicle's arrays; its body shades the rest."""

    def __init__(self, scenario: Scenario, rig: MountedV2V, rng: np.random.Generator) -> None:
        self._scenario, self._rig, self._rng = scenario, rig, rng
        self._senders = [actor for actor in scenario.road_users if actor.v2v_arrays]
        along = [x for mover in (scenario.ego, *self._senders) for _, x, _ in mover.path]
        ends = (min(along) - _REACH, max(along) + _REACH)
        self._road = ROADSIDES.get(rig.roadside, ROADSIDES["rural"])
        if rig.roadside == "posts":
            self._points = level(np.reshape(scenario.posts, (-1, 2)))
            self._rcs: Real = 10 ** (rng.normal(*self._road.rcs_dbsm, len(self._points)) / 10)
        else:
            self._points, self._rcs = self._road.scatter(
                *ends, int((ends[1] - ends[0]) / self._road.spacing), rng
            )
        # What lights each scatterer: the sender itself, or for a double bounce another scatterer.
        twice = rng.random(len(self._points)) < rig.double_bounces
        self._firsts = np.where(twice, rng.permutation(self._points), self._points)
        self._facing = rng.permutation(len(self._points))
        self._clocks = rng.normal(0, [100, _DRIFT], (len(self._senders), 2))
        self._gains = [array_errors(rig.radio, sender.v2v_arrays, rng) for sender in self._senders]

    def bursts(self, time: float, stamp: float, frame_id: str) -> list[Burst]:
        bursts = []
        for sender, (offset, drift), gains in zip(
            self._senders, self._clocks, self._gains, strict=True
        ):
            clock = (offset + drift * time + _MAX_OFFSET) % (2 * _MAX_OFFSET) - _MAX_OFFSET
            samples = received_samples(
                self._rig.radio, self._rays(sender, time), clock, gains, self._rng
            )
            bursts.append(Burst(stamp, frame_id, sender.name, sender.v2v_arrays, samples))
        return bursts

    def _rays(self, sender: Actor, time: float) -> Rays:
        scenario, rig, body = self._scenario, self._rig, BODIES[sender.kind]
        own, other = scenario.ego.state(time)[0] @ rig.pose, sender.state(time)[0]
        corners = CORNERS[1:] if sender.v2v_arrays == 4 else CORNERS[:1]
        arrays = other.apply(lifted(level(corners * [body.length, body.width])))
        near, far = np.sort([own.translation[0], other.translation[0]]) + [-_REACH, _REACH]

        def local(points: Complex) -> Complex:
            return level(own.inverse().apply(lifted(points)))

        def bounced(cluster: Integer, first: Complex, last: Complex, rcs: Real) -> Rays:
            heard = (near < last.real) & (last.real < far)
            heard &= ~scenario.blocked(own.translation, lifted(last), time, sender.name)
            heard &= ~scenario.blocked(other.translation, lifted(first), time, sender.name)
            route = (
                local(level(arrays))[cluster[heard]],
                other.yaw - own.yaw,
                local(first[heard]),
                local(last[heard]),
            )
            return Rays.bounced(cluster[heard], *route, rcs[heard], rig.radio.wavelength)

        rough, rough_rcs = self._road.verges(near, far, self._rng)
        in_view = np.flatnonzero(~scenario.blocked(own.translation, arrays, time, sender.name))
        return Rays.join(
            bounced(self._facing % len(arrays), self._firsts, self._points, self._rcs),
            bounced(np.arange(len(rough)) % len(arrays), rough, rough, rough_rcs),
            Rays.direct(
                in_view, local(level(arrays))[in_view], other.yaw - own.yaw, rig.radio.wavelength
            ),
        )
