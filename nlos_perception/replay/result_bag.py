"""Writing the result bag, and reading it back as moments."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.bags import Bag, BagWriter, writing_bag
from nlos_perception.io.bags.folder import METADATA
from nlos_perception.io.messages.serialization import Serialized
from nlos_perception.io.text import read_yaml
from nlos_perception.replay.bag_frames import BagFrames
from nlos_perception.replay.moments import SHOWN_TOPICS, MomentBuilder, verdicts_of
from nlos_perception.runtime.clock import JumpDetector
from nlos_perception.runtime.topics import STATUS, TF, TF_STATIC, TRACKS, Topic
from nlos_perception.surfaces.topics import RELAY_POINTS
from nlos_perception.view.moments import Moment

_BASE_FRAME = "nlos_perception_base_frame"  # The key of the vehicle's frame in the metadata.


class ResultWriter:
    """Messages keep the order in which they were made, so their times of recording never go back."""

    def __init__(self, bag: BagWriter) -> None:
        self._bag = bag
        self._early: list[
            tuple[Topic, Any]
        ] = []  # Transforms that wait for a time to be written at.
        self._time = 0.0

    def write(self, topic: Topic, record: Any, message: Serialized | None = None) -> None:
        """If the record's ``message`` is given, it is not packed again."""
        if topic.name in (TF.name, TF_STATIC.name):
            self._early.append((topic, message or record))
            return
        if topic.name == RELAY_POINTS.name and message is None:
            record = replace(record, labels={"verdict": verdicts_of(record)})
        self._time = max(self._time, record.stamp)
        for kind, item in (*self._early, (topic, message or record)):
            self._bag.write(kind.name, kind.codec, self._time, item, latched=kind.latched)
        self._early = []


@contextmanager
def writing_result(path: Path, base_frame: str) -> Iterator[ResultWriter]:
    with writing_bag(path, {_BASE_FRAME: base_frame}) as bag:
        yield ResultWriter(bag)


class ResultReader:
    """The result of any release. What it lacks is missing from the moments."""

    def __init__(self, path: str | Path) -> None:
        inner = Path(path, "result")  # The folder that was given to --out will do as well.
        self.bag = Bag(inner if inner.is_dir() else path)
        self._topics = {
            name: topic
            for topic in (*SHOWN_TOPICS, TF, TF_STATIC)
            if (name := "/" + topic.name.lstrip("/")) in self.bag.topics(topic.codec)
        }
        if not {TRACKS, STATUS} & set(self._topics.values()):
            raise InputError(f"{path}: not a result, since it has no tracks; run nlos replay on it")

    def moments(self, start: float = -math.inf, end: float = math.inf) -> Iterator[Moment]:
        """The moments between two times, in seconds from the start of the drive."""
        with error_context(self.bag.path):
            for moment in self._all_moments():
                if moment.elapsed > end:
                    return
                if moment.elapsed >= start:
                    yield moment

    def _all_moments(self) -> Iterator[Moment]:
        transforms = TransformTree()
        builder = MomentBuilder(transforms, self._base_frame())
        clocks: dict[str, JumpDetector] = defaultdict(JumpDetector)
        codecs = {name: topic.codec for name, topic in self._topics.items()}
        for name, _, record in self.bag.records(codecs):
            topic = self._topics[name]
            if any(
                clocks[source].jumped(stamp) for source, stamp in _clock_readings(topic, record)
            ):
                if builder.has_news:
                    yield builder.take()
                builder.reset()
                transforms.forget_motion()
                clocks.clear()
            if topic in (TF, TF_STATIC):
                _add_transforms(transforms, record, static=topic == TF_STATIC)
                continue
            if builder.is_due(record.stamp):
                yield builder.take()
            builder.add(topic, record)
        if builder.has_news:
            yield builder.take()

    def _base_frame(self) -> str:
        """As the replay noted it. An older result's is found from its mounts, as the replay did."""
        with suppress(InputError, LookupError, TypeError):
            metadata = read_yaml(self.bag.path / METADATA)["rosbag2_bagfile_information"]
            return str(metadata["custom_data"][_BASE_FRAME])
        sensors = BagFrames(self.bag, (), "", {}).fixed
        return BagFrames(self.bag, sensors, "", {}).base_frame


def _clock_readings(topic: Topic, record: Any) -> list[tuple[str, float]]:
    """The sources in a record whose stamps go back only if time itself does, with those stamps."""
    if topic == TF:
        return [(transform.child, transform.stamp) for transform in record]
    return [(topic.name, record.stamp)] if topic in (TRACKS, STATUS) else []


def _add_transforms(
    tree: TransformTree, transforms: tuple[Transform, ...], *, static: bool
) -> None:
    for transform in transforms:
        with suppress(InputError):  # The replay refused it too, and named it.
            tree.add(transform, static=static)
