"""The raw frames that the ego's TI radar records in a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.memory import check_memory
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.io.text import read_text
from nlos_perception.metasurface.simulator.panels import (
    Imperfections,
    Reflector,
    mount_panels,
    own_echoes,
    print_panels,
    relayed_echoes,
)
from nlos_perception.metasurface.site import Site, load_site
from nlos_perception.radar.devices.boards import format_board
from nlos_perception.radar.devices.link_budget import RadarModel
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.simulator.fmcw import Echoes, beat_signal, digitise, direct_echoes, pack
from nlos_perception.radar.topics import RADAR_RAW
from nlos_perception.runtime.graph import NO_MOUNT
from nlos_perception.runtime.stage import Output, SettingsByNode
from nlos_perception.sim.bodies import BODIES, complex_gaussian
from nlos_perception.sim.rigs import MountSettings, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Street

_WALL_SPACING = 1.0  # m between the scatterers of a wall
_MAX_WALL_SCATTERERS = 100  # on one face
_SAMPLE_BYTES = 30  # The cube, its noise, its rounded copy and its bytes.
_FIELD_BYTES = 24  # A complex64 value, and the phases and temporaries that make it.
_SAMPLES_PER_BLOCK = 8  # The beat signal is summed this many at a time.
_WALL_RCS = 0.03  # m^2
_POST_RCS = 0.03  # m^2
# Farther than this outside a site's hidden region, an echo passes through a sidelobe of the panels
# twice, and is too weak to simulate.
_BEYOND_BEAMS = np.radians(35)
_FIELD_OF_VIEW = np.radians(75)


@dataclass(frozen=True, eq=False)
class Scatterers:
    positions: Real  # (scatterer, 3) m
    velocities: Real  # m/s
    amplitudes: Complex  # m: the square root of the cross-section, with a phase

    def __getitem__(self, kept: Mask) -> "Scatterers":
        return Scatterers(self.positions[kept], self.velocities[kept], self.amplitudes[kept])

    @classmethod
    def join(cls, groups: list[tuple[Real, Real, Complex]]) -> "Scatterers":
        nothing = (np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0, complex))
        positions, velocities, amplitudes = zip(nothing, *groups, strict=True)
        return cls(
            np.concatenate(positions), np.concatenate(velocities), np.concatenate(amplitudes)
        )


@dataclass(frozen=True, kw_only=True)
class MountedRadar(MountSettings, RadarModel):
    channel_error_db: float = parameter(
        -30.0,
        help="The RMS error in each antenna's complex gain that remains after calibration.",
        unit="dB",
        high=0,
    )

    @property
    def period(self) -> float:
        return self.radar.chirp.frame_period


@dataclass(frozen=True, kw_only=True)
class RadarScenario(Scenario):
    radar: MountedRadar | None = parameter(None, help="The ego vehicle's TI radar.")
    panel_errors: Imperfections = parameter(
        Imperfections(), help="How the simulated metasurface panels differ from their design."
    )

    def check(self) -> None:
        super().check()
        if self.sites and not self.radar:
            raise InputError("the ego needs a radar to read sites")

    def check_size(self) -> None:
        super().check_size()
        if not self.radar:
            return
        radar = self.radar.radar
        loops, slots, receivers, samples = radar.shape
        cube = _SAMPLE_BYTES * loops * slots * receivers * samples
        check_memory(cube, f"radar: a frame of {self.radar.config}")
        reach = radar.chirp.max_range
        scatterers = self.scatterers_within(reach, _WALL_SPACING, _MAX_WALL_SCATTERERS)
        fields = samples * (slots + receivers) + _SAMPLES_PER_BLOCK * loops * slots
        check_memory(
            cube + _FIELD_BYTES * fields * scatterers,
            f"radar: {self.radar.config}, with {scatterers:.0f} scatterers on the walls in range,",
        )

    def with_files_beside(self, path: Path) -> Scenario:
        found = replace(self, radar=self.radar and self.radar.beside(path))
        return super(RadarScenario, found).with_files_beside(path)


class TiRadarSimulator(SensorSimulator[RadarScenario]):
    """Simulates road users, seen directly and by way of each site, the panels' echo, and clutter."""

    scenario_type = RadarScenario
    writes = (RADAR_RAW,)
    priority = 0

    def __init__(self, scenario: RadarScenario, rng: np.random.Generator) -> None:
        assert scenario.radar
        super().__init__(scenario, rng)
        self._rig = scenario.radar
        self._radar = radar = scenario.radar.radar
        self._config = read_text(scenario.radar.config)
        self._scale = np.sqrt(scenario.radar.sample_snr)
        errors = scenario.panel_errors
        self._sites: list[tuple[Site, list[Reflector]]] = [
            (site, mount_panels(print_panels(site, radar, errors, rng), errors, rng))
            for site in map(load_site, scenario.sites)
        ]
        _, slots, receivers, _ = radar.shape
        error_std = 10 ** (scenario.radar.channel_error_db / 20)
        tx_errors = 1 + error_std * complex_gaussian(slots, rng)
        rx_errors = 1 + error_std * complex_gaussian(receivers, rng)
        self._channel_gains = np.outer(tx_errors, rx_errors)[..., None].astype(np.complex64)
        self._clutter = self._scatter_clutter()

    @classmethod
    def rigs(cls, scenario: RadarScenario) -> dict[str, Rig]:
        return {"radar": scenario.radar} if scenario.radar else {}

    @classmethod
    def node_settings(cls, scenario: RadarScenario) -> SettingsByNode:
        nodes: SettingsByNode = {"radar_driver": dict(NO_MOUNT)}
        if scenario.sites:
            nodes["metasurface_decoder"] = {"sites": list(scenario.sites)}
        return nodes

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        raw = self.frame(round(time / self._rig.period), time, frame)
        return [(RADAR_RAW, replace(raw, stamp=stamp))]

    def frame(self, number: int, time: float, frame_id: str) -> RawFrame:
        radar = self._radar
        layout = self._radar.board.layout
        signal = beat_signal(radar, list(self._echoes(time))) * self._channel_gains
        data = pack(radar, digitise(radar, signal, self._rng), layout)
        board = format_board(radar.board)
        return RawFrame(
            data, layout, number, time, frame=frame_id, config=self._config, board=board
        )

    def _echoes(self, time: float) -> Iterator[Echoes]:
        scenario = self._scenario
        radar = self._radar
        pose = scenario.ego.state(time)[0] @ self._rig.pose
        # A finite difference includes the radar's own swing when the ego turns.
        later = scenario.ego.state(time + 1e-6)[0] @ self._rig.pose
        velocity = (later.translation - pose.translation) / 1e-6
        bodies = [
            BODIES[user.kind].scatter(*user.state(time), self._rng) for user in scenario.road_users
        ]

        everything = Scatterers.join([*bodies, self._clutter])
        visible = everything[self._in_view(pose, everything.positions, time)]
        to_radar = pose.inverse()
        if len(visible.positions):
            positions = to_radar.apply(visible.positions)
            velocities = to_radar.rotate(visible.velocities - velocity)
            yield direct_echoes(radar, positions, velocities, self._scale * visible.amplitudes)

        road_users = Scatterers.join(bodies)
        for site, panels in self._sites:
            centre = site.placement.pose.translation
            to_site = site.placement.pose.inverse()
            in_view = self._in_view(pose, centre[None], time)[0]
            if not in_view or to_site.apply(pose.translation)[0] < 0.5:
                continue
            radar_pose = to_site @ pose
            radar_velocity = to_site.rotate(velocity)
            yield own_echoes(panels, radar, radar_pose, radar_velocity, self._scale)
            paths = length(pose.translation - centre) + length(road_users.positions - centre)
            local = to_complex(to_site.apply(road_users.positions))
            illuminated = road_users[
                ~scenario.blocked(centre, road_users.positions, time)
                & (local.real > 0.5)
                & (np.angle(local) > site.hidden_region.angles[0] - _BEYOND_BEAMS)
                & (np.angle(local) < site.hidden_region.angles[1] + _BEYOND_BEAMS)
                & (paths < radar.chirp.max_range)
            ]
            if len(illuminated.positions):
                yield relayed_echoes(
                    panels,
                    radar,
                    radar_pose,
                    radar_velocity,
                    to_site.apply(illuminated.positions),
                    to_site.rotate(illuminated.velocities),
                    self._scale * illuminated.amplitudes,
                    ground=-centre[2],
                )

    def _in_view(self, pose: Pose, positions: Real, time: float) -> Mask:
        """Which positions the radar sees directly. Its IF filter removes those beyond its range."""
        local = pose.inverse().apply(positions)
        ranges = length(local)
        return np.asarray(
            (local[:, 0] > ranges * np.cos(_FIELD_OF_VIEW))
            & (ranges > 0.3)
            & (ranges < self._radar.chirp.max_range)
            & ~self._scenario.blocked(pose.translation, positions, time)
        )

    def _scatter_clutter(self) -> tuple[Real, Real, Complex]:
        """Rough spots on the walls, and the post under each panel."""
        places: list[Real] = [np.zeros((0, 3))]
        rng = self._rng
        cross_sections = []
        for start, end in self._scenario.faces[0]:
            along = end - start
            count = min(int(length(along) / _WALL_SPACING) + 1, _MAX_WALL_SCATTERERS)
            spots = start + rng.random((count, 1)) * along
            places.append(np.column_stack([spots, rng.uniform(0.2, 2, count)]))
            cross_sections += [_WALL_RCS] * count
        for site, _ in self._sites:
            places.append(site.placement.pose.apply(site.centres + [-0.05, 0, -0.4]))
            cross_sections += [_POST_RCS] * len(site.panels)
        positions = np.vstack(places)
        amplitudes = np.sqrt(cross_sections) * complex_gaussian(len(cross_sections), rng)
        return positions, np.zeros_like(positions), amplitudes


SIMULATOR = TiRadarSimulator
