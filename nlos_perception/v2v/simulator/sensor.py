"""The bursts that the ego's V2V array hears in a scenario."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.runtime.graph import NO_MOUNT
from nlos_perception.runtime.stage import Output, SettingsByNode
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor
from nlos_perception.sim.rigs import Periodic, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Street
from nlos_perception.v2v.paths import CORNERS
from nlos_perception.v2v.radio import Burst, Radio
from nlos_perception.v2v.simulator.channel import ROADSIDES, Rays, array_errors, received_samples
from nlos_perception.v2v.topics import V2V_MARKERS, V2V_SAMPLES

_REACH = 20.0  # m of roadside beyond either vehicle whose echoes count
_DRIFT = 30.0  # m/s RMS: clocks disciplined to 0.1 ppm
_MAX_OFFSET = 250.0  # m. Satellite time keeps the clocks within the radio's window.


@dataclass(frozen=True, kw_only=True)
class MountedV2V(Periodic):
    radio: Radio = parameter(Radio(), help="The waveforms and both arrays")
    roadside: str = parameter(
        "rural",
        help="What lines a road along x; or the scene's own posts",
        choices=(*ROADSIDES, "posts"),
    )
    double_bounces: float = parameter(
        0.1, help="The share of paths that bounce twice", low=0, high=1
    )


@dataclass(frozen=True, kw_only=True)
class V2VScenario(Scenario):
    v2v: MountedV2V | None = parameter(None, help="Its V2V array")


class V2VSimulator(SensorSimulator[V2VScenario]):
    """Scatterers line a road along x. Each faces one of a vehicle's arrays; its body shades the rest."""

    scenario_type = V2VScenario
    writes = (V2V_SAMPLES,)
    markers = (V2V_MARKERS,)

    def __init__(self, scenario: V2VScenario, rng: np.random.Generator) -> None:
        assert scenario.v2v
        super().__init__(scenario, rng)
        self._rig = rig = scenario.v2v
        self._senders = [actor for actor in scenario.road_users if actor.v2v_arrays]
        along = [x for mover in (scenario.ego, *self._senders) for _, x, _ in mover.path]
        ends = (min(along) - _REACH, max(along) + _REACH)
        self._road = ROADSIDES.get(rig.roadside, ROADSIDES["rural"])
        if rig.roadside == "posts":
            self._points = to_complex(np.reshape(scenario.posts, (-1, 2)))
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

    @classmethod
    def rigs(cls, scenario: V2VScenario) -> dict[str, Rig]:
        return {"v2v": scenario.v2v} if scenario.v2v else {}

    @classmethod
    def node_settings(cls, scenario: V2VScenario) -> SettingsByNode:
        assert scenario.v2v
        radio = {f"radio.{name}": value for name, value in scenario.v2v.radio.changes().items()}
        return {"v2v_estimator": NO_MOUNT | radio}

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        return [(V2V_SAMPLES, burst) for burst in self.bursts(time, stamp, frame)]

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
        arrays = other.apply(to_xyz(to_complex(corners * [body.length, body.width])))
        near, far = np.sort([own.translation[0], other.translation[0]]) + [-_REACH, _REACH]

        def local(points: Complex) -> Complex:
            return to_complex(own.inverse().apply(to_xyz(points)))

        def bounced(cluster: Integer, first: Complex, last: Complex, rcs: Real) -> Rays:
            heard = (near < last.real) & (last.real < far)
            heard &= ~scenario.blocked(own.translation, to_xyz(last), time, sender.name)
            heard &= ~scenario.blocked(other.translation, to_xyz(first), time, sender.name)
            route = (
                local(to_complex(arrays))[cluster[heard]],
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
                in_view,
                local(to_complex(arrays))[in_view],
                other.yaw - own.yaw,
                rig.radio.wavelength,
            ),
        )


SIMULATOR = V2VSimulator
