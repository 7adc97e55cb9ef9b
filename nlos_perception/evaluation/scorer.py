"""The one scorer of tracks and warnings, for ``nlos evaluate``, replays, demos and benchmarks."""

import math
from array import array
from dataclasses import replace
from itertools import compress

import numpy as np

from nlos_perception.core.arrays import Mask
from nlos_perception.core.labels import LabelledPoints
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import Tracks, Truth, Warnings
from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.frames import STEP, Frame, FrameQueue
from nlos_perception.evaluation.matching import (
    GATE,
    LABEL_WINDOW,
    LabelledRegion,
    Matches,
    label_distances,
    match_boxes,
    match_points,
    with_detectability,
)
from nlos_perception.evaluation.metrics import Box, gospa
from nlos_perception.evaluation.path_error import path_error
from nlos_perception.evaluation.point_truth import PointHistory
from nlos_perception.evaluation.score import FalseTrack, Score, Share, WarningScore
from nlos_perception.evaluation.track_tally import TrackRecord, TrackTally
from nlos_perception.evaluation.truth import (
    MAX_GAP,
    SAME_TIME,
    TrueEgo,
    TrueUser,
    TruthHistory,
    samples_of,
)
from nlos_perception.evaluation.user_tally import UserTally

Record = Tracks | Warnings | Truth | LabelledPoints | TrueUser | TrueEgo

_WAIT = 4.0  # s for which a frame waits for the truth after it
# A track is false if fewer of its states than this are on a road user. A data set labels only the points
# of what moves, so a true track is off its labels whenever its road user stands or gives no echo.
_TRUE_SHARE = {"frames": 1 / 2, "points": 1 / 5}
_FAIR_HORIZON = (
    3.5  # s. A warning is fair if a collision would follow this soon at steady velocities.
)
_FUTURE = np.arange(0, _FAIR_HORIZON, 0.02)  # s


class Scorer:
    """It takes a run's records in roughly their order of time, and keeps only the last few seconds.

    Within ``span`` (s), the run is scored wherever the truth gives the ego's pose or a labelled scan. If
    ``whole`` is set it is scored throughout, and where the truth has nobody, nobody is there.
    Outside the ``region``, a track that is on nobody is not scored.
    """

    def __init__(
        self,
        transforms: TransformTree,
        base_frame: str = "base_link",
        span: tuple[float, float] = (-math.inf, math.inf),
        region: LabelledRegion | None = None,
        *,
        whole: bool = False,
    ) -> None:
        self._queue = FrameQueue(transforms, base_frame)
        self._base_frame = base_frame
        self._span = span
        self._region = region
        self._truth_is_relative = False  # Its frame is the vehicle's own, so it has no path.
        self._whole = whole
        self._truth = TruthHistory()
        self._points = PointHistory()
        self._tracks = TrackTally()
        self._users = UserTally()
        self._totals = Score()
        self._previous: tuple[float, Pose2D | None] | None = None  # A frame's stamp, and the ego.
        self._last_position: complex | None = None
        self._paths = array("d")  # x, y and yaw of the estimated ego and of the true one, in turn.

    def add(self, record: Record) -> None:
        if isinstance(record, Tracks | Warnings):
            self._queue.add(record)
            self._score_until(self._queue.newest - _WAIT)
            return
        if isinstance(record, Truth):
            self._truth_is_relative = record.frame == self._base_frame
        if isinstance(record, LabelledPoints):
            self._points.add(record)
        else:
            for sample in samples_of(record) if isinstance(record, Truth) else [record]:
                self._truth.add(sample)
        self.expect(record.stamp)

    def expect(self, stamp: float) -> None:
        """Note a time (s) at which the run went on. A tracker that is silent then misses everyone."""
        self._queue.expect(stamp)

    def finish(self) -> Score:
        """The score of the whole run. It has no frames if there was no truth."""
        self._score_until(math.inf)
        labels = "points" if self._by_points else "frames"
        tracks = list(self._tracks.tracks.values())
        false = [each for each in tracks if each.on_states < _TRUE_SHARE[labels] * each.states]
        users = self._users.scores({each.id for each in false})
        colliding = {user.name for user in users if user.collides}
        warned = [each for each in tracks if math.isfinite(each.first_warning)]
        estimated, true = np.reshape(self._paths, (-1, 2, 3)).swapaxes(0, 1)
        return replace(
            self._totals,
            labels=labels,
            tracks=len(tracks),
            doubled_tracks=sum(each.second_states > each.states / 2 for each in tracks),
            on_states=Share.total(Share(each.on_states, each.states) for each in tracks),
            second_states=sum(each.second_states for each in tracks),
            false_tracks=tuple(map(_false_track, false)),
            warnings=tuple(_judge_warning(each, colliding) for each in warned),
            users=tuple(users),
            path_error=path_error(estimated, true) if len(true) else None,
        )

    @property
    def _by_points(self) -> bool:
        return self._points.has_scans and not self._truth.has_road_users

    def _score_until(self, until: float) -> None:
        for frame in self._queue.take(until):
            self._score(frame)

    def _score(self, frame: Frame) -> None:
        """Bring the tracks into the truth's frame, match them to the road users, and count."""
        self._truth.forget(frame.stamp - 2 * MAX_GAP)
        self._points.forget(frame.stamp - MAX_GAP)
        true_ego = self._truth.ego_at(frame.stamp)
        if self._previous and frame.stamp - self._previous[0] > MAX_GAP:
            self._previous = None  # The recording has a gap.
        if not self._is_scored(frame.stamp, true_ego):
            self._previous = self._last_position = None
            return
        if true_ego and frame.ego:
            # Going by way of the ego keeps the odometry's drift out of the tracks' errors.
            if not self._truth_is_relative:
                self._paths.extend([*frame.ego.values, *true_ego.values])
            frame = replace(frame, to_truth=true_ego @ frame.ego.inverse())
        ego = true_ego or frame.ego
        matches = self._match(frame)
        if self._region and ego:
            scored = self._region.holds(frame.positions, ego) | matches.on_anyone
            frame = replace(frame, tracks=tuple(compress(frame.tracks, scored)))
            matches = replace(matches, distances=matches.distances[scored])
        on_course = self._on_course(frame, matches, ego) if frame.warned else set()
        self._tracks.add(frame, matches, self._on_ghosts(frame), on_course)
        self._users.add(frame, matches, Box.of_ego(ego) if ego and not self._by_points else None)
        self._add_to_totals(frame, matches, frame.ego if self._truth_is_relative else ego)
        self._previous = (frame.stamp, ego)

    def _is_scored(self, stamp: float, true_ego: Pose2D | None) -> bool:
        if not self._span[0] - SAME_TIME <= stamp <= self._span[1] + SAME_TIME:
            return False
        if self._whole:
            return True
        if self._by_points:
            return self._points.covers(stamp - LABEL_WINDOW, stamp + LABEL_WINDOW)
        return true_ego is not None

    def _match(self, frame: Frame) -> Matches:
        stamp = frame.stamp
        since = (self._previous[0] if self._previous else stamp - STEP) + SAME_TIME
        if self._by_points:
            echoes = self._points.echoes(min(stamp - LABEL_WINDOW, since), stamp + LABEL_WINDOW)
            echoes = echoes[echoes.direct]
            due = (since < echoes.stamps) & (echoes.stamps <= stamp + SAME_TIME)
            return match_points(frame, echoes, due)
        users = self._truth.users_at(stamp)
        if self._points.covers(since, stamp + SAME_TIME):
            users = with_detectability(users, self._points.echoes(since, stamp + SAME_TIME))
        return match_boxes(frame, users)

    def _on_ghosts(self, frame: Frame) -> Mask:
        echoes = self._points.echoes(frame.stamp - LABEL_WINDOW, frame.stamp + LABEL_WINDOW)
        return np.asarray((label_distances(frame, echoes[~echoes.direct]) < 2 * GATE).any(axis=1))

    def _on_course(self, frame: Frame, matches: Matches, ego: Pose2D | None) -> set[str]:
        """The road users who would soon touch the ego, if both kept their velocities."""
        earlier_stamp, earlier = self._previous or (frame.stamp, None)
        if not (ego and earlier):
            return set()
        velocity = (ego.translation - earlier.translation) / (frame.stamp - earlier_stamp)
        box = Box.of_ego(ego)
        return {
            user.name
            for user in matches.users
            if np.isfinite(user.velocity)
            and box.touches(user.box, (user.velocity - velocity) * _FUTURE).any()
        }

    def _add_to_totals(self, frame: Frame, matches: Matches, ego: Pose2D | None) -> None:
        totals = self._totals
        # One who may not be there counts only if he has a track.
        counted = [
            user.position
            for user, tracked in zip(matches.users, matches.tracked, strict=True)
            if user.certain or tracked
        ]
        metres = 0.0
        if ego:
            if self._last_position is not None:
                metres = abs(ego.translation - self._last_position)
            self._last_position = ego.translation
        self._totals = replace(
            totals,
            frames=totals.frames + 1,
            silent_frames=totals.silent_frames + frame.silent,
            seconds=totals.seconds + (frame.stamp - self._previous[0] if self._previous else STEP),
            metres=totals.metres + metres,
            gospa_sum=totals.gospa_sum + gospa(frame.positions, np.array(counted, complex)),
        )


def _false_track(track: TrackRecord) -> FalseTrack:
    return FalseTrack(
        track.id,
        track.start,
        track.position.real,
        track.position.imag,
        seconds=track.end - track.start + STEP,
        hidden=track.hidden_states > track.states / 2,
        on_ghosts=track.ghost_states > track.states / 2,
    )


def _judge_warning(track: TrackRecord, colliding: set[str]) -> WarningScore:
    if track.warned_of & colliding:
        verdict = "collision"
    elif track.on_course:
        verdict = "collision course"
    else:
        verdict = "harmless" if track.warned_of else "nobody"
    return WarningScore(track.id, track.first_warning, verdict)
