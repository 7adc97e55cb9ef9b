"""The instants at which a run is scored, with what had been published at each."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from statistics import median_low

import numpy as np

from nlos_perception.core.arrays import Complex
from nlos_perception.core.errors import TransformError
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import Track, Tracks, Warnings
from nlos_perception.core.transforms import TransformTree
from nlos_perception.evaluation.truth import MAX_GAP, planar

STEP = 0.05  # s. Of the tracks that are published within one step, the last are scored.
# Without tracks for this long (s) and for this many of its periods, the tracker reports nobody.
_SILENCE, _SILENT_PERIODS = 0.6, 2.5


@dataclass(frozen=True, eq=False)
class Frame:
    stamp: float  # s
    tracks: tuple[Track, ...] = ()
    warned: frozenset[int] = frozenset()  # The ids of the tracks that have a warning.
    ego: Pose2D | None = None  # base_link in the tracks' frame, if that is known
    silent: bool = False  # The tracker published nothing at this time.
    to_truth: Pose2D = field(default_factory=Pose2D)  # From the tracks' frame to the truth's.

    @cached_property
    def positions(self) -> Complex:
        """(track,) m, in the truth's frame."""
        positions = np.reshape([track.position for track in self.tracks], (-1, 3))
        return self.to_truth(to_complex(positions))

    @property
    def velocities(self) -> Complex:
        """(track,) m/s, on the truth's axes."""
        velocities = np.reshape([track.velocity for track in self.tracks], (-1, 3))
        return np.asarray(self.to_truth.rotation * to_complex(velocities))


class FrameQueue:
    """It sorts tracks and warnings into frames, and fills any silence with frames that have none."""

    def __init__(self, transforms: TransformTree, base_frame: str) -> None:
        self.newest = -math.inf  # s, the newest stamp of any tracks
        self._transforms = transforms
        self._base_frame = base_frame
        self._fixed_frame = ""
        self._tracks: dict[int, Frame] = {}  # By step.
        self._warned: dict[int, set[int]] = {}
        self._periods: deque[float] = deque(maxlen=9)  # s, the latest between tracks
        self._last = -math.inf  # s, the stamp of the last frame that was taken
        self._spans: list[tuple[float, float]] = []  # s, in which the run went on; in order

    def add(self, record: Tracks | Warnings) -> None:
        if record.stamp <= self._last:
            return
        step = round(record.stamp / STEP)
        if isinstance(record, Warnings):
            self._warned.setdefault(step, set()).update(each.track for each in record.items)
            return
        self._fixed_frame = record.frame
        self._tracks[step] = Frame(record.stamp, record.items, ego=self._ego(record.stamp))
        if 0 < record.stamp - self.newest < math.inf:
            self._periods.append(record.stamp - self.newest)
        self.newest = max(self.newest, record.stamp)

    def expect(self, stamp: float) -> None:
        """Note a time (s) at which the run went on, whether or not tracks were published."""
        index = bisect_left(self._spans, stamp - MAX_GAP, key=itemgetter(1))
        if index < len(self._spans) and self._spans[index][0] <= stamp + MAX_GAP:
            start, end = self._spans[index]
            self._spans[index] = (min(start, stamp), max(end, stamp))
        else:
            self._spans.insert(index, (stamp, stamp))

    def take(self, until: float) -> Iterator[Frame]:
        """The frames up to ``until`` (s) that were not taken yet. Infinity ends the run."""
        for step in sorted(self._tracks):
            if self._tracks[step].stamp > until:
                return
            frame = self._tracks.pop(step)
            yield from self._silence(frame.stamp - STEP)
            self._last = frame.stamp
            warned = frozenset(self._warned.pop(step, ()))
            yield replace(frame, warned=warned, ego=frame.ego or self._ego(frame.stamp, late=True))
        if math.isinf(until):
            yield from self._silence(until)

    def _silence(self, until: float) -> Iterator[Frame]:
        """Frames without tracks from the last frame on, wherever the run went on long enough."""
        shortest = max(_SILENCE, _SILENT_PERIODS * median_low(self._periods or [0.0]))
        for start, end in self._spans:
            first, last = max(start, self._last + STEP), min(end, until)
            if last - first >= shortest - 2 * STEP:
                for stamp in np.arange(first, last + STEP / 2, STEP).tolist():
                    self._last = stamp
                    yield Frame(stamp, ego=self._ego(stamp), silent=True)

    def _ego(self, stamp: float, *, late: bool = False) -> Pose2D | None:
        lookup = self._transforms.lookup_lately if late else self._transforms.lookup
        with suppress(TransformError):
            return planar(lookup(self._fixed_frame, self._base_frame, stamp))
        return None
