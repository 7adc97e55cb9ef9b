"""What an automotive radar reports of a street's returns."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import decibels
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.records import RadarCloud
from nlos_perception.runtime.stage import Output
from nlos_perception.sim.rigs import Periodic, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Returns, Street
from nlos_perception.sim.topics import STREET_POINTS

_THRESHOLD = 10**1.1  # Over the noise.
_RESOLUTION = np.array([0.4, np.radians(4), 0.3])  # In range, azimuth and Doppler.
_CLUTTER_SPEED = 15.0  # m/s
_MAX_RADARS = 6


@dataclass(frozen=True, kw_only=True)
class StreetRadar(Periodic):
    """An automotive radar, simulated from its detections on."""

    period: float = parameter(0.05, help="Between frames", unit="s", low=0.01, high=60)
    field_of_view_deg: float = parameter(
        120.0, help="From edge to edge", unit="deg", low=5, high=180
    )
    max_range: float = parameter(100.0, help="Of a path", unit="m", low=1, high=300)
    snr_db: float = parameter(
        34.0, help="Of 1 m^2 at 30 m, straight ahead", unit="dB", low=0, high=80
    )
    range_std: float = parameter(0.1, help="Of a strong echo", unit="m", low=0, high=2)
    azimuth_std_deg: float = parameter(
        0.35, help="Of a strong echo straight ahead", unit="deg", low=0, high=10
    )
    doppler_std: float = parameter(0.05, help="Of a strong echo", unit="m/s", low=0, high=2)
    clutter: float = parameter(2.0, help="False points in a frame, on average", low=0, high=500)


@dataclass(frozen=True, kw_only=True)
class StreetRadarScenario(Scenario):
    street_radars: tuple[StreetRadar, ...] = parameter((), help="Its automotive radars")

    def check(self) -> None:
        super().check()
        if len(self.street_radars) > _MAX_RADARS:
            raise InputError(f"street_radars: there are more than the limit of {_MAX_RADARS}")


class StreetRadarSimulator(SensorSimulator[StreetRadarScenario]):
    scenario_type = StreetRadarScenario
    writes = (STREET_POINTS,)
    radar_points = STREET_POINTS
    priority = 1

    @classmethod
    def rigs(cls, scenario: StreetRadarScenario) -> dict[str, Rig]:
        return {f"street_{number}": rig for number, rig in enumerate(scenario.street_radars, 1)}

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        rig = self._scenario.sensors[frame]
        assert street
        assert isinstance(rig, StreetRadar)
        return [(STREET_POINTS, detect(rig, street.returns(frame, time), stamp, frame, self._rng))]


def detect(
    rig: StreetRadar, returns: Returns, stamp: float, frame: str, rng: np.random.Generator
) -> RadarCloud:
    """Each return fades (Swerling 1), and only the strongest in a resolution cell is reported."""
    edge = np.radians(rig.field_of_view_deg) / 2
    returns = returns.within(edge, rig.max_range)
    values = np.column_stack([np.abs(returns.points), np.angle(returns.points), returns.doppler])
    facing = np.cos(values[:, 1])
    snr = (
        1 + 10 ** (rig.snr_db / 10) * returns.powers * facing * np.cos(returns.others)
    ) * rng.exponential(size=len(values))
    kept = np.argsort(-snr)[: (snr > _THRESHOLD).sum()]
    kept = kept[np.unique(np.floor(values[kept] / _RESOLUTION), axis=0, return_index=True)[1]]

    errors = np.outer(
        np.sqrt(1 + _THRESHOLD / snr[kept]),
        [rig.range_std, np.radians(rig.azimuth_std_deg), rig.doppler_std],
    )
    errors[:, 1] /= np.maximum(facing[kept], 0.3)
    false = rng.uniform(
        [1, -edge, -_CLUTTER_SPEED],
        [rig.max_range, edge, _CLUTTER_SPEED],
        (rng.poisson(rig.clutter), 3),
    )
    ranges, azimuths, doppler = np.vstack([rng.normal(values[kept], errors), false]).T
    strength = decibels(np.r_[snr[kept], _THRESHOLD + rng.exponential(size=len(false))])
    return RadarCloud(
        stamp,
        frame,
        to_xyz(ranges * np.exp(1j * azimuths)),
        doppler,
        strength,
        np.zeros(len(ranges), bool),
    )
