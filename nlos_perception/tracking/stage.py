"""The tracker: every technique's observations, to tracks and warnings."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.errors import TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.records import Observations, Warnings
from nlos_perception.runtime.stage import FrameSettings, Output, Stage, StageContext
from nlos_perception.runtime.throttle import Throttle
from nlos_perception.runtime.topics import (
    OBSERVATIONS,
    TF,
    TF_STATIC,
    TRACKER_MARKERS,
    TRACKS,
    WARNINGS,
    Topic,
)
from nlos_perception.tracking.ego import Ego
from nlos_perception.tracking.risk import Lookout, Watch
from nlos_perception.tracking.topics import RADAR_TRACKS
from nlos_perception.tracking.tracker import Tracker, Tracking
from nlos_perception.view.shapes import Drawing, track_shapes

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class TrackerSettings(FrameSettings, Tracking):
    warn: Watch = parameter(Watch(), help="When to warn, and the outline of the vehicle.")


class TrackerStage(Stage[TrackerSettings]):
    name = "tracker"
    launched_by_default = True
    settings_type = TrackerSettings
    reads = (OBSERVATIONS, TF, TF_STATIC)
    writes = (TRACKS, RADAR_TRACKS, WARNINGS, TRACKER_MARKERS)

    def __init__(self, settings: TrackerSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._tracker = Tracker(settings, settings.odom_frame)
        self._lookout = Lookout(settings.warn)
        self.max_delay = settings.max_delay
        self._display = Throttle(0.1)
        self._began = np.inf

    def reset(self) -> None:
        super().reset()
        self._tracker.reset()
        self._lookout = Lookout(self.settings.warn)
        self._display.reset()
        self._began = np.inf

    def process(self, topic: Topic, record: Observations) -> list[Output]:
        settings = self.settings
        # An empty frame moves time on, wherever it was taken.
        pose = (
            self.transforms.lookup(settings.odom_frame, record.frame, record.stamp)
            if record.items
            else None
        )
        self._tracker.add(record, pose)
        tracks = self._tracker.tracks()
        outputs: list[Output] = [(TRACKS, tracks), (RADAR_TRACKS, tracks)]
        warnings = Warnings(tracks.stamp, tracks.frame)
        self._began = min(self._began, tracks.stamp)
        try:
            if tracks.items:
                ego = Ego.of(
                    self.transforms, settings.odom_frame, settings.base_frame, tracks.stamp
                )
                warnings = self._lookout.warnings(self._tracker, tracks.items, ego)
            outputs.append((WARNINGS, warnings))
        except TransformError as error:  # An empty message would say that all is well.
            if tracks.stamp > self._began:
                log.warning("no warnings can be given: %s", error)
        if self._display.due(tracks.stamp):
            outputs.append(
                (
                    TRACKER_MARKERS,
                    Drawing(tracks.stamp, tracks.frame, track_shapes(tracks, warnings)),
                )
            )
        return outputs
