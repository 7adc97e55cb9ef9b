"""Keeps what is needed to look at a replay: the result bag, the events and the picture."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.messages.serialization import Serialized
from nlos_perception.io.tables import csv_rows
from nlos_perception.replay.events import EVENT_COLUMNS, event_row
from nlos_perception.replay.moments import SHOWN_TOPICS, MomentBuilder
from nlos_perception.replay.radar_points import MergedPoints
from nlos_perception.replay.result_bag import ResultWriter, writing_result
from nlos_perception.replay.topics import REPLAY_MARKERS, REPLAY_POINTS
from nlos_perception.runtime.topics import (
    SURFACE_MARKERS,
    TF,
    TF_STATIC,
    TRACKER_MARKERS,
    VISIBILITY,
    Topic,
)
from nlos_perception.scene.radar_settings import RadarList
from nlos_perception.view.drive_picture import draw_drive
from nlos_perception.view.drive_record import DriveRecord
from nlos_perception.view.moment_markers import moment_drawing
from nlos_perception.view.moments import Moment

_SHOWN = tuple(topic for topic in SHOWN_TOPICS if topic != REPLAY_POINTS)
_ONLY_WRITTEN = (SURFACE_MARKERS, TRACKER_MARKERS, VISIBILITY)


class Recorder:
    """``out`` is the folder for the bag and the picture, and ``events`` the file for the events.

    Either may be empty. A running node places the ``reserved_frames``, so the recorder never does.
    """

    reads = (*_SHOWN, *_ONLY_WRITTEN)

    def __init__(
        self,
        transforms: TransformTree,
        base_frame: str,
        radars: RadarList,
        radar_topics: Sequence[Topic],
        *,
        out: str,
        events: str,
        reserved_frames: Sequence[str] = (),
    ) -> None:
        self._transforms = transforms
        self._radars = radars
        self._radar_topics = radar_topics
        self._out = out
        self._events = events
        self._reserved_frames = reserved_frames
        self._moments = MomentBuilder(transforms, base_frame)
        self._points = MergedPoints(transforms, base_frame, radars)
        self._drive = DriveRecord()
        self._bag: ResultWriter | None = None
        self._write_events: Callable[[Iterable[Sequence[Any]]], None] | None = None

    @property
    def inputs(self) -> tuple[Topic, ...]:
        """Only what its outputs need, since every message that is read takes time."""
        if self._out:
            return (*self.reads, *self._radar_topics)
        return _SHOWN if self._events else ()

    def stamp_offset(self, topic: Topic, record: Any) -> float:
        """The seconds that put a radar's cloud on the vehicle's clock. Other records are on it."""
        return self._radars.time_offset(topic.name, record) if topic in self._radar_topics else 0.0

    def open(self, files: ExitStack) -> None:
        if self._out:
            result = writing_result(Path(self._out) / "result", self._moments.base_frame)
            self._bag = files.enter_context(result)
        if self._events:
            self._write_events = files.enter_context(csv_rows(self._events, EVENT_COLUMNS))

    def add(self, topic: Topic, record: Any, message: Serialized | None = None) -> None:
        if not (self._bag or self._write_events):
            return
        if topic in self._radar_topics:
            self._advance(record.stamp + self.stamp_offset(topic, record))
            self._points.add(topic.name, record)
            return
        if topic not in (TF, TF_STATIC, *_ONLY_WRITTEN):
            self._advance(record.stamp)
            self._moments.add(topic, record)
        if self._bag:
            self._bag.write(topic, record, message)

    def reset(self) -> None:
        self.flush()
        self._moments.reset()

    def flush(self) -> None:
        if self._moments.has_news:
            self._take_moment()

    def abandon(self) -> None:
        self._bag = self._write_events = None

    def draw(self, title: str) -> Path | None:
        """Write the picture and return its path, if there is a folder for it."""
        if not self._out:
            return None
        path = Path(self._out) / "scene.png"
        draw_drive(self._drive, title, path)
        return path

    def _advance(self, stamp: float) -> None:
        if self._moments.is_due(stamp):
            self._take_moment()

    def _take_moment(self) -> None:
        cloud = self._points.take(self._moments.stamp, self._moments.frame)
        if cloud is not None:
            self._moments.add(REPLAY_POINTS, cloud)
        moment = self._moments.take()
        if self._write_events:
            self._write_events(event_row(event, moment) for event in moment.events)
        if self._bag and moment.frame:
            self._drive.add(moment)
            self._place_truth(self._bag, moment)
            if cloud is not None:
                self._bag.write(REPLAY_POINTS, cloud)
            self._bag.write(REPLAY_MARKERS, moment_drawing(moment))

    def _place_truth(self, bag: ResultWriter, moment: Moment) -> None:
        """RViz and Foxglove can show truth/points only if a transform leads to its frame."""
        if placed := self._moments.truth_frame():
            stamp, frame, pose = placed
            is_free = frame not in self._reserved_frames and not self._transforms.knows(frame)
            if frame and is_free and not self._transforms.connects(frame, moment.frame):
                bag.write(TF, (Transform(stamp, moment.frame, frame, pose),))
