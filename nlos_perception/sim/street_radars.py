"""An automotive radar, modelled at the level of its detections rather than its samples."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Integer, Real, decibels
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.records import RadarCloud
from nlos_perception.runtime.stage import Output
from nlos_perception.sim.rigs import PeriodicSensorSettings, Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Returns, Street
from nlos_perception.sim.topics import STREET_POINTS

_THRESHOLD = 10**1.1  # The detection threshold, 11 dB above the noise power.
_RESOLUTION = np.array([0.4, np.radians(4), 0.3])  # range (m), azimuth (rad) and Doppler (m/s)
_MAX_CLUTTER_SPEED = 15.0  # m/s
_MAX_RADARS = 6


@dataclass(frozen=True, kw_only=True)
class StreetRadar(PeriodicSensorSettings):
    """The mount, coverage and accuracy of one automotive radar."""

    period: float = parameter(
        0.05, help="The time between the radar's frames.", unit="s", low=0.01, high=60
    )
    field_of_view_deg: float = parameter(
        120.0, help="The full width of the field of view in azimuth.", unit="deg", low=5, high=180
    )
    max_range: float = parameter(
        100.0,
        help="The largest range that is reported, measured along the path of the echo.",
        unit="m",
        low=1,
        high=300,
    )
    snr_db: float = parameter(
        34.0,
        help="The signal-to-noise ratio of a 1 m^2 target that is 30 m straight ahead.",
        unit="dB",
        low=0,
        high=80,
    )
    range_std: float = parameter(
        0.1, help="The standard deviation of a strong echo's range.", unit="m", low=0, high=2
    )
    azimuth_std_deg: float = parameter(
        0.35,
        help="The standard deviation of a strong echo's azimuth, straight ahead.",
        unit="deg",
        low=0,
        high=10,
    )
    doppler_std: float = parameter(
        0.05,
        help="The standard deviation of a strong echo's Doppler speed.",
        unit="m/s",
        low=0,
        high=2,
    )
    clutter: float = parameter(
        2.0, help="The mean number of false points in a frame.", low=0, high=500
    )


@dataclass(frozen=True, kw_only=True)
class StreetRadarScenario(Scenario):
    street_radars: tuple[StreetRadar, ...] = parameter(
        (), help="The ego vehicle's automotive radars."
    )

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
        cloud = detect(rig, street.returns(frame, time), stamp, frame, self._rng)
        return [(STREET_POINTS, cloud)]


def detect(
    rig: StreetRadar, returns: Returns, stamp: float, frame: str, rng: np.random.Generator
) -> RadarCloud:
    """The point cloud that the radar reports, in its own frame.

    Each return fluctuates as a Swerling 1 target. Its power over the noise is exponentially
    distributed with the mean 1 + S * power * cos(arrival azimuth) * cos(departure azimuth), where S
    is the radar's ``snr_db`` as a ratio. The strongest return above the threshold in each resolution
    cell is reported, with Gaussian errors. Poisson clutter is added.
    """
    max_azimuth = np.radians(rig.field_of_view_deg) / 2
    returns = returns.within(max_azimuth, rig.max_range)
    # Measurements are rows of range (m), azimuth (rad) and Doppler (m/s).
    exact = np.column_stack([np.abs(returns.points), np.angle(returns.points), returns.doppler])
    cos_arrival = np.cos(exact[:, 1])
    cos_departure = np.cos(returns.departure_azimuths)
    mean_snr = 1 + 10 ** (rig.snr_db / 10) * returns.powers * cos_arrival * cos_departure
    snr = mean_snr * rng.exponential(size=len(exact))

    detected = _strongest_in_each_cell(exact, snr)
    stds = _measurement_stds(rig, snr[detected], cos_arrival[detected])
    clutter = _draw_clutter(rig, max_azimuth, rng)
    measured = rng.normal(exact[detected], stds)
    clutter_snr = _THRESHOLD + rng.exponential(size=len(clutter))

    ranges, azimuths, doppler = np.vstack([measured, clutter]).T
    return RadarCloud(
        stamp,
        frame,
        positions=to_xyz(ranges * np.exp(1j * azimuths)),
        doppler=doppler,
        snr=decibels(np.r_[snr[detected], clutter_snr]),
        ambiguous=np.zeros(len(ranges), bool),
    )


def _strongest_in_each_cell(measurements: Real, snr: Real) -> Integer:
    """The index of the strongest return above the threshold in each occupied resolution cell."""
    count = (snr > _THRESHOLD).sum()
    strongest_first = np.argsort(-snr)[:count]
    cells = np.floor(measurements[strongest_first] / _RESOLUTION)
    _, first_in_cell = np.unique(cells, axis=0, return_index=True)
    return strongest_first[first_in_cell]


def _measurement_stds(rig: StreetRadar, snr: Real, cos_azimuth: Real) -> Real:
    """Standard deviations (point, 3). They grow for weak echoes, and in azimuth off the boresight."""
    strong_echo_stds = [rig.range_std, np.radians(rig.azimuth_std_deg), rig.doppler_std]
    stds = np.outer(np.sqrt(1 + _THRESHOLD / snr), strong_echo_stds)
    stds[:, 1] /= np.maximum(cos_azimuth, 0.3)
    return stds


def _draw_clutter(rig: StreetRadar, max_azimuth: float, rng: np.random.Generator) -> Real:
    """False measurements (point, 3), uniform in range, azimuth and Doppler."""
    count = rng.poisson(rig.clutter)
    low = [1, -max_azimuth, -_MAX_CLUTTER_SPEED]
    high = [rig.max_range, max_azimuth, _MAX_CLUTTER_SPEED]
    return rng.uniform(low, high, (count, 3))
