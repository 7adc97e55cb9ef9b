"""What the estimator reports about each transmitter."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.v2v.geometry import POSE, SIZE

Status = Literal["ok", "ambiguous", "undetermined"]


def _unknown(*shape: int) -> Real:
    return np.full(shape, np.nan)


@dataclass(frozen=True, eq=False)
class Vehicle:
    """One transmitter, in the receiver's frame, in metres and radians. What is not known is NaN."""

    name: str
    status: Status
    reason: str = ""  # Why the status is not "ok".
    state: Real = field(default_factory=lambda: _unknown(6))  # As `geometry` defines it.
    covariance: Real = field(default_factory=lambda: _unknown(6, 6))
    # The x, y and heading of another pose that fits nearly as well, if the status is "ambiguous".
    alternative_pose: Real = field(default_factory=lambda: _unknown(3))
    # Where each inlier left and bounced, as (path, 3). A direct path's scatterer is its origin.
    origins: Real = field(default_factory=lambda: _unknown(0, 3))
    scatterers: Real = field(default_factory=lambda: _unknown(0, 3))

    @property
    def pose(self) -> Real:
        """The x, y and heading."""
        return self.state[POSE]

    @property
    def pose_covariance(self) -> Real:
        return self.covariance[np.ix_(POSE, POSE)]

    @property
    def size_variances(self) -> Real:
        """The variances of the length and the width."""
        return np.where(np.isfinite(self.state[SIZE]), np.diag(self.covariance)[SIZE], np.nan)


@dataclass(frozen=True)
class Vehicles:
    stamp: float
    frame: str
    items: tuple[Vehicle, ...]
