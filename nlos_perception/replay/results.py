"""What a replay leaves behind: a bag, a table of tracks, a picture and a report."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from nlos_perception.core.records import Observations, Track, Tracks, Truth, Warnings
from nlos_perception.core.status import Status
from nlos_perception.core.surfaces import Surface, Surfaces
from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.thinned import Thinned
from nlos_perception.evaluation.track_log import TrackLog
from nlos_perception.io.bags import BagWriter, writing_bag
from nlos_perception.io.tables import csv_rows
from nlos_perception.replay.health_log import HealthLog
from nlos_perception.runtime.topics import (
    OBSERVATIONS,
    STATUS,
    SURFACE_MARKERS,
    SURFACES,
    TF,
    TF_STATIC,
    TRACKER_MARKERS,
    TRACKS,
    TRUTH,
    WARNINGS,
    Topic,
)
from nlos_perception.view.shapes import surface_shape
from nlos_perception.view.track_picture import draw_replay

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
_MAX_SURFACES = 500  # in the picture. More would be a pixel or two each.


class _AbandonedError(Exception):
    """Thrown into the writers, so that they leave earlier files as they were."""


class Results:
    reads = (
        OBSERVATIONS,
        SURFACES,
        TRACKS,
        WARNINGS,
        STATUS,
        TRUTH,
        SURFACE_MARKERS,
        TRACKER_MARKERS,
        TF,
        TF_STATIC,
    )

    def __init__(self, transforms: TransformTree, base_frame: str, out: str, csv: str) -> None:
        self.track_log = TrackLog(transforms, base_frame, keep_steps=False)
        self._health_log = HealthLog()
        self._out = out
        self._csv = csv
        self._files = ExitStack()
        self._bag: BagWriter | None = None
        self._write_rows: Callable[[Iterable[Sequence[Any]]], None] | None = None
        self._newest: Tracks | None = None
        # Transforms that wait for a time to be written at.
        self._early: list[tuple[Topic, Any]] = []
        self._time = 0.0
        self._surfaces: dict[int, Surface] = {}  # Those near the vehicle, by id.
        self._passed_surfaces = Thinned[Surface](_MAX_SURFACES)  # Each as it was last seen.

    def open(self) -> None:
        if self._out:
            self._bag = self._files.enter_context(writing_bag(Path(self._out) / "result"))
        if self._csv:
            self._write_rows = self._files.enter_context(csv_rows(self._csv, _COLUMNS))

    def add(self, topic: Topic, record: Any) -> None:
        if topic in (TF, TF_STATIC):
            if self._bag:
                self._early.append((topic, record))
            return
        if isinstance(record, Tracks | Warnings | Truth):
            self.track_log.add(record)
        if isinstance(record, Status | Observations):
            self._health_log.add(record)
        if isinstance(record, Surfaces):
            self._keep_surfaces(record)
        if isinstance(record, Tracks):
            if self._newest and record.stamp != self._newest.stamp:
                self._tabulate(self._newest)
            self._newest = record
        if self._bag:
            self._time = max(self._time, record.stamp)
            for kind, item in (*self._early, (topic, record)):
                self._bag.write(kind.name, kind.codec, self._time, item, latched=kind.latched)
            self._early = []

    def close(self, title: str) -> str:
        self._health_log.check_usable()
        if self._newest:
            self._tabulate(self._newest)
        self._files.close()
        summary = self.track_log.summary()
        report = f"{summary.report()}\n{self._health_log.report()}"
        if not self._out:
            return report
        surfaces = {each.id: each for each in self._passed_surfaces.items} | self._surfaces
        shapes = map(surface_shape, surfaces.values())
        draw_replay(summary, shapes, title, Path(self._out) / "scene.png")
        return f"{report}\npicture: {Path(self._out) / 'scene.png'}"

    def abandon(self) -> None:
        try:
            self._files.__exit__(_AbandonedError, _AbandonedError(), None)
        finally:
            self._bag = self._write_rows = None

    def _keep_surfaces(self, surfaces: Surfaces) -> None:
        near = {each.id: each for each in surfaces.items}
        for number, surface in self._surfaces.items():
            if number not in near:
                self._passed_surfaces.add(surface)
        self._surfaces = near

    def _tabulate(self, tracks: Tracks) -> None:
        """Several sources may report at one time; only the last result for that time is written."""
        if self._write_rows:
            self._write_rows(_row(tracks.stamp, track) for track in tracks.items)


def _row(stamp: float, track: Track) -> list[Any]:
    state = [*track.position[:2], *track.velocity[:2]]
    labels = [track.kind, track.existence, track.identity, " ".join(track.sources)]
    return [stamp, track.id, *state, int(track.hidden), *labels]
