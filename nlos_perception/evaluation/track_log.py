"""A run's tracks and warnings over time, and their scores against the ground truth if there is one."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from nlos_perception.core.arrays import Complex
from nlos_perception.core.errors import TransformError
from nlos_perception.core.outlines import ego_outline, outline_of
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser, Track, Tracks, Truth, Warnings
from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.metrics import CUT_OFF, boxes_overlap, gospa

_STEP = 0.05  # s


@dataclass
class TimeStep:
    """The last tracks, warnings and ground truth that were received for one step of 50 ms."""

    tracks: Tracks | None = None
    ego: Pose | None = None  # The ego vehicle's pose in the tracks' frame.
    warnings: Warnings = field(default_factory=lambda: Warnings(0.0, ""))
    truth: Truth | None = None

    @property
    def tracks_to_truth(self) -> Pose:
        """The transform from the tracks' frame to the truth's, or the identity if it is not known.

        It goes by way of the ego vehicle, so that the odometry's drift is not counted as an error.
        """
        return self.truth.ego @ self.ego.inverse() if self.truth and self.ego else Pose()

    @property
    def track_items(self) -> tuple[Track, ...]:
        return self.tracks.items if self.tracks else ()

    @property
    def track_positions(self) -> Complex:
        """The tracks' positions (track,), in the truth's frame if there is one."""
        positions = np.reshape([track.position for track in self.track_items], (-1, 3))
        return to_complex(self.tracks_to_truth.apply(positions))

    @property
    def warned_ids(self) -> set[int]:
        """The ids of the tracks that have a warning."""
        return {warning.track for warning in self.warnings.items}

    def ids_near(self, user: RoadUser) -> set[int]:
        """The ids of the tracks that are close enough to a road user to be of it."""
        distances = np.abs(self.track_positions - to_complex(user.position))
        in_gate = distances < CUT_OFF + user.length / 2
        return {track.id for track, near in zip(self.track_items, in_gate, strict=True) if near}


@dataclass
class Timeline:
    """The stamp (s) at which each event first happened to a road user; NaN if it never did."""

    tracked: float = np.nan
    in_view: float = np.nan
    warned: float = np.nan
    impact: float = np.nan

    def __str__(self) -> str:
        return f"{self._describe_tracking()}; {self._describe_warning()}"

    def _describe_tracking(self) -> str:
        if np.isnan(self.tracked):
            return "never tracked"
        if np.isnan(self.in_view):
            return "tracked, though never in view"
        lead = self.in_view - self.tracked
        order = "before" if lead > 0 else "after"
        return f"tracked {abs(lead):.2f} s {order} it came into view"

    def _describe_warning(self) -> str:
        if self.impact > self.warned:
            return f"warned of {self.impact - self.warned:.2f} s before impact"
        if np.isfinite(self.impact):
            return "no warning before impact"
        if np.isnan(self.warned):
            return "no warning, and no impact"
        return "warned of, and no impact"


class TrackLog:
    """It sorts tracks, warnings and ground truth into time steps, in whatever order they come."""

    def __init__(self, transforms: TransformTree, base_frame: str) -> None:
        self._transforms = transforms
        self._base_frame = base_frame
        self._steps: dict[int, TimeStep] = {}

    def reset(self) -> None:
        self._steps = {}

    def add(self, record: Tracks | Warnings | Truth) -> None:
        step = self._steps.setdefault(round(record.stamp / _STEP), TimeStep())
        if isinstance(record, Truth):
            step.truth = record
        elif isinstance(record, Warnings):
            step.warnings = record
        else:
            step.tracks = record
            step.warnings = Warnings(
                record.stamp, record.frame
            )  # Any earlier ones are out of date.
            with suppress(TransformError):
                step.ego = self._transforms.lookup_lately(
                    record.frame, self._base_frame, record.stamp
                )

    @property
    def steps(self) -> list[TimeStep]:
        """The steps, in order of time."""
        return [step for _, step in sorted(self._steps.items())]

    def gospa(self) -> float:
        """The mean GOSPA (m) over the steps that have both tracks and truth; NaN if none does."""
        values = []
        for step in self.steps:
            if step.truth and step.tracks:
                positions = np.reshape([user.position for user in step.truth.road_users], (-1, 3))
                values.append(gospa(step.track_positions, to_complex(positions)))
        return float(np.mean(values)) if values else np.nan

    def timelines(self) -> dict[str, Timeline]:
        """The timeline of each true road user, by name."""
        timelines: dict[str, Timeline] = {}
        for step in self.steps:
            if step.truth is None:
                continue
            stamp = step.truth.stamp
            ego = ego_outline(step.truth.ego)
            for user in step.truth.road_users:
                timeline = timelines.setdefault(user.name, Timeline())
                ids = step.ids_near(user)
                if np.isnan(timeline.tracked) and ids:
                    timeline.tracked = stamp
                if np.isnan(timeline.in_view) and not user.hidden:
                    timeline.in_view = stamp
                if np.isnan(timeline.warned) and ids & step.warned_ids:
                    timeline.warned = stamp
                if np.isnan(timeline.impact) and boxes_overlap(ego, outline_of(user)):
                    timeline.impact = stamp
        return timelines

    def report(self) -> str:
        steps = self.steps
        ids = {track.id for step in steps for track in step.track_items}
        hidden = {track.id for step in steps for track in step.track_items if track.hidden}
        warned = {warning.track for step in steps for warning in step.warnings.items}
        lines = [f"tracks: {len(ids)}, of which {len(hidden)} hidden and {len(warned)} warned of"]
        mean_gospa = self.gospa()
        if np.isfinite(mean_gospa):
            lines.append(f"GOSPA: {mean_gospa:.2f} m on average, cut off at {CUT_OFF:g} m")
        lines += [f"{name}: {timeline}" for name, timeline in self.timelines().items()]
        return "\n".join(lines)
