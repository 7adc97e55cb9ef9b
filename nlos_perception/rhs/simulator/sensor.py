"""The scans that the ego vehicle's four RHS radars record in a scenario."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.scan import MOUNTS, RhsScan
from nlos_perception.rhs.simulator.signal import RhsFrontEnd
from nlos_perception.rhs.topics import RHS_POINTS, RHS_SCAN
from nlos_perception.runtime.graph import NO_MOUNT
from nlos_perception.runtime.stage import Output, SettingsByNode
from nlos_perception.sim.bodies import complex_gaussian
from nlos_perception.sim.rigs import PeriodicSensorSettings, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Returns, Street

_MAX_RETURNS = 16
_MAX_RANGE = 72.0  # m
_MAX_AZIMUTH = np.pi / 3


@dataclass(frozen=True, kw_only=True)
class RhsRigSettings(Parameters):
    """The paper's four radars, which look ahead, behind and to each side."""

    period: float = parameter(
        0.2, help="The time between one radar's scans.", unit="s", low=0.01, high=60
    )
    snr_db: float = parameter(
        0.0,
        help="The signal-to-noise ratio of a 1 m^2 target at 30 m, for one pair of elements.",
        unit="dB",
        low=-40,
        high=60,
    )

    @property
    def mounts(self) -> dict[str, PeriodicSensorSettings]:
        return {
            frame: PeriodicSensorSettings(
                position=(x, y, 0.6), yaw_deg=np.degrees(yaw), period=self.period
            )
            for frame, (x, y, yaw) in MOUNTS.items()
        }


@dataclass(frozen=True, kw_only=True)
class RhsScenario(Scenario):
    rhs: RhsRigSettings | None = parameter(
        None, help="The ego vehicle's four holographic-surface radars."
    )


class RhsSimulator(SensorSimulator[RhsScenario]):
    """Only the strongest returns are summed: each costs a sum over every element, beam and sample."""

    scenario_type = RhsScenario
    writes = (RHS_SCAN,)
    radar_points = RHS_POINTS

    def __init__(self, scenario: RhsScenario, rng: np.random.Generator) -> None:
        assert scenario.rhs
        super().__init__(scenario, rng)
        self._rig = scenario.rhs
        codebook = load_codebook()
        self._radars = {frame: RhsFrontEnd(codebook, rng) for frame in self._rig.mounts}

    @classmethod
    def rigs(cls, scenario: RhsScenario) -> dict[str, Rig]:
        return dict(scenario.rhs.mounts) if scenario.rhs else {}

    @classmethod
    def node_settings(cls, scenario: RhsScenario) -> SettingsByNode:
        return {"rhs_radar": dict(NO_MOUNT)}

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        assert street
        return [(RHS_SCAN, self.scan(street.returns(frame, time), stamp, frame))]

    def scan(self, returns: Returns, stamp: float, frame: str) -> RhsScan:
        returns = returns.within(_MAX_AZIMUTH, _MAX_RANGE)
        strongest = np.argsort(-returns.powers)[:_MAX_RETURNS]
        returns = returns[strongest]
        snr = 10 ** (self._rig.snr_db / 10) * returns.powers
        amplitudes = np.sqrt(snr) * complex_gaussian(len(snr), self._rng)
        velocities = returns.doppler * np.exp(1j * np.angle(returns.points))
        return self._radars[frame].scan(stamp, frame, returns.points, velocities, amplitudes)


SIMULATOR = RhsSimulator
