"""The bursts that the ego's V2V array receives in a scenario."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, wrap
from nlos_perception.core.memory import check_memory
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.runtime.graph import NO_MOUNT
from nlos_perception.runtime.stage import Output, SettingsByNode
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor
from nlos_perception.sim.rigs import PeriodicSensorSettings, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Street
from nlos_perception.v2v.paths import CORNERS
from nlos_perception.v2v.radio import Burst, RadioSettings
from nlos_perception.v2v.simulator.channel import (
    ROADSIDES,
    Rays,
    draw_antenna_gains,
    received_samples,
)
from nlos_perception.v2v.topics import V2V_MARKERS, V2V_SAMPLES

_ROADSIDE_MARGIN = 20.0  # m of roadside beyond either vehicle whose echoes count
_RAY_SAMPLE_BYTES = 20  # Each ray's spectrum, and the phases that make it.
_DIFFUSE_RAYS = 120  # at most
_CLOCK_OFFSET_STD = 100.0  # m
_CLOCK_DRIFT_STD = 30.0  # m/s, for clocks disciplined to 0.1 ppm
_MAX_CLOCK_OFFSET = 250.0  # m. Satellite time keeps the clocks within the radio's window.


@dataclass(frozen=True, kw_only=True)
class V2VRigSettings(PeriodicSensorSettings):
    radio: RadioSettings = parameter(
        RadioSettings(), help="These settings describe the waveforms and both arrays."
    )
    roadside: str = parameter(
        "rural",
        help="The scatterers: 'highway' and 'rural' line a road along x with random ones, and "
        "'posts' uses the scene's own posts.",
        choices=(*ROADSIDES, "posts"),
    )
    double_bounces: float = parameter(
        0.1, help="The share of paths that bounce twice.", low=0, high=1
    )


@dataclass(frozen=True, kw_only=True)
class V2VScenario(Scenario):
    v2v: V2VRigSettings | None = parameter(None, help="The ego vehicle's V2V receiving array.")

    def check_size(self) -> None:
        super().check_size()
        if not self.v2v:
            return
        radio = self.v2v.radio
        senders = [actor for actor in self.road_users if actor.v2v_arrays]
        sizes = [radio.burst_length(sender.v2v_arrays) for sender in senders]
        bursts = np.dtype(np.complex64).itemsize * len(radio.rx_layout) * sum(sizes)
        for sender, size in zip(senders, sizes, strict=True):
            rays = self._most_rays(sender, self.v2v.roadside)
            check_memory(
                bursts + _RAY_SAMPLE_BYTES * rays * size,
                f"v2v: window {radio.window} and {len(radio.tx_layout)} tx antennas, "
                f"with {rays:.0f} rays from '{sender.name}',",
            )

    def _most_rays(self, sender: Actor, roadside: str) -> float:
        """There is one for each scatterer beside the road between the two vehicles."""
        xs = np.array([self.survey_path(self.ego).real, self.survey_path(sender).real])
        starts = xs.min(axis=0) - _ROADSIDE_MARGIN
        ends = xs.max(axis=0) + _ROADSIDE_MARGIN
        if roadside == "posts":
            post_xs = np.reshape(self.posts, (-1, 2))[:, :1]
            strong = ((starts < post_xs) & (post_xs < ends)).sum(axis=0)
        else:
            strong = (ends - starts) / ROADSIDES[roadside].spacing
        return float((strong + np.minimum(ends - starts, _DIFFUSE_RAYS)).max())


class V2VSimulator(SensorSimulator[V2VScenario]):
    """Simulates the channel from each road user that has V2V arrays to the ego vehicle.

    Each scatterer is lit by only one of a vehicle's arrays, as if its body shadowed the others.
    """

    scenario_type = V2VScenario
    writes = (V2V_SAMPLES,)
    markers = (V2V_MARKERS,)

    def __init__(self, scenario: V2VScenario, rng: np.random.Generator) -> None:
        assert scenario.v2v
        super().__init__(scenario, rng)
        self._rig = scenario.v2v
        self._transmitters = [actor for actor in scenario.road_users if actor.v2v_arrays]
        self._roadside = ROADSIDES.get(self._rig.roadside, ROADSIDES["rural"])
        self._scatterers, self._rcs = self._draw_scatterers(rng)

        # A double bounce reaches its scatterer by way of another one.
        count = len(self._scatterers)
        bounces_twice = rng.random(count) < self._rig.double_bounces
        self._first_scatterers = np.where(
            bounces_twice, rng.permutation(self._scatterers), self._scatterers
        )
        # Modulo a vehicle's number of arrays, this is the array that lights each scatterer.
        self._array_choices = rng.permutation(count)

        clock_stds = [_CLOCK_OFFSET_STD, _CLOCK_DRIFT_STD]
        self._clocks = rng.normal(0, clock_stds, (len(self._transmitters), 2))
        self._gains = [
            draw_antenna_gains(self._rig.radio, transmitter.v2v_arrays, rng)
            for transmitter in self._transmitters
        ]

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
        for transmitter, (offset, drift), gains in zip(
            self._transmitters, self._clocks, self._gains, strict=True
        ):
            clock = wrap(offset + drift * time, period=2 * _MAX_CLOCK_OFFSET)
            rays = self._rays(transmitter, time)
            samples = received_samples(self._rig.radio, rays, float(clock), gains, self._rng)
            bursts.append(Burst(stamp, frame_id, transmitter.name, transmitter.v2v_arrays, samples))
        return bursts

    def _draw_scatterers(self, rng: np.random.Generator) -> tuple[Complex, Real]:
        """The strong scatterers' positions in the world, and their cross-sections in m^2."""
        if self._rig.roadside == "posts":
            posts = to_complex(np.reshape(self._scenario.posts, (-1, 2)))
            return posts, self._roadside.draw_rcs(len(posts), rng)
        movers = (self._scenario.ego, *self._transmitters)
        waypoint_xs = [x for mover in movers for _, x, _ in mover.path]
        start = min(waypoint_xs) - _ROADSIDE_MARGIN
        end = max(waypoint_xs) + _ROADSIDE_MARGIN
        count = int((end - start) / self._roadside.spacing)
        return self._roadside.strong_scatterers(start, end, count, rng)

    def _rays(self, transmitter: Actor, time: float) -> Rays:
        """The unblocked rays from one transmitter: strong bounces, diffuse ones and direct ones."""
        scenario = self._scenario
        wavelength = self._rig.radio.wavelength
        rx_pose = scenario.ego.state(time)[0] @ self._rig.pose
        tx_pose = transmitter.state(time)[0]
        heading = tx_pose.yaw - rx_pose.yaw
        start = min(rx_pose.translation[0], tx_pose.translation[0]) - _ROADSIDE_MARGIN
        end = max(rx_pose.translation[0], tx_pose.translation[0]) + _ROADSIDE_MARGIN

        def to_receiver_frame(points: Complex) -> Complex:
            return to_complex(rx_pose.inverse().apply(to_xyz(points)))

        body = BODIES[transmitter.kind]
        corners = CORNERS[1:] if transmitter.v2v_arrays == 4 else CORNERS[:1]
        arrays = tx_pose.apply(to_xyz(to_complex(corners * [body.length, body.width])))
        origins = to_receiver_frame(to_complex(arrays))

        def bounced(cluster: Integer, first: Complex, last: Complex, rcs: Real) -> Rays:
            kept = (start < last.real) & (last.real < end)
            kept &= ~scenario.blocked(rx_pose.translation, to_xyz(last), time, transmitter.name)
            kept &= ~scenario.blocked(tx_pose.translation, to_xyz(first), time, transmitter.name)
            return Rays.bounced(
                cluster=cluster[kept],
                origins=origins[cluster[kept]],
                heading=heading,
                first=to_receiver_frame(first[kept]),
                last=to_receiver_frame(last[kept]),
                rcs=rcs[kept],
                wavelength=wavelength,
            )

        strong_clusters = self._array_choices % len(arrays)
        diffuse, diffuse_rcs = self._roadside.diffuse_scatterers(start, end, self._rng)
        diffuse_clusters = np.arange(len(diffuse)) % len(arrays)
        in_view = np.flatnonzero(
            ~scenario.blocked(rx_pose.translation, arrays, time, transmitter.name)
        )
        return Rays.join(
            bounced(strong_clusters, self._first_scatterers, self._scatterers, self._rcs),
            bounced(diffuse_clusters, diffuse, diffuse, diffuse_rcs),
            Rays.direct(in_view, origins[in_view], heading, wavelength),
        )


SIMULATOR = V2VSimulator
