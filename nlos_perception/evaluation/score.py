"""The score of one drive, or of many together. What cannot be known is NaN."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nlos_perception.evaluation.path_error import PathError


@dataclass(frozen=True)
class Share:
    part: int = 0
    whole: int = 0

    @classmethod
    def total(cls, shares: Iterable["Share"]) -> "Share":
        shares = list(shares)
        return cls(sum(each.part for each in shares), sum(each.whole for each in shares))

    @property
    def value(self) -> float:
        return ratio(self.part, self.whole)


def ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def median(values: Iterable[float]) -> float:
    """Of those that are known."""
    known = [value for value in values if not math.isnan(value)]
    return float(np.median(known)) if known else math.nan


@dataclass(frozen=True)
class UserScore:
    """Times are stamps (s), and are NaN for what never happened."""

    name: str
    kind: str
    first_present: float
    emerges: bool  # He was hidden before direct sight.
    sight: float
    tracked: float
    warned: float
    impact: float
    offered_lead: float  # s before sight, from which he was steadily detectable
    id_switches: int
    # His labels that a track covers: all, and those that are detectable, in view and hidden.
    present: Share
    detectable: Share
    visible: Share
    hidden: Share
    before_sight: Share  # Those that are hidden and detectable before direct sight.

    @property
    def lead(self) -> float:
        """Seconds from his first track to direct sight. It is negative if the track came later."""
        return self.sight - self.tracked

    @property
    def collides(self) -> bool:
        return math.isfinite(self.impact)

    @property
    def warning_time(self) -> float:
        """Seconds from the first warning to the impact: 0 if none came in time, NaN without impact."""
        if not self.collides:
            return math.nan
        return self.impact - self.warned if self.warned < self.impact else 0.0


@dataclass(frozen=True)
class FalseTrack:
    id: int
    time: float  # s, at its start
    x: float  # m in the truth's frame, at its start
    y: float
    seconds: float
    hidden: bool  # In most of its states.
    on_ghosts: bool  # Most of its states were on echoes that are labelled as a road user's ghosts.


@dataclass(frozen=True)
class WarningScore:
    """All the warnings of one track."""

    track: int
    time: float  # s, of the first
    # "collision", "collision course" (which came to nothing), "harmless" or "nobody"
    verdict: str

    @property
    def is_false(self) -> bool:
        return self.verdict in ("harmless", "nobody")


@dataclass(frozen=True)
class Score:
    labels: str = ""  # "frames" if the truth has boxes or centres, or "points"
    frames: int = 0
    silent_frames: int = 0  # Those in which the tracker published nothing at all.
    seconds: float = 0.0
    metres: float = 0.0
    tracks: int = 0
    doubled_tracks: int = 0  # Those that were mostly a second track of a road user.
    on_states: Share = Share()
    second_states: int = 0
    gospa_sum: float = 0.0  # m, over the frames
    false_tracks: tuple[FalseTrack, ...] = ()
    warnings: tuple[WarningScore, ...] = ()
    users: tuple[UserScore, ...] = ()
    path_error: PathError | None = None  # Only a single drive has one.

    @classmethod
    def total(cls, scores: Sequence["Score"]) -> "Score":
        if len(scores) == 1:
            return scores[0]
        return cls(
            labels=" or ".join(sorted({each.labels for each in scores})),
            frames=sum(each.frames for each in scores),
            silent_frames=sum(each.silent_frames for each in scores),
            seconds=sum(each.seconds for each in scores),
            metres=sum(each.metres for each in scores),
            tracks=sum(each.tracks for each in scores),
            doubled_tracks=sum(each.doubled_tracks for each in scores),
            on_states=Share.total(each.on_states for each in scores),
            second_states=sum(each.second_states for each in scores),
            gospa_sum=sum(each.gospa_sum for each in scores),
            false_tracks=tuple(track for each in scores for track in each.false_tracks),
            warnings=tuple(warning for each in scores for warning in each.warnings),
            users=tuple(user for each in scores for user in each.users),
        )

    @property
    def gospa(self) -> float:
        """The mean over the frames (m)."""
        return ratio(self.gospa_sum, self.frames)

    @property
    def false_warnings(self) -> int:
        return sum(warning.is_false for warning in self.warnings)

    @property
    def id_switches(self) -> int:
        return sum(user.id_switches for user in self.users)

    @property
    def recall(self) -> Share:
        return Share.total(user.detectable for user in self.users)

    @property
    def recall_of_all(self) -> Share:
        return Share.total(user.present for user in self.users)

    @property
    def recall_visible(self) -> Share:
        return Share.total(user.visible for user in self.users)

    @property
    def recall_hidden(self) -> Share:
        return Share.total(user.hidden for user in self.users)

    @property
    def recall_by_kind(self) -> dict[str, Share]:
        kinds = sorted({user.kind for user in self.users})
        return {
            kind: Share.total(user.detectable for user in self.users if user.kind == kind)
            for kind in kinds
        }

    @property
    def emerging(self) -> list[UserScore]:
        return [user for user in self.users if user.emerges]

    @property
    def colliding(self) -> list[UserScore]:
        return [user for user in self.users if user.collides]

    def per_minute(self, count: int) -> float:
        return ratio(count, self.seconds / 60)

    def per_kilometre(self, count: int) -> float:
        """It is NaN for a vehicle that has not moved a metre."""
        return ratio(count, self.metres / 1000) if self.metres >= 1 else math.nan
