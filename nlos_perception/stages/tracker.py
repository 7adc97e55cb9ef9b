"""The tracker: every technique's observations, to tracks and warnings."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.drawing import Drawing, track_shapes
from nlos_perception.core.errors import TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.records import Observations, Warnings
from nlos_perception.stages import topics
from nlos_perception.stages.stage import Frames, Metronome, Output, Stage, Surroundings
from nlos_perception.stages.topics import Topic
from nlos_perception.tracking.ego import Ego
from nlos_perception.tracking.risk import Lookout, Watch
from nlos_perception.tracking.tracker import Tracker, Tracking

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class TrackerSettings(Frames, Tracking):
    warn: Watch = parameter(Watch(), help="When to warn")


class TrackerStage(Stage[TrackerSettings]):
    name = "tracker"
    settings_type = TrackerSettings
    reads = (topics.OBSERVATIONS, topics.TF, topics.TF_STATIC)
    writes = (topics.TRACKS, topics.RADAR_TRACKS, topics.WARNINGS, topics.TRACKER_MARKERS)

    def __init__(self, settings: TrackerSettings, surroundings: Surroundings | None = None) -> None:
        super().__init__(settings, surroundings)
        self._tracker = Tracker(settings, settings.odom_frame)
        self._lookout = Lookout(settings.warn)
        self._display, self._began = Metronome(0.1), np.inf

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
        outputs: list[Output] = [(topics.TRACKS, tracks), (topics.RADAR_TRACKS, tracks)]
        warnings = Warnings(tracks.stamp, tracks.frame)
        self._began = min(self._began, tracks.stamp)
        try:
            if tracks.items:
                ego = Ego.of(
                    self.transforms, settings.odom_frame, settings.base_frame, tracks.stamp
                )
                warnings = self._lookout.warnings(self._tracker, tracks.items, ego)
            outputs.append((topics.WARNINGS, warnings))
        except TransformError as error:  # An empty message would say that all is well.
            if tracks.stamp > self._began:
                log.warning("no warnings can be given: %s", error)
        if self._display.due(tracks.stamp):
            outputs.append(
                (
                    topics.TRACKER_MARKERS,
                    Drawing(tracks.stamp, tracks.frame, track_shapes(tracks, warnings)),
                )
            )
        return outputs
