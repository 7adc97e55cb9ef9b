"""Every transmitter's pose over time."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.parameters import parameter
from nlos_perception.core.records import Observation
from nlos_perception.v2v.clock import MAX_GAP, ClockTrack
from nlos_perception.v2v.geometry import HEADING, LENGTH, WIDTH
from nlos_perception.v2v.paths import MAX_TRANSMITTERS, Heard
from nlos_perception.v2v.solver import Solving, Vehicle, solve

log = logging.getLogger(__name__)

_MAX_CLOCKS = 256


@dataclass(frozen=True, kw_only=True)
class Estimating(Solving):
    track_clock: bool = parameter(
        True, help="Follow each transmitter's clock to sharpen its position"
    )


@dataclass(frozen=True)
class Vehicles:
    stamp: float
    frame: str
    items: tuple[Vehicle, ...]


class V2VEstimator:
    """Solves each snapshot, and remembers each transmitter's clock."""

    def __init__(self, settings: Estimating | None = None) -> None:
        self.settings = settings or Estimating()
        self._clocks: dict[str, ClockTrack] = {}

    def estimate(self, heard: Heard, limit: int = MAX_TRANSMITTERS) -> Vehicles:
        if len(heard.transmitters) > limit:
            log.warning(
                "%d transmitters at once; only the first %d are solved",
                len(heard.transmitters),
                limit,
            )
        recent = [
            item for item in self._clocks.items() if abs(heard.stamp - item[1].stamp) <= MAX_GAP
        ]
        self._clocks = dict(recent[:_MAX_CLOCKS])
        vehicles = [solve(paths, self.settings) for paths in heard.transmitters[:limit]]
        if self.settings.track_clock and self.settings.solver != "paper":
            vehicles = [
                self._clocks.setdefault(one.name, ClockTrack()).sharpen(one, heard.stamp)
                for one in vehicles
            ]
        return Vehicles(heard.stamp, heard.frame, tuple(vehicles))


def observe(vehicle: Vehicle) -> Observation:
    """A vehicle whose status is ok, for the tracker. It is hidden unless a path was direct."""
    covariance = np.eye(3)  # Its height is not measured.
    covariance[:2, :2] = vehicle.covariance[:2, :2]
    return Observation(
        position=np.append(vehicle.state[:2], 0.0),
        covariance=covariance,
        hidden=bool(length(vehicle.scatterers - vehicle.origins).all()),
        identity=vehicle.name,
        confidence=0.95,  # About one answer in fifty is wrong.
        heading=vehicle.state[HEADING],
        heading_variance=vehicle.covariance[HEADING, HEADING],
        length=vehicle.state[LENGTH],
        width=vehicle.state[WIDTH],
        size_variance=np.fmax(*vehicle.size_variances),
    )
