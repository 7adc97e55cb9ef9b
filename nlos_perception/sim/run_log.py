"""Every step of a simulated run, for its picture and its animation."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from nlos_perception.core.arrays import Complex
from nlos_perception.core.errors import TransformError
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Track, Tracks, Truth, Warnings
from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.frames import STEP


@dataclass
class TimeStep:
    """The last tracks, warnings and ground truth that were received for one step of 50 ms."""

    tracks: Tracks | None = None
    ego: Pose | None = None  # The ego vehicle's pose in the tracks' frame.
    warnings: Warnings = field(default_factory=lambda: Warnings(0.0, ""))
    truth: Truth | None = None

    @property
    def tracks_to_truth(self) -> Pose:
        """The transform from the tracks' frame to the truth's, by way of the ego vehicle."""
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


class RunLog:
    """It sorts tracks, warnings and ground truth into time steps, in whatever order they come."""

    def __init__(self, transforms: TransformTree) -> None:
        self._transforms = transforms
        self._steps: dict[int, TimeStep] = {}

    def add(self, record: Tracks | Warnings | Truth) -> None:
        step = self._steps.setdefault(round(record.stamp / STEP), TimeStep())
        if isinstance(record, Truth):
            step.truth = record
        elif isinstance(record, Warnings):
            step.warnings = record
        else:
            step.tracks = record
            step.warnings = Warnings(record.stamp, record.frame)  # Earlier ones are out of date.
            with suppress(TransformError):
                step.ego = self._transforms.lookup_lately(record.frame, "base_link", record.stamp)

    @property
    def steps(self) -> list[TimeStep]:
        """In order of time."""
        return [step for _, step in sorted(self._steps.items())]
