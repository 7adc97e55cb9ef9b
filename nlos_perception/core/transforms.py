"""The transform tree: tf2's job without ROS, so that nodes and offline runs share it."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import reduce
from operator import matmul

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.pose import Pose

HISTORY = 10.0  # s for which a moving transform is kept
_MAX_LAG = 0.3  # s by which a transform may lag where the pose need not be exact
_ABANDONED = 1.0  # s without news, after which a transform gives way to one that contradicts it
_SAME_TIME = 1e-6  # s. Covers the rounding of epoch stamps to doubles.


@dataclass(frozen=True)
class Transform:
    """The pose of ``child`` in ``parent`` at ``stamp`` (s)."""

    stamp: float
    parent: str
    child: str
    pose: Pose


@dataclass
class _Edge:
    parent: str
    static: bool
    stamps: list[float] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)

    def at(self, stamp: float, child: str) -> Pose:
        if self.static:
            return self.poses[-1]
        after = bisect_left(self.stamps, stamp - _SAME_TIME)
        if after < len(self.stamps) and self.stamps[after] <= stamp + _SAME_TIME:
            return self.poses[after]
        if after in (0, len(self.stamps)):
            raise TransformError(
                f"'{self.parent}' to '{child}' is known from {self.stamps[0]:.3f} to "
                f"{self.stamps[-1]:.3f} s, not at {stamp:.3f} s"
            )
        start, end = self.stamps[after - 1], self.stamps[after]
        return self.poses[after - 1].interpolate(self.poses[after], (stamp - start) / (end - start))


class TransformTree:
    """Recent transforms between named frames. It interpolates, and never extrapolates or guesses."""

    def __init__(self, history: float = HISTORY) -> None:
        self._history = history  # s
        self._edges: dict[str, _Edge] = {}

    def add(self, transform: Transform, *, static: bool = False) -> None:
        """Record a transform. A static one holds for all time."""
        parent, child = transform.parent.lstrip("/"), transform.child.lstrip("/")
        if not parent or not child:
            raise InputError("a transform has an empty frame name")
        for frame in self._moving_between(child, parent):
            if self._edges[frame].stamps[-1] < transform.stamp - _ABANDONED:
                self.forget(frame)
        if child in self.ancestry(parent):
            raise InputError(f"a transform from '{parent}' to '{child}' would close a loop")
        edge = self._edges.get(child)
        if edge and edge.parent != parent:
            # A localiser has taken the child over. The frames that it passes by were placed by
            # another estimate, and a path that mixed the two would jump by their difference.
            for frame in self._moving_between(parent, edge.parent):
                self.forget(frame)
        if edge is None or static or edge.static or edge.parent != parent:
            edge = self._edges[child] = _Edge(parent, static)

        index = bisect_left(edge.stamps, transform.stamp)
        if index < len(edge.stamps) and edge.stamps[index] == transform.stamp:
            edge.poses[index] = transform.pose
        else:
            edge.stamps.insert(index, transform.stamp)
            edge.poses.insert(index, transform.pose)
        expired = bisect_left(edge.stamps, edge.stamps[-1] - self._history)
        del edge.stamps[:expired], edge.poses[:expired]

    def forget_motion(self) -> None:
        """Keep only the static transforms."""
        self._edges = {child: edge for child, edge in self._edges.items() if edge.static}

    def forget(self, frame: str) -> None:
        """Leave the frame without a parent."""
        self._edges.pop(frame.lstrip("/"), None)

    def moves(self, frame: str) -> bool:
        """Whether the frame has a parent, by a transform that is not static."""
        return self.knows(frame) and not self._edges[frame.lstrip("/")].static

    def connects(self, first: str, second: str) -> bool:
        """Whether the two frames are in one tree, at whatever time."""
        return self.ancestry(first.lstrip("/"))[-1] == self.ancestry(second.lstrip("/"))[-1]

    def stamps(self, parent: str, child: str, after: float, until: float) -> list[float]:
        """The stamps in an interval of the moving transforms between two frames, in order."""
        edges = [self._edges[name] for side in self._branches(parent, child) for name in side]
        found: set[float] = set()
        for edge in edges:
            if not edge.static:
                first, last = bisect_right(edge.stamps, after), bisect_right(edge.stamps, until)
                found.update(edge.stamps[first:last])
        return sorted(found)

    def knows(self, frame: str) -> bool:
        """Whether the frame has a parent."""
        return frame.lstrip("/") in self._edges

    def lookup(self, parent: str, child: str, stamp: float) -> Pose:
        """The pose of ``child`` in ``parent`` at ``stamp``. Raises `TransformError` if unknown."""
        parent_side, child_side = self._branches(parent, child)
        pose = self._compose(child_side, stamp)
        return self._compose(parent_side, stamp).inverse() @ pose if parent_side else pose

    def newest(self, parent: str, child: str, stamp: float) -> float:
        """The newest time, up to ``stamp``, at which the two frames are known."""
        edges = [self._edges[name] for side in self._branches(parent, child) for name in side]
        return min([stamp, *(edge.stamps[-1] for edge in edges if not edge.static)])

    def lately(self, parent: str, child: str, stamp: float) -> float:
        """``stamp``, or the newest time at which the two frames are known if that is a little earlier."""
        newest = self.newest(parent, child, stamp)
        return newest if stamp - newest < _MAX_LAG else stamp

    def lookup_lately(self, parent: str, child: str, stamp: float) -> Pose:
        """Like `lookup`, for a pose that changes slowly or need not be exact."""
        return self.lookup(parent, child, self.lately(parent, child, stamp))

    def velocity(self, parent: str, child: str, stamp: float, span: float = 0.1) -> Real:
        """The velocity (3,) of ``child``'s origin through ``parent``, on ``parent``'s axes, m/s.

        It is the mean over the ``span`` seconds of known motion nearest to ``stamp``.
        """
        self.lookup(parent, child, stamp)
        edges = [self._edges[name] for side in self._branches(parent, child) for name in side]
        moving = [edge for edge in edges if not edge.static]
        if not moving:
            return np.zeros(3)
        end = min(stamp + span / 2, *(edge.stamps[-1] for edge in moving))
        start = max(end - span, *(edge.stamps[0] for edge in moving))
        if end - start < 1e-3:
            raise TransformError(f"one pose of '{child}' in '{parent}' gives no velocity yet")
        first, last = (self.lookup(parent, child, time).translation for time in (start, end))
        return np.asarray((last - first) / (end - start))

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        chain = [frame]
        while chain[-1] in self._edges:
            chain.append(self._edges[chain[-1]].parent)
        return chain

    def _moving_between(self, ancestor: str, frame: str) -> list[str]:
        """The moving frames from ``frame`` up to, but without, ``ancestor``, if it is one."""
        chain = self.ancestry(frame)
        below = chain[: chain.index(ancestor)] if ancestor in chain else []
        return [name for name in below if self.moves(name)]

    def _branches(self, first: str, second: str) -> tuple[list[str], list[str]]:
        """The frames from each of two frames up to, but without, their common ancestor."""
        one, other = self.ancestry(first.lstrip("/")), self.ancestry(second.lstrip("/"))
        common = next((frame for frame in one if frame and frame in other), None)
        if common is None:
            raise TransformError(f"no transform connects '{first}' and '{second}'")
        return one[: one.index(common)], other[: other.index(common)]

    def _compose(self, frames: list[str], stamp: float) -> Pose:
        poses = [self._edges[frame].at(stamp, frame) for frame in reversed(frames)]
        return reduce(matmul, poses) if poses else Pose()
