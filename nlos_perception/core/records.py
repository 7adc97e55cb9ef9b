"""What the techniques hand to each other. Stamps are seconds; units are SI; axes follow REP-103."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.pose import Pose


@dataclass(frozen=True, eq=False)
class RadarCloud:
    """The points of one radar frame."""

    stamp: float
    frame: str
    positions: Real  # (point, 3) m
    doppler: Real  # (point,) m/s, positive when receding
    snr: Real  # (point,) dB
    ambiguous: Mask  # (point,) the speed may be folded, and the direction wrong with it

    @classmethod
    def of_positions(cls, stamp: float, frame: str, positions: Real) -> "RadarCloud":
        """Points whose speed and strength were not measured."""
        unknown = np.full(len(positions), np.nan)
        return cls(stamp, frame, positions, unknown, unknown, np.zeros(len(positions), bool))

    def __len__(self) -> int:
        return len(self.positions)


@dataclass(frozen=True, eq=False)
class Observation:
    """One road user as one technique measured it; ``msg/Observation.msg`` explains each field."""

    position: Real  # (3,)
    covariance: Real  # (3, 3)
    hidden: bool
    identity: str = ""
    confidence: float = math.nan
    leg: Real = field(default_factory=lambda: np.full(3, np.nan))
    doppler: float = math.nan
    doppler_variance: float = math.nan
    doppler_period: float = 0.0
    heading: float = math.nan
    heading_variance: float = math.nan
    heading_period: float = 0.0
    length: float = math.nan
    width: float = math.nan
    size_variance: float = math.nan

    def transformed(self, pose: Pose) -> "Observation":
        """The same observation in the parent of its frame."""
        return replace(
            self,
            position=pose.apply(self.position),
            covariance=pose.rotation @ self.covariance @ pose.rotation.T,
            leg=pose.rotate(self.leg),
            heading=math.remainder(self.heading + pose.yaw, math.tau),
        )


@dataclass(frozen=True)
class Observations:
    """What one technique found in one frame."""

    stamp: float
    frame: str
    source: str
    items: tuple[Observation, ...] = ()


@dataclass(frozen=True, eq=False)
class RoadUser:
    """The true state of a simulated road user."""

    name: str
    kind: str
    hidden: bool
    position: Real  # (3,)
    velocity: Real  # (3,)
    heading: float
    length: float
    width: float


@dataclass(frozen=True)
class Truth:
    stamp: float
    frame: str
    road_users: tuple[RoadUser, ...]


@dataclass(frozen=True, eq=False)
class Image:
    stamp: float
    frame: str
    pixels: NDArray[np.uint8]  # (row, column), grey
