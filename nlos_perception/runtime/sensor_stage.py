"""A stage that belongs to one sensor, and publishes where that sensor is mounted."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.stage import Output, Stage, StageContext
from nlos_perception.runtime.topics import TF_STATIC

_MAX_MOUNTS = 8


@dataclass(frozen=True, kw_only=True)
class Mount(Parameters):
    """Where a sensor is mounted."""

    publish: bool = parameter(
        True, help="Publish the mount on /tf_static. Turn this off if a URDF already does."
    )
    parent: str = parameter("base_link", help="The frame that the sensor is fixed to.")
    position: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0), help="The x, y and z of the sensor in its parent frame.", unit="m"
    )
    rotation: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0),
        help="The roll, pitch and yaw of the sensor in its parent frame.",
        unit="rad",
        low=-2 * np.pi,
        high=2 * np.pi,
    )

    def transform(self, child: str, stamp: float) -> Transform:
        return Transform(stamp, self.parent, child, Pose.from_euler(self.position, self.rotation))


@dataclass(frozen=True, kw_only=True)
class SensorSettings(Parameters):
    frame_id: str = parameter("sensor", help="The name of the sensor's frame.")
    mount: Mount = parameter(Mount(), help="Where the sensor is mounted.")


S = TypeVar("S", bound=SensorSettings)


class SensorStage(Stage[S]):
    """It publishes a mount for each frame that its messages name, unless TF has one."""

    def __init__(self, settings: S, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        if not settings.frame_id:
            raise InputError("frame_id is empty")
        self._mounts: dict[str, Transform] = {}

    def start(self) -> list[Output]:
        return self.mount(self.settings.frame_id)

    def mount(self, frame_id: str) -> list[Output]:
        """The mount, unless TF already places that frame. It is latched, so it repeats earlier ones."""
        mount = self.settings.mount
        # The first mount is published on every start, although the tree then knows it already.
        placed = bool(self._mounts) and self.transforms.knows(frame_id)
        if (
            not mount.publish
            or placed
            or frame_id == mount.parent
            or len(self._mounts) >= _MAX_MOUNTS
        ):
            return []
        self._mounts[frame_id] = mount.transform(frame_id, self.context.now())
        self.transforms.add(self._mounts[frame_id], static=True)
        return [(TF_STATIC, tuple(self._mounts.values()))]
