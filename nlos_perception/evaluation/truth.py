"""Road users and the ego as the truth gives them, at any time between its samples."""

import math
from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TypeVar

import numpy as np

from nlos_perception.core.arrays import wrap
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import RoadUser, Truth
from nlos_perception.evaluation.metrics import Box
from nlos_perception.sim.bodies import BODIES

MAX_GAP = 2.5  # s between two samples of the truth, beyond which nothing is assumed between them
SAME_TIME = 1e-3  # s
_LONE_SAMPLE = 0.025  # s to each side, for which a sample with no neighbour holds
_STAMP = attrgetter("stamp")


@dataclass(frozen=True)
class TrueUser:
    """One road user at one time, in the truth's frame. What is not stated is NaN or None."""

    stamp: float  # s
    name: str
    kind: str
    position: complex  # m, of his centre
    velocity: complex = complex(math.nan, math.nan)  # m/s
    heading: float = math.nan  # rad
    length: float = math.nan  # m
    width: float = math.nan  # m
    visible: bool = True  # A straight line from a sensor reaches him.
    in_fov: bool = True
    detectable: bool | None = (
        None  # Some path, straight or not, gives an echo that is strong enough.
    )
    collides: bool | None = None  # With the ego, at any time of the drive.
    # False just before his first sample and after his last, when he may or may not be there.
    certain: bool = True

    @classmethod
    def of(cls, stamp: float, user: RoadUser) -> "TrueUser":
        position, velocity = to_complex([user.position, user.velocity]).tolist()
        size = (user.length or math.nan, user.width or math.nan)
        return cls(
            stamp, user.name, user.kind, position, velocity, user.heading, *size, not user.hidden
        )

    @property
    def is_sized(self) -> bool:
        return self.length > 0 and self.width > 0

    @property
    def box(self) -> Box:
        """Without a stated size, a vehicle has the usual one and anyone else is a point."""
        heading = self.heading if math.isfinite(self.heading) else np.angle(self.velocity)
        box = Box(self.position, float(np.nan_to_num(heading)))
        if self.is_sized:
            return replace(box, length=self.length, width=self.width)
        body = BODIES.get(self.kind)
        if body and body.is_vehicle:
            return replace(box, length=body.length, width=body.width)
        return box


@dataclass(frozen=True)
class TrueEgo:
    stamp: float  # s
    pose: Pose2D  # Of base_link, in the truth's frame.


def planar(pose: Pose) -> Pose2D:
    return Pose2D.planar(pose.translation[0], pose.translation[1], pose.yaw)


def samples_of(truth: Truth) -> list[TrueUser | TrueEgo]:
    """Road users without a position are left out."""
    users = [TrueUser.of(truth.stamp, user) for user in truth.road_users]
    placed = [user for user in users if np.isfinite(user.position)]
    return [TrueEgo(truth.stamp, planar(truth.ego)), *placed]


class TruthHistory:
    """The recent samples of the truth, which may come in any order."""

    def __init__(self) -> None:
        self.has_road_users = False
        self._users: dict[str, list[TrueUser]] = {}  # By name, in order of time.
        self._ego: list[TrueEgo] = []

    def add(self, sample: TrueUser | TrueEgo) -> None:
        if isinstance(sample, TrueEgo):
            insort(self._ego, sample, key=_STAMP)
        else:
            insort(self._users.setdefault(sample.name, []), sample, key=_STAMP)
            self.has_road_users = True

    def forget(self, before: float) -> None:
        del self._ego[: bisect_left(self._ego, before, key=_STAMP)]
        for samples in self._users.values():
            del samples[: bisect_left(samples, before, key=_STAMP)]
        self._users = {name: samples for name, samples in self._users.items() if samples}

    def ego_at(self, stamp: float) -> Pose2D | None:
        """None where the truth does not give it."""
        earlier, later = _around(self._ego, stamp)
        if not (earlier and later):
            nearest = earlier or later
            return nearest.pose if nearest and abs(nearest.stamp - stamp) < _LONE_SAMPLE else None
        share = _share(earlier.stamp, later.stamp, stamp)
        start, end = earlier.pose, later.pose
        turn = np.exp(1j * share * np.angle(end.rotation / start.rotation))
        shift = share * (end.translation - start.translation)
        return Pose2D(complex(start.rotation * turn), start.translation + shift)

    def users_at(self, stamp: float) -> list[TrueUser]:
        users = (_user_at(samples, stamp) for samples in self._users.values())
        return [user for user in users if user]


S = TypeVar("S", TrueUser, TrueEgo)


def _around(samples: Sequence[S], stamp: float) -> tuple[S | None, S | None]:
    """The samples to each side of a time. Across a long gap, only the nearer one is given.

    A sample at that very time is paired with a neighbour, so that the two show a velocity.
    """
    after = bisect_left(samples, stamp - SAME_TIME, key=_STAMP)
    earlier = samples[after - 1] if after else None
    later = samples[after] if after < len(samples) else None
    if earlier and later and later.stamp - earlier.stamp > MAX_GAP:
        if stamp - earlier.stamp < later.stamp - stamp:
            return earlier, None
        earlier = None
    if later and not earlier and later.stamp < stamp + SAME_TIME and after + 1 < len(samples):
        following = samples[after + 1]
        return (later, following) if following.stamp - later.stamp <= MAX_GAP else (None, later)
    return earlier, later


def _share(start: float, end: float, stamp: float) -> float:
    return min(max((stamp - start) / (end - start), 0.0), 1.0) if end > start else 0.0


def _user_at(samples: list[TrueUser], stamp: float) -> TrueUser | None:
    earlier, later = _around(samples, stamp)
    if earlier and later:
        return _between(earlier, later, stamp)
    nearest = earlier or later
    if nearest is None:
        return None
    # He came or went at some time between this sample and the one that he is missing from.
    spacing = (samples[-1].stamp - samples[0].stamp) / max(len(samples) - 1, 1)
    lag = stamp - nearest.stamp
    if abs(lag) > max(min(spacing, MAX_GAP / 2) - SAME_TIME, _LONE_SAMPLE):
        return None
    position = nearest.position + lag * complex(np.nan_to_num(nearest.velocity))
    return replace(nearest, stamp=stamp, position=position, certain=abs(lag) < _LONE_SAMPLE)


def _between(earlier: TrueUser, later: TrueUser, stamp: float) -> TrueUser:
    """Position and heading are interpolated. All else is that of the nearer sample."""
    share = _share(earlier.stamp, later.stamp, stamp)
    nearer = earlier if share < 0.5 else later
    step = later.position - earlier.position
    velocity = nearer.velocity
    if not np.isfinite(velocity) and later.stamp > earlier.stamp:
        velocity = step / (later.stamp - earlier.stamp)
    heading = earlier.heading + share * float(wrap(later.heading - earlier.heading))
    position = earlier.position + share * step
    return replace(nearer, stamp=stamp, position=position, velocity=velocity, heading=heading)
