"""The raw frames that the ego's TI radar records in a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real, length
from nlos_perception.core.errors import InputError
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
from nlos_perception.sim.bodies import BODIES, rayleigh
from nlos_perception.sim.rigs import Mounted, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Street

_WALL_SPACING = 1.0  # m between the scatterers of a wall
_WALL_RCS, _POST_RCS = 0.03, 0.03  # m^2
# Farther from a hidden region, two passes by a sidelobe leave nothing.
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
        return cls(*map(np.concatenate, zip(nothing, *groups, strict=True)))


@dataclass(frozen=True, kw_only=True)
class MountedRadar(Mounted, RadarModel):
    channel_error_db: float = parameter(
        -30.0, help="What calibration leaves of each antenna's gain error", unit="dB", high=0
    )

    @property
    def period(self) -> float:
        return self.radar.chirp.frame_period


@dataclass(frozen=True, kw_only=True)
class RadarScenario(Scenario):
    radar: MountedRadar | None = parameter(None, help="The ego's TI radar")
    panel_errors: Imperfections = parameter(Imperfections(), help="How the real panels differ")

    def check(self) -> None:
        super().check()
        if self.sites and not self.radar:
            raise InputError("the ego needs a radar to read sites")

    def with_files_beside(self, path: Path) -> Scenario:
        found = replace(self, radar=self.radar and self.radar.beside(path))
        return super(RadarScenario, found).with_files_beside(path)


class TiRadarSimulator(SensorSimulator[RadarScenario]):
    """Road users in plain view and by way of each site, the panels' own echo, and clutter."""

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
        tx_errors, rx_errors = (
            1 + 10 ** (scenario.radar.channel_error_db / 20) * rayleigh(count, rng)
            for count in radar.shape[1:3]
        )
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
        radar, layout = self._radar, self._radar.board.layout
        signal = beat_signal(radar, list(self._echoes(time))) * self._channel_gains
        data = pack(radar, digitise(radar, signal, self._rng), layout)
        board = format_board(radar.board)
        return RawFrame(
            data, layout, number, time, frame=frame_id, config=self._config, board=board
        )

    def _echoes(self, time: float) -> Iterator[Echoes]:
        scenario, radar = self._scenario, self._radar
        pose, later = (scenario.ego.state(time + lead)[0] @ self._rig.pose for lead in (0, 1e-6))
        velocity = (later.translation - pose.translation) / 1e-6  # A bend swings the radar too.
        bodies = [
            BODIES[user.kind].scatter(*user.state(time), self._rng) for user in scenario.road_users
        ]

        everything = Scatterers.join([*bodies, self._clutter])
        seen, to_radar = everything[self._in_view(pose, everything.positions, time)], pose.inverse()
        if len(seen.positions):
            positions = to_radar.apply(seen.positions)
            velocities = to_radar.rotate(seen.velocities - velocity)
            yield direct_echoes(radar, positions, velocities, self._scale * seen.amplitudes)

        road_users = Scatterers.join(bodies)
        for site, panels in self._sites:
            centre, to_site = site.placement.pose.translation, site.placement.pose.inverse()
            if (
                not self._in_view(pose, centre[None], time)[0]
                or to_site.apply(pose.translation)[0] < 0.5
            ):
                continue
            radar_state = (radar, to_site @ pose, to_site.rotate(velocity))
            yield own_echoes(panels, *radar_state, self._scale)
            paths = length(pose.translation - centre) + length(road_users.positions - centre)
            local = to_complex(to_site.apply(road_users.positions))
            lit = road_users[
                ~scenario.blocked(centre, road_users.positions, time)
                & (local.real > 0.5)
                & (np.angle(local) > site.hidden_region.angles[0] - _BEYOND_BEAMS)
                & (np.angle(local) < site.hidden_region.angles[1] + _BEYOND_BEAMS)
                & (paths < radar.chirp.max_range)
            ]
            if len(lit.positions):
                motion = to_site.apply(lit.positions), to_site.rotate(lit.velocities)
                amplitudes = self._scale * lit.amplitudes
                yield relayed_echoes(panels, *radar_state, *motion, amplitudes, ground=-centre[2])

    def _in_view(self, pose: Pose, positions: Real, time: float) -> Mask:
        """The receiver's filter removes what lies beyond the top range."""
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
        rng, sizes = self._rng, []
        for start, end in self._scenario.faces[0]:
            along = end - start
            count = min(int(length(along) / _WALL_SPACING) + 1, 100)
            spots = start + rng.random((count, 1)) * along
            places.append(np.column_stack([spots, rng.uniform(0.2, 2, count)]))
            sizes += [_WALL_RCS] * count
        for site, _ in self._sites:
            places.append(site.placement.pose.apply(site.centres + [-0.05, 0, -0.4]))
            sizes += [_POST_RCS] * len(site.panels)
        positions = np.vstack(places)
        return positions, np.zeros_like(positions), np.sqrt(sizes) * rayleigh(len(sizes), rng)


SIMULATOR = TiRadarSimulator
