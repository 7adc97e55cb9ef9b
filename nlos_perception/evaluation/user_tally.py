"""When each road user was hidden, detectable, tracked and warned of."""

import math
from array import array
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.evaluation.frames import STEP, Frame
from nlos_perception.evaluation.matching import Matches
from nlos_perception.evaluation.metrics import Box
from nlos_perception.evaluation.score import Share, UserScore
from nlos_perception.evaluation.truth import SAME_TIME, TrueUser

_LAST_MOMENTS = 0.3  # s before an impact, in which the ego's own bonnet may hide a road user
_STEADY_FRAMES = (
    3  # So many frames within the next span are more than chance, and can confirm a track.
)
_STEADY_SPAN = 0.5  # s
_FAR_AWAY = 1e6  # m. It stands for a pair outside the gate in an assignment.


def first_steady(stamps: Real) -> float:
    """The first of three stamps (s) within half a second, or NaN."""
    later = _STEADY_FRAMES - 1
    steady = stamps[later:] - stamps[:-later] < _STEADY_SPAN - SAME_TIME
    return float(stamps[steady.argmax()]) if steady.any() else math.nan


@dataclass
class _History:
    """The arrays have an entry for each frame in which he was surely there."""

    kind: str
    stamps: "array[float]" = field(default_factory=lambda: array("d"))
    labels: "array[int]" = field(default_factory=lambda: array("I"))
    covered: "array[int]" = field(default_factory=lambda: array("I"))
    visible: bytearray = field(default_factory=bytearray)
    in_fov: bytearray = field(default_factory=bytearray)
    detectable: bytearray = field(default_factory=bytearray)
    knows_detectability: bool = False
    first_on: dict[int, float] = field(default_factory=dict)  # When each track was first on him.
    first_warning: float = math.nan
    track: int | None = None  # The last that was matched to him, one to one.
    id_switches: int = 0
    collides: bool | None = None
    contact: float = math.nan  # When he first touched the ego.
    closest: tuple[float, float] = (math.inf, math.nan)  # His least distance to it (m), and when.


class UserTally:
    def __init__(self) -> None:
        self._users: dict[str, _History] = {}

    def add(self, frame: Frame, matches: Matches, ego: Box | None) -> None:
        """``ego`` is None if its place is not known, or if the road users are only points."""
        ids = np.array([track.id for track in frame.tracks], int)
        on = matches.on
        for column, user in enumerate(matches.users):
            if not user.certain:
                continue
            if user.name not in self._users:
                self._users[user.name] = _History(user.kind)
            history = self._users[user.name]
            history.stamps.append(frame.stamp)
            history.labels.append(matches.labels[column])
            history.covered.append(matches.covered[column])
            history.visible.append(user.visible)
            history.in_fov.append(user.in_fov)
            history.detectable.append(user.detectable is not False)
            history.knows_detectability |= user.detectable is not None
            for track in ids[on[:, column]].tolist():
                history.first_on.setdefault(track, frame.stamp)
                if track in frame.warned and math.isnan(history.first_warning):
                    history.first_warning = frame.stamp
            if user.collides is not None:
                history.collides = history.collides or user.collides
            if ego:
                _note_approach(history, user, ego)
        self._count_switches(ids.tolist(), matches)

    def scores(self, false_tracks: Collection[int]) -> list[UserScore]:
        """A false track that passes a road user has not found him."""
        return [_score(name, history, false_tracks) for name, history in self._users.items()]

    def _count_switches(self, ids: list[int], matches: Matches) -> None:
        """As in CLEAR MOT, a road user keeps his track while it is in the gate (Bernardin, 2008)."""
        columns = [column for column, user in enumerate(matches.users) if user.certain]
        histories = [self._users[matches.users[column].name] for column in columns]
        distances = matches.distances[:, columns]
        kept = np.reshape(
            [[track == each.track for each in histories] for track in ids], distances.shape
        )
        costs = np.where(np.isfinite(distances), distances - _FAR_AWAY * kept, _FAR_AWAY)
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            if costs[row, column] < _FAR_AWAY:
                history = histories[column]
                history.id_switches += history.track not in (None, ids[row])
                history.track = ids[row]


def _note_approach(history: _History, user: TrueUser, ego: Box) -> None:
    """A size that is only assumed decides no collision."""
    box = user.box if user.is_sized else user.box.as_point()
    distance = float(ego.distances(user.position))
    history.closest = min(history.closest, (distance, user.stamp))
    may_touch = distance <= math.hypot(box.length, box.width) / 2
    if may_touch and math.isnan(history.contact) and ego.touches(box):
        history.contact = user.stamp


def _impact(history: _History) -> float:
    """At contact. If the truth states a collision without one, it is at the closest approach."""
    if history.collides is False or (history.collides is None and math.isnan(history.contact)):
        return math.nan
    if math.isfinite(history.contact):
        return history.contact
    stamps = history.stamps
    _, closest = history.closest
    if closest < stamps[-1]:
        return closest
    return stamps[-1] + (
        stamps[-1] - stamps[-2] if len(stamps) > 1 else STEP
    )  # He is still closing.


def _sight(stamps: Real, visible: Mask, impact: float) -> float:
    """The start of the last view before an impact, since a glimpse prevents none; or else the first."""
    starts = stamps[visible & ~np.r_[False, visible[:-1]]]
    before = starts[starts < impact - _LAST_MOMENTS + SAME_TIME]
    if len(before):
        return float(before[-1])
    return float(starts[0]) if len(starts) else math.nan


def _score(name: str, history: _History, false_tracks: Collection[int]) -> UserScore:
    stamps, labels, covered = map(np.array, (history.stamps, history.labels, history.covered))
    visible, in_fov, detectable = (
        np.array(flags, bool) for flags in (history.visible, history.in_fov, history.detectable)
    )

    def share(frames: Mask) -> Share:
        return Share(int(covered[frames].sum()), int(labels[frames].sum()))

    impact = _impact(history)
    sight = _sight(stamps, visible, impact)
    before_sight = ~visible & ~(stamps >= sight)
    found = [stamp for track, stamp in history.first_on.items() if track not in false_tracks]
    offered = math.nan
    if history.knows_detectability and math.isfinite(sight):
        offered = np.nan_to_num(sight - first_steady(stamps[before_sight & detectable]))
    return UserScore(
        name=name,
        kind=history.kind,
        first_present=float(stamps[0]),
        emerges=bool(before_sight.any()),
        sight=sight,
        tracked=min(found, default=math.nan),
        warned=history.first_warning,
        impact=impact,
        offered_lead=float(offered),
        id_switches=history.id_switches,
        present=share(np.ones(len(stamps), bool)),
        detectable=share(detectable & (in_fov | history.knows_detectability)),
        visible=share(visible & in_fov & detectable),
        hidden=share(~visible & detectable),
        before_sight=share(before_sight & detectable),
    )
