"""A run's tracks and warnings over time, and their scores against the ground truth if there is one."""

from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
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
from nlos_perception.evaluation.thinned import Thinned

_STEP = 0.05  # s
_OPEN_STEPS = 200  # They span the 10 s for which transforms are kept, so no record comes later.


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


class RunSummary:
    """What the report and the picture need of a run's steps, which it is given in order of time."""

    def __init__(self, steps: Iterable[TimeStep] = ()) -> None:
        self.ids: set[int] = set()
        self.hidden_ids: set[int] = set()
        self.warned_ids: set[int] = set()
        self.timelines: dict[str, Timeline] = {}  # By the road user's name.
        # Positions are in the truth's frame if there is one.
        self.ego_path = Thinned[complex]()
        self.true_points = Thinned[tuple[str, complex]]()  # With the road user's name.
        self.track_points = Thinned[tuple[bool, complex]]()  # With whether the track was hidden.
        self.first_warnings: dict[int, complex] = {}  # By track id.
        self.tracks_to_truth = Pose()  # At the last step at which the ego was located.
        self._gospa_sum = 0.0
        self._gospa_steps = 0
        for step in steps:
            self.add(step)

    @property
    def gospa(self) -> float:
        return self._gospa_sum / self._gospa_steps if self._gospa_steps else np.nan

    def add(self, step: TimeStep) -> None:
        warned_ids = step.warned_ids
        self.warned_ids |= warned_ids
        for track, position in zip(step.track_items, step.track_positions.tolist(), strict=True):
            self.ids.add(track.id)
            if track.hidden:
                self.hidden_ids.add(track.id)
            if track.id in warned_ids:
                self.first_warnings.setdefault(track.id, position)
            self.track_points.add((track.hidden, position))
        if step.ego:
            self.tracks_to_truth = step.tracks_to_truth
            self.ego_path.add(complex(to_complex((self.tracks_to_truth @ step.ego).translation)))
        if step.truth:
            self._score(step, step.truth)

    def _score(self, step: TimeStep, truth: Truth) -> None:
        positions = to_complex(np.reshape([user.position for user in truth.road_users], (-1, 3)))
        if step.tracks:
            self._gospa_sum += gospa(step.track_positions, positions)
            self._gospa_steps += 1
        ego = ego_outline(truth.ego)
        for user, position in zip(truth.road_users, positions.tolist(), strict=True):
            self.true_points.add((user.name, position))
            timeline = self.timelines.setdefault(user.name, Timeline())
            ids = step.ids_near(user)
            if np.isnan(timeline.tracked) and ids:
                timeline.tracked = truth.stamp
            if np.isnan(timeline.in_view) and not user.hidden:
                timeline.in_view = truth.stamp
            if np.isnan(timeline.warned) and ids & step.warned_ids:
                timeline.warned = truth.stamp
            if np.isnan(timeline.impact) and boxes_overlap(ego, outline_of(user)):
                timeline.impact = truth.stamp

    def report(self) -> str:
        lines = [
            f"tracks: {len(self.ids)}, of which {len(self.hidden_ids)} hidden and "
            f"{len(self.warned_ids)} warned of"
        ]
        if np.isfinite(self.gospa):
            lines.append(f"GOSPA: {self.gospa:.2f} m on average, cut off at {CUT_OFF:g} m")
        lines += [f"{name}: {timeline}" for name, timeline in self.timelines.items()]
        return "\n".join(lines)


class TrackLog:
    """It sorts tracks, warnings and ground truth into time steps, in whatever order they come.

    Without ``keep_steps``, all but the latest steps are summed up and dropped, to bound its memory.
    """

    def __init__(
        self, transforms: TransformTree, base_frame: str, *, keep_steps: bool = True
    ) -> None:
        self._transforms = transforms
        self._base_frame = base_frame
        self._keep_steps = keep_steps
        self._steps: dict[int, TimeStep] = {}
        self._dropped = RunSummary()

    def reset(self) -> None:
        self._steps = {}
        self._dropped = RunSummary()

    def add(self, record: Tracks | Warnings | Truth) -> None:
        if not self._keep_steps and len(self._steps) > _OPEN_STEPS:
            self._dropped.add(self._steps.pop(min(self._steps)))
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
        """The steps that are kept, in order of time."""
        return [step for _, step in sorted(self._steps.items())]

    def summary(self) -> RunSummary:
        """Of the whole run so far."""
        summary = deepcopy(self._dropped)
        for step in self.steps:
            summary.add(step)
        return summary

    def gospa(self) -> float:
        """The mean GOSPA (m) over the steps that have both tracks and truth; NaN if none does."""
        return self.summary().gospa

    def timelines(self) -> dict[str, Timeline]:
        """The timeline of each true road user, by name."""
        return self.summary().timelines

    def report(self) -> str:
        return self.summary().report()
