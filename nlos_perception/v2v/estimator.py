"""The pose of every transmitter over time."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.parameters import parameter
from nlos_perception.core.records import Observation
from nlos_perception.v2v.clock import MAX_GAP, ClockFilter
from nlos_perception.v2v.geometry import HEADING, LENGTH, WIDTH
from nlos_perception.v2v.paths import MAX_TRANSMITTERS, PathSet
from nlos_perception.v2v.solver import SolverSettings, solve
from nlos_perception.v2v.vehicle import Vehicle, Vehicles

log = logging.getLogger(__name__)

_MAX_CLOCKS = 256


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings(SolverSettings):
    track_clock: bool = parameter(
        True, help="Track each transmitter's clock over time, to improve its position."
    )


class V2VEstimator:
    """Solves each snapshot, and improves the result with a filter on each transmitter's clock."""

    def __init__(self, settings: EstimatorSettings | None = None) -> None:
        self.settings = settings or EstimatorSettings()
        self._clocks: dict[str, ClockFilter] = {}

    def estimate(self, snapshot: PathSet, limit: int = MAX_TRANSMITTERS) -> Vehicles:
        """Estimate the first ``limit`` transmitters, in the snapshot's frame."""
        if len(snapshot.transmitters) > limit:
            log.warning(
                "%d transmitters at once; only the first %d are solved",
                len(snapshot.transmitters),
                limit,
            )
        self._forget_old_clocks(snapshot.stamp)
        vehicles = []
        for paths in snapshot.transmitters[:limit]:
            vehicle = solve(paths, self.settings)
            if self.settings.track_clock and self.settings.solver != "paper":
                clock = self._clocks.setdefault(vehicle.name, ClockFilter())
                vehicle = clock.update(vehicle, snapshot.stamp)
            vehicles.append(vehicle)
        return Vehicles(snapshot.stamp, snapshot.frame, tuple(vehicles))

    def _forget_old_clocks(self, stamp: float) -> None:
        recent = [
            (name, clock)
            for name, clock in self._clocks.items()
            if abs(stamp - clock.stamp) <= MAX_GAP
        ]
        self._clocks = dict(recent[:_MAX_CLOCKS])


def to_observation(vehicle: Vehicle) -> Observation:
    """Convert a vehicle whose status is "ok" for the tracker. It is hidden if every path bounced."""
    covariance = np.eye(3)  # The height is not measured.
    covariance[:2, :2] = vehicle.covariance[:2, :2]
    bounced = length(vehicle.scatterers - vehicle.origins) != 0
    length_variance, width_variance = vehicle.size_variances
    return Observation(
        position=np.append(vehicle.state[:2], 0.0),
        covariance=covariance,
        hidden=bool(bounced.all()),
        identity=vehicle.name,
        confidence=0.95,  # About one answer in fifty is wrong.
        heading=vehicle.state[HEADING],
        heading_variance=vehicle.covariance[HEADING, HEADING],
        length=vehicle.state[LENGTH],
        width=vehicle.state[WIDTH],
        size_variance=np.fmax(length_variance, width_variance),
    )
