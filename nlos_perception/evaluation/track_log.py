"""What the tracker made of a run, and how that compares with the truth if there is one."""

from collections.abc import Iterator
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
from nlos_perception.evaluation.metrics import CUT_OFF, gospa, overlap

_PAGE = 0.05  # s


@dataclass
class TimeStep:
    """The last word on one short stretch of time."""

    tracks: Tracks | None = None
    ego: Pose | None = None  # In the tracks' frame.
    warnings: Warnings = field(default_factory=lambda: Warnings(0.0, ""))
    truth: Truth | None = None

    @property
    def pose(self) -> Pose:
        """Of the tracks' frame in the truth's, by way of the ego, so that drift does not count."""
        return self.truth.ego @ self.ego.inverse() if self.truth and self.ego else Pose()

    @property
    def items(self) -> tuple[Track, ...]:
        return self.tracks.items if self.tracks else ()

    @property
    def places(self) -> Complex:
        """Of the tracks, in the truth's frame if there is one."""
        return to_complex(
            self.pose.apply(np.reshape([track.position for track in self.items], (-1, 3)))
        )

    def tracks_of(self, user: RoadUser) -> list[Track]:
        near = np.abs(self.places - to_complex(user.position)) < CUT_OFF + user.length / 2
        return [track for track, kept in zip(self.items, near, strict=True) if kept]


@dataclass
class Timeline:
    """When each thing first happened to a road user; NaN if it never did."""

    tracked: float = np.nan
    in_view: float = np.nan
    warned: float = np.nan
    impact: float = np.nan

    def __str__(self) -> str:
        if np.isnan(self.tracked):
            text = "never tracked"
        elif np.isnan(self.in_view):
            text = "tracked, though never in view"
        else:
            lead = self.in_view - self.tracked
            text = (
                f"tracked {abs(lead):.2f} s {'before' if lead > 0 else 'after'} it came into view"
            )
        if self.impact > self.warned:
            return f"{text}; warned of {self.impact - self.warned:.2f} s before impact"
        if np.isfinite(self.impact):
            return f"{text}; no warning before impact"
        return f"{text}; {'no warning' if np.isnan(self.warned) else 'warned of'}, and no impact"


class TrackLog:
    def __init__(self, transforms: TransformTree, base_frame: str) -> None:
        self._transforms, self._base_frame = transforms, base_frame
        self._pages: dict[int, TimeStep] = {}

    def reset(self) -> None:
        self._pages = {}

    def add(self, record: Tracks | Warnings | Truth) -> None:
        page = self._pages.setdefault(round(record.stamp / _PAGE), TimeStep())
        if isinstance(record, Truth):
            page.truth = record
        elif isinstance(record, Warnings):
            page.warnings = record
        else:
            page.tracks, page.warnings = record, Warnings(record.stamp, record.frame)
            with suppress(TransformError):
                page.ego = self._transforms.lookup_lately(
                    record.frame, self._base_frame, record.stamp
                )

    @property
    def pages(self) -> list[TimeStep]:
        return [page for _, page in sorted(self._pages.items())]

    def gospa(self) -> float:
        """The mean over the times at which the tracker spoke; NaN without truth."""
        values = [
            gospa(
                page.places,
                to_complex(np.reshape([user.position for user in page.truth.road_users], (-1, 3))),
            )
            for page in self.pages
            if page.truth and page.tracks
        ]
        return float(np.mean(values)) if values else np.nan

    def timelines(self) -> dict[str, Timeline]:
        timelines: dict[str, Timeline] = {}
        for page in self.pages:
            for name, event, stamp in _events(page):
                fate = timelines.setdefault(name, Timeline())
                if event and np.isnan(getattr(fate, event)):
                    setattr(fate, event, stamp)
        return timelines

    def report(self) -> str:
        pages = self.pages
        every = {track.id for page in pages for track in page.items}
        hidden = {track.id for page in pages for track in page.items if track.hidden}
        warned = {warning.track for page in pages for warning in page.warnings.items}
        lines = [f"tracks: {len(every)}, of which {len(hidden)} hidden and {len(warned)} warned of"]
        if np.isfinite(mean := self.gospa()):
            lines.append(f"GOSPA: {mean:.2f} m on average, cut off at {CUT_OFF:g} m")
        return "\n".join(lines + [f"{name}: {fate}" for name, fate in self.timelines().items()])


def _events(page: TimeStep) -> Iterator[tuple[str, str, float]]:
    if page.truth is None:
        return
    ego, warned = ego_outline(page.truth.ego), {warning.track for warning in page.warnings.items}
    for user in page.truth.road_users:
        ids = {track.id for track in page.tracks_of(user)}
        events = {
            "": True,
            "tracked": ids,
            "in_view": not user.hidden,
            "warned": ids & warned,
            "impact": overlap(ego, outline_of(user)),
        }
        yield from (
            (user.name, event, page.truth.stamp) for event, happens in events.items() if happens
        )
