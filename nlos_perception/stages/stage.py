"""What every stage looks like to whatever runs it: a node, or a loop in one process."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.stages.topics import TF, TF_STATIC, Topic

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


class Stage(Generic[P]):
    """A bad record raises `InputError`, and one whose transform has not come `TransformError`.

    Either must be raised before the stage changes, so that its runner can carry on or try again.
    """

    name: ClassVar[str]
    settings_type: ClassVar[type[Parameters]]
    reads: ClassVar[tuple[Topic, ...]]  # All that any settings can make it read, and write.
    writes: ClassVar[tuple[Topic, ...]]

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
            self.transforms.add(transform, static=topic is TF_STATIC)
        return []

    def process(self, topic: Topic, record: Any) -> Iterable[Output]:
        raise NotImplementedError


class Conductor(Stage[P]):
    """A stage that owns the clock, so that the others run in lockstep with it."""

    def steps(self) -> Iterator[tuple[float, list[Output]]]:
        """Each step's time, and what the sensors deliver at it."""
        raise NotImplementedError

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
