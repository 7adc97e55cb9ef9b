"""What every simulated sensor on the ego vehicle has: a mount and a frame period."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose


@dataclass(frozen=True, kw_only=True)
class MountSettings(Parameters):
    """Where a sensor is mounted on the ego vehicle."""

    position: tuple[float, float, float] = parameter(
        (3.7, 0.0, 0.6),
        help="The sensor's position in base_link, whose origin is on the ground under the rear axle.",
        unit="m",
    )
    yaw_deg: float = parameter(
        0.0,
        help="The direction of the sensor's x axis, anticlockwise from straight ahead.",
        unit="deg",
        low=-360,
        high=360,
    )

    @property
    def pose(self) -> Pose:
        x, y, z = self.position
        return Pose.planar(x, y, np.radians(self.yaw_deg), z)


@dataclass(frozen=True, kw_only=True)
class PeriodicSensorSettings(MountSettings):
    """A mounted sensor that takes frames at a fixed rate."""

    period: float = parameter(
        0.1, help="The time between the sensor's frames.", unit="s", low=0.01, high=60
    )


class Rig(Protocol):
    """What the simulator needs to know about any sensor."""

    @property
    def pose(self) -> Pose:
        """The sensor's pose in base_link."""

    @property
    def period(self) -> float:
        """The time (s) between its frames."""
