"""Which tracks of one frame are on which road users."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.clusters import Groups
from nlos_perception.core.labels import Kind
from nlos_perception.core.outlines import EGO_CENTRE, EGO_LENGTH
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.evaluation.frames import Frame
from nlos_perception.evaluation.point_truth import Echoes, name_of
from nlos_perception.evaluation.truth import TrueUser

GATE = 2.0  # m from a road user's outline, which is a little over half a lane
# Echoes lie anywhere on a body, and a far one gives none in many scans. So a label counts from farther
# away, and also from a little earlier or later.
LABEL_GATE = 5.0  # m
LABEL_SPEED = 15.0  # m that a second counts as
LABEL_WINDOW = LABEL_GATE / LABEL_SPEED  # s
COVER_GATE = 3.0  # m from a labelled point to a track that covers it


@dataclass(frozen=True, eq=False)
class Matches:
    users: list[TrueUser]
    distances: Real  # (track, user) m, infinite outside the gate
    # (user,) His labels that are scored in this frame, and those of them that a track covers. A box is
    # one label, and so is each point.
    labels: Integer
    covered: Integer

    @property
    def on(self) -> Mask:
        """(track, user)"""
        return np.isfinite(self.distances)

    @property
    def on_anyone(self) -> Mask:
        """(track,)"""
        return np.asarray(self.on.any(axis=1))

    @property
    def tracked(self) -> Mask:
        """(user,)"""
        return np.asarray(self.on.any(axis=0))


@dataclass(frozen=True)
class LabelledRegion:
    """The part of the ego's surroundings in which a data set labels everyone."""

    max_range: float = math.inf  # m from the front bumper
    max_azimuth: float = math.pi  # rad to each side of straight ahead

    def holds(self, positions: Complex, ego: Pose2D) -> Mask:
        rays = ego.inverse()(positions) - (EGO_CENTRE + EGO_LENGTH / 2)
        return np.asarray(
            (np.abs(rays) <= self.max_range) & (np.abs(np.angle(rays)) <= self.max_azimuth)
        )


def match_boxes(frame: Frame, users: list[TrueUser]) -> Matches:
    """A track is on each road user whose outline is within the gate."""
    positions = frame.positions
    by_user = [user.box.distances(positions) for user in users]
    distances = np.reshape(by_user, (len(users), len(positions))).T
    distances = np.where(distances < GATE, distances, np.inf)
    labels = np.array([user.certain for user in users], int)
    return Matches(users, distances, labels, labels * np.isfinite(distances).any(axis=0))


def match_points(frame: Frame, echoes: Echoes, due: Mask) -> Matches:
    """``echoes`` are the direct ones round the frame's time. Those that are ``due`` are scored now."""
    if not len(echoes):
        return match_boxes(frame, [])
    groups = Groups(echoes.ids)
    distances = groups.reduce(np.minimum, label_distances(frame, echoes).T).T
    lags = echoes.stamps - frame.stamp
    predicted = frame.positions[:, None] + frame.velocities[:, None] * lags
    covered = due & (np.abs(predicted - echoes.positions) < COVER_GATE).any(axis=0)
    labels, covered_labels = (groups.reduce(np.add, each.astype(int)) for each in (due, covered))

    # A road user is taken to be at the mean of his points in the nearest scan.
    nearest = np.abs(lags) == groups.reduce(np.minimum, np.abs(lags))[groups.labels]
    centres = groups.mean(echoes.positions * nearest) / groups.mean(nearest.astype(float))
    users = [
        TrueUser(frame.stamp, name_of(number), Kind(kind).name.lower(), centre, certain=count > 0)
        for number, kind, centre, count in zip(
            echoes.ids[groups.firsts].tolist(),
            echoes.kinds[groups.firsts].tolist(),
            centres.tolist(),
            labels.tolist(),
            strict=True,
        )
    ]
    return Matches(
        users, np.where(distances < LABEL_GATE, distances, np.inf), labels, covered_labels
    )


def label_distances(frame: Frame, echoes: Echoes) -> Real:
    """(track, echo) m, in space and time together."""
    in_space = np.abs(frame.positions[:, None] - echoes.positions)
    return np.asarray(np.hypot(in_space, LABEL_SPEED * (echoes.stamps - frame.stamp)))


def with_detectability(users: list[TrueUser], echoes: Echoes) -> list[TrueUser]:
    """Where the truth does not say who is detectable, those are who gave one of these echoes."""
    names = {name_of(number) for number in np.unique(echoes.ids).tolist()}
    if not names <= {user.name for user in users}:
        return users  # Some echoes are not told apart by road user.
    return [
        replace(user, detectable=user.name in names) if user.detectable is None else user
        for user in users
    ]
