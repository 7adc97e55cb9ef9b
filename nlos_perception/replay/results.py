"""What a replay leaves behind: a table of tracks, a report, and whatever its recorder keeps."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from nlos_perception.core.labels import LabelledPoints
from nlos_perception.core.records import Observations, Track, Tracks, Truth, Warnings
from nlos_perception.core.status import Status
from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.report import format_score
from nlos_perception.evaluation.score import Score
from nlos_perception.evaluation.scorer import Scorer
from nlos_perception.evaluation.track_count import TrackCount
from nlos_perception.io.messages.serialization import Serialized
from nlos_perception.io.tables import csv_rows
from nlos_perception.replay.health_log import HealthLog
from nlos_perception.replay.recorder import Recorder
from nlos_perception.runtime.topics import (
    OBSERVATIONS,
    STATUS,
    TF,
    TF_STATIC,
    TRACKS,
    TRUTH,
    TRUTH_POINTS,
    WARNINGS,
    Topic,
)

_COLUMNS = (
    "time",
    "id",
    "x",
    "y",
    "vx",
    "vy",
    "hidden",
    "kind",
    "existence",
    "identity",
    "sources",
)


class _AbandonedError(Exception):
    """Thrown into the writers, so that they leave earlier files as they were."""


class Results:
    # These are read beside the recorder's topics.
    reads = (OBSERVATIONS, TRACKS, WARNINGS, STATUS, TRUTH, TRUTH_POINTS, TF, TF_STATIC)

    def __init__(
        self, transforms: TransformTree, base_frame: str, recorder: Recorder, csv: str
    ) -> None:
        self.score = Score()  # It is set at the end, and has no frames if the bag has no truth.
        self._new_scorer = partial(Scorer, transforms, base_frame)
        self._scorer = self._new_scorer()
        self._track_count = TrackCount()
        self.recorder = recorder
        self._health_log = HealthLog()
        self._csv = csv
        self._files = ExitStack()
        self._write_rows: Callable[[Iterable[Sequence[Any]]], None] | None = None
        self._newest: Tracks | None = None

    def open(self) -> None:
        self.recorder.open(self._files)
        if self._csv:
            self._write_rows = self._files.enter_context(csv_rows(self._csv, _COLUMNS))

    def add(self, topic: Topic, record: Any, message: Serialized | None = None) -> None:
        self.recorder.add(topic, record, message)
        if isinstance(record, Tracks | Warnings | Truth | LabelledPoints):
            self._scorer.add(record)
        if isinstance(record, Tracks | Warnings):
            self._track_count.add(record)
        if isinstance(record, Status | Observations):
            self._health_log.add(record)
        if isinstance(record, Tracks):
            if self._newest and record.stamp != self._newest.stamp:
                self._tabulate(self._newest)
            self._newest = record

    def restart(self) -> None:
        """Time has jumped, so only what follows is scored and counted."""
        self._scorer = self._new_scorer()
        self._track_count = TrackCount()

    def close(self, title: str) -> str:
        self._health_log.check_usable()
        if self._newest:
            self._tabulate(self._newest)
        self.recorder.flush()
        self._files.close()
        self.score = self._scorer.finish()
        scored = [format_score(self.score)] if self.score.frames else []
        report = "\n".join([self._track_count.report(), *scored, self._health_log.report()])
        picture = self.recorder.draw(title)
        return f"{report}\npicture: {picture}" if picture else report

    def abandon(self) -> None:
        try:
            self._files.__exit__(_AbandonedError, _AbandonedError(), None)
        finally:
            self._write_rows = None
            self.recorder.abandon()

    def _tabulate(self, tracks: Tracks) -> None:
        """Several sources may report at one time; only the last result for that time is written."""
        if self._write_rows:
            self._write_rows(_row(tracks.stamp, track) for track in tracks.items)


def _row(stamp: float, track: Track) -> list[Any]:
    state = [*track.position[:2], *track.velocity[:2]]
    labels = [track.kind, track.existence, track.identity, " ".join(track.sources)]
    return [stamp, track.id, *state, int(track.hidden), *labels]
