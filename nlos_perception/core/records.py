"""What the techniques hand to each other. Stamps are seconds; units are SI; axes follow REP-103."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Integer, Mask, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.pose import Pose


@dataclass(frozen=True, eq=False)
class RadarCloud:
    """The points of one radar frame."""

    stamp: float
    frame: str
    positions: Real  # (point, 3) m
    doppler: Real  # (point,) m/s, positive when receding
    snr: Real  # (point,) dB; or, from another vendor's radar, whatever it gives as strength
    ambiguous: Mask  # (point,) the speed may be folded, and the direction wrong with it
    errors: Real | None = None  # (point, 3) standard deviations of range, azimuth and Doppler
    labels: Mapping[str, Integer] = field(default_factory=dict)  # (point,) 0 to 255, for display
    doppler_period: float = 0.0  # m/s: Doppler is known modulo this, or 0 if it does not fold
    # Only a cloud that was read from a PointCloud2 has these two.
    columns: Mapping[str, Real] = field(default_factory=dict)  # (point,) each field, in lower case
    invalid: int = 0  # The number of points that were left out because they had no position.

    @classmethod
    def of_positions(
        cls, stamp: float, frame: str, positions: Real, doppler: Real | None = None
    ) -> "RadarCloud":
        """Points whose strength, and perhaps speed, were not measured."""
        positions = np.asarray(positions, float) if len(positions) else np.zeros((0, 3))
        unknown = np.full(len(positions), np.nan)
        speeds = unknown if doppler is None else np.asarray(doppler, float)
        if positions.shape[1:] != (3,) or speeds.shape != unknown.shape:
            raise InputError(
                f"expected positions (N, 3) and Doppler (N,), not {positions.shape} and {speeds.shape}"
            )
        return cls(stamp, frame, positions, speeds, unknown, np.zeros(len(positions), bool))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, kept: Mask | Integer) -> "RadarCloud":
        return replace(
            self,
            positions=self.positions[kept],
            doppler=self.doppler[kept],
            snr=self.snr[kept],
            ambiguous=self.ambiguous[kept],
            errors=None if self.errors is None else self.errors[kept],
            labels={name: values[kept] for name, values in self.labels.items()},
            columns={name: values[kept] for name, values in self.columns.items()},
        )


@dataclass(frozen=True, eq=False)
class Odometry:
    """The pose of ``child`` in ``frame``, and its planar motion on its own axes."""

    stamp: float
    frame: str
    child: str
    pose: Pose
    pose_covariance: Real  # (3, 3) of x, y and yaw
    twist: Real  # (3,) forward and leftward speed, and yaw rate
    twist_covariance: Real  # (3, 3)


@dataclass(frozen=True, eq=False)
class Trajectory:
    stamp: float
    frame: str
    poses: Real  # (pose, 4) stamp, x, y, yaw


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
class Track:
    """One road user, from all that was observed of it; ``msg/Track.msg`` explains each field."""

    id: int
    existence: float
    hidden: bool
    kind: str
    identity: str
    sources: tuple[str, ...]
    position: Real  # (3,)
    velocity: Real  # (3,)
    covariance: Real  # (4, 4)
    heading: float
    length: float
    width: float


@dataclass(frozen=True)
class Tracks:
    stamp: float
    frame: str
    items: tuple[Track, ...] = ()


@dataclass(frozen=True, eq=False)
class CollisionWarning:
    """``msg/CollisionWarning.msg`` explains each field."""

    track: int
    hidden: bool
    time_to_collision: float
    probability: float
    position: Real  # (3,)


@dataclass(frozen=True)
class Warnings:
    stamp: float
    frame: str
    items: tuple[CollisionWarning, ...] = ()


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
    ego: Pose
    road_users: tuple[RoadUser, ...]


@dataclass(frozen=True, eq=False)
class Image:
    stamp: float
    frame: str
    pixels: NDArray[np.uint8]  # (row, column), grey
