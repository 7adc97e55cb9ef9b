"""What every stage looks like to whatever runs it: a node, or a loop in one process."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import TIME_JUMP, Transform, TransformTree
from nlos_perception.stages.topics import TF, TF_STATIC, Topic

log = logging.getLogger(__name__)

P = TypeVar("P", bound=Parameters)
Output = tuple[Topic, Any]


@dataclass(frozen=True)
class Surroundings:
    """What a stage may ask of its runner."""

    now: Callable[[], float] = time.time
    has_audience: Callable[[], bool] = lambda: True


@dataclass
class Health:
    """What a stage says about itself in the diagnostics."""

    fault: str = ""  # Why it cannot work.
    note: str = ""  # A normal state that is worth knowing.
    counts: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True, kw_only=True)
class Mount(Parameters):
    """Where a sensor sits."""

    publish: bool = parameter(True, help="Publish this on /tf_static; off if a URDF already does")
    parent: str = parameter("base_link", help="The frame that the sensor is fixed to")
    position: tuple[float, float, float] = parameter((0.0, 0.0, 0.0), help="x, y, z", unit="m")
    rotation: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0), help="Roll, pitch, yaw", unit="rad", low=-2 * np.pi, high=2 * np.pi
    )

    def transform(self, child: str, stamp: float) -> Transform:
        return Transform(stamp, self.parent, child, Pose.from_euler(self.position, self.rotation))


@dataclass(frozen=True, kw_only=True)
class Frames(Parameters):
    base_frame: str = parameter("base_link", help="The vehicle's frame")
    odom_frame: str = parameter("odom", help="A frame that is fixed to the ground, and never jumps")


@dataclass
class Metronome:
    """For outputs that are wanted less often than their input comes. It runs on stamps."""

    period: float
    _last: float = -np.inf

    def due(self, stamp: float) -> bool:
        if -TIME_JUMP < stamp - self._last < self.period - 1e-6:
            return False
        self._last = stamp
        return True


class Stage(Generic[P]):
    """A bad record raises `InputError`, and one whose transform has not come `TransformError`.

    Either must be raised before the stage changes, so that its runner can carry on or try again.
    """

    name: ClassVar[str]
    settings_type: ClassVar[type[Parameters]]
    reads: ClassVar[tuple[Topic, ...]]  # All that any settings can make it read, and write.
    writes: ClassVar[tuple[Topic, ...]]
    niceness: ClassVar[int] = 0  # Above 0 for slow work that no fast frame waits for.

    def __init__(self, settings: P, surroundings: Surroundings | None = None) -> None:
        self.settings, self.surroundings = settings, surroundings or Surroundings()
        self.transforms = TransformTree()
        self.health = Health()
        self.inputs, self.outputs = self.reads, self.writes

    def start(self) -> Iterable[Output]:
        """Open any device, and return what is published once."""
        return ()

    def stop(self) -> None:
        """Release whatever `start` took."""

    def poll(self) -> list[Output]:
        """The results of the next frame from a device or file, if one is due."""
        return []

    def receive(self, topic: Topic, record: Any) -> list[Output]:
        if topic not in (TF, TF_STATIC):
            return list(self.process(topic, record))
        for transform in record:
            self.transforms.add(transform, static=topic == TF_STATIC)
        return []

    def process(self, topic: Topic, record: Any) -> Iterable[Output]:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class SensorSettings(Parameters):
    frame_id: str = parameter("sensor", help="The sensor's frame")
    mount: Mount = parameter(Mount(), help="Where the sensor sits")


S = TypeVar("S", bound=SensorSettings)


class SensorStage(Stage[S]):
    """A stage that publishes where its sensor sits."""

    def __init__(self, settings: S, surroundings: Surroundings | None = None) -> None:
        super().__init__(settings, surroundings)
        if not settings.frame_id:
            raise InputError("frame_id is empty")
        self._mounts: dict[str, Transform] = {}

    def start(self) -> list[Output]:
        return self.mount(self.settings.frame_id)

    def mount(self, frame_id: str) -> list[Output]:
        """The mount, unless TF already places that frame. It is latched, so it repeats earlier ones."""
        mount, placed = self.settings.mount, self._mounts and self.transforms.knows(frame_id)
        if not mount.publish or placed or frame_id == mount.parent or len(self._mounts) >= 8:
            return []
        self._mounts[frame_id] = mount.transform(frame_id, self.surroundings.now())
        self.transforms.add(self._mounts[frame_id], static=True)
        return [(TF_STATIC, tuple(self._mounts.values()))]


class Conductor(Stage[P]):
    """A stage that owns the clock, so that the others run in lockstep with it."""

    def steps(self) -> Iterator[tuple[float, list[Output]]]:
        """Each step's time, and what the sensors deliver at it."""
        raise NotImplementedError

    def complain(self, origin: str, error: NlosError) -> None:
        """Hear of a message that was rejected."""
        log.warning("%s: %s", origin, error)

    def finish(self) -> str:
        """Write any results, and return what to tell the user."""
        return ""


def in_lockstep_order(inbox: Iterable[Output], inputs: tuple[Topic, ...]) -> list[Output]:
    """One step's records in an order that does not depend on how they travelled."""

    def rank(output: Output) -> tuple[bool, float, str, int]:
        topic, record = output
        stamp, source = getattr(record, "stamp", 0.0), getattr(record, "source", "")
        return topic not in (TF, TF_STATIC), round(stamp, 6), source, inputs.index(topic)

    return sorted(inbox, key=rank)
