"""The bag's transforms: where the radars are mounted, and how the vehicle moved."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nlos_perception.core.arrays import Real, wrap
from nlos_perception.core.errors import NlosError, TransformError
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC
from nlos_perception.io.messages.serialization import unpack
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.replay.check.motion import ODOMETRY, Motion
from nlos_perception.replay.contents import BagContents
from nlos_perception.runtime.sensor_stage import Mount
from nlos_perception.scene.radar_settings import SingleRadarSettings

_FIRST_MESSAGES = 300  # Among these, a mount that is repeated on /tf has come.
_CHUNK = 2000  # poses that are in memory at once
_MAX_GAP = 1.1  # s between two poses. Some localisers give only one a second.
_STEP = 0.05  # s between the offsets at which the motion is kept
_HALF_SPAN = 6  # steps on each side. This keeps what a car does, up to about 1.5 Hz.


@dataclass(frozen=True, eq=False)
class Window:
    """The times around one radar's samples at which the motion is wanted."""

    stamps: Real  # (sample,) s
    expected_offset: float  # s
    earliest: float  # s, the least offset
    latest: float

    @property
    def offsets(self) -> Real:
        margin = _HALF_SPAN * _STEP
        return np.arange(self.earliest - margin, self.latest + margin + _STEP, _STEP)


class VehicleFrames:
    def __init__(self, contents: BagContents, mounts: Mapping[str, Mount]) -> None:
        self._contents = contents
        self._tree = TransformTree()
        self.last_pose = -np.inf  # s, when it was recorded. `motions` finds it.
        stated = [mount.transform(frame, 0.0) for frame, mount in mounts.items()]
        repeated = [each for _, each in self._on_tf(_FIRST_MESSAGES)]
        for transform in (*repeated, *contents.fixed.values(), *stated):
            with suppress(NlosError):  # The radars that it would have placed are named later.
                self._tree.add(transform, static=True)

    @property
    def odometry_topic(self) -> str | None:
        contents = self._contents
        if not contents.odom_frame:
            return None
        return (contents.odometry or next(iter(contents.moving), "")).lstrip("/") or None

    def mount(self, frame: str, radar: SingleRadarSettings) -> Pose | None:
        """The radar's pose on the vehicle as the nodes would take it, or None if they cannot."""
        stated = Pose.from_euler(radar.position or (0, 0, 0), radar.rotation or (0, 0, 0))
        if radar.position and radar.rotation:
            return stated
        base = self._contents.base_frame
        try:
            pose = self._tree.lookup(base, frame or base, 0.0)
        except TransformError:
            return None
        translation = stated.translation if radar.position else pose.translation
        return Pose(translation, stated.rotation if radar.rotation else pose.rotation)

    def odometry_lag(self) -> float | None:
        """The usual time (s) from a pose's stamp to its recording, or None without odometry."""
        first = islice(self._poses(), _FIRST_MESSAGES)
        lags = [received - stamp for received, stamp, *_ in first]
        return float(np.median(lags)) if len(lags) > 1 else None

    def motions(self, windows: Sequence[Window], clock_error: float) -> list[Motion]:
        """One pass over the odometry, to whose stamps ``clock_error`` (s) is added."""
        times = [np.add.outer(window.stamps, window.offsets) for window in windows]
        paths = [np.full((*each.shape, 3), np.nan) for each in times]
        poses = self._poses()
        chunk = list(islice(poses, 1))
        while more := list(islice(poses, _CHUNK)):
            chunk = [chunk[-1], *more]
            table = np.array(chunk)
            self.last_pose = float(table[-1, 0])
            stamps, rows = np.unique(table[:, 1] + clock_error, return_index=True)
            for wanted, path in zip(times, paths, strict=True):
                _interpolate(stamps, table[rows, 2:], wanted, path)
        return [_differentiated(*pair) for pair in zip(windows, paths, strict=True)]

    def _poses(self) -> Iterator[tuple[float, float, float, float, float]]:
        """The time of recording, the stamp, and the x, y and yaw of the vehicle's frame."""
        contents = self._contents
        carriers = {
            frame: self._tree.lookup(frame, contents.base_frame, 0.0)
            for frame in self._tree.ancestry(contents.base_frame)
        }
        for received, each in self._on_odometry() if contents.odometry else self._on_tf(None):
            carrier = carriers.get(each.child.lstrip("/"))
            if carrier and each.parent.lstrip("/") == contents.odom_frame:
                pose = each.pose @ carrier
                x, y, _ = pose.translation
                yield received, each.stamp or received, x, y, pose.yaw

    def _on_tf(self, count: int | None) -> Iterator[tuple[float, Transform]]:
        messages = self._contents.bag.messages(self._contents.moving)
        for _, received, message in islice(messages, count):
            with suppress(NlosError):  # A damaged one leaves a gap, and gaps are reported.
                yield from ((received, each) for each in unpack(TRANSFORMS_CODEC, message))

    def _on_odometry(self) -> Iterator[tuple[float, Transform]]:
        contents = self._contents
        for _, received, message in contents.bag.messages([contents.odometry]):
            with suppress(NlosError):
                each = unpack(ODOMETRY_CODEC, message)
                yield (
                    received,
                    Transform(each.stamp, each.frame, contents.odometry_child, each.pose),
                )


def _interpolate(stamps: Real, poses: Real, wanted: Real, path: Real) -> None:
    """Fill ``path`` with x, y and yaw at those ``wanted`` times that lie between two near poses."""
    gaps = np.r_[np.inf, np.diff(stamps), np.inf]
    known = gaps[np.searchsorted(stamps, wanted)] < _MAX_GAP
    columns = (poses[:, 0], poses[:, 1], np.unwrap(poses[:, 2]))
    path[known] = np.column_stack([np.interp(wanted[known], stamps, each) for each in columns])


def _differentiated(window: Window, path: Real) -> Motion:
    """Noise in the velocities would pull the time offset to wherever it happens to be least."""
    change = np.diff(path, axis=1)
    turn = wrap(change[..., 2])
    heading = path[:, :-1, 2] + turn / 2
    shift = (change[..., 0] + 1j * change[..., 1]) * np.exp(-1j * heading)
    weights = np.hanning(2 * _HALF_SPAN + 2)[1:-1]
    weights /= weights.sum() * _STEP
    velocities = sliding_window_view(shift, len(weights), axis=1) @ weights
    yaw_rates = sliding_window_view(turn, len(weights), axis=1) @ weights
    offsets = window.offsets[_HALF_SPAN:-_HALF_SPAN]
    return Motion(ODOMETRY, offsets, velocities, yaw_rates, window.expected_offset)
