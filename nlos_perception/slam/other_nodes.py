"""Tells the other nodes' transforms from one's own, and when they stop. No message names its sender."""

import math
from collections import OrderedDict
from dataclasses import dataclass

from nlos_perception.core.transforms import Transform

_SILENCE = 1.0  # s. Odometry comes at 10 Hz or more, so this is no mere hiccup.
_MISSED_MESSAGES = 3  # A slower source has stopped once it has missed this many.
_REMEMBERED = 4000  # Own transforms. They come back within seconds, and at a few hundred a second.
_SAME_STAMP = 1e-6  # s. It covers the rounding of a stamp in a message.


class OwnTransforms:
    """Recognises a node's own transforms when they come back to it."""

    def __init__(self) -> None:
        self._sent: OrderedDict[tuple[str, str, int, bytes], None] = OrderedDict()

    def add(self, transform: Transform) -> None:
        self._sent[_fingerprint(transform, 0)] = None
        if len(self._sent) > _REMEMBERED:
            self._sent.popitem(last=False)

    def __contains__(self, transform: Transform) -> bool:
        return any(_fingerprint(transform, rounding) in self._sent for rounding in (0, -1, 1))


@dataclass
class Publisher:
    """When another node last placed one frame, on the time scale of the clouds."""

    heard: float = -math.inf  # s
    interval: float = 0.0  # s between its last two messages

    def hear(self, time: float) -> None:
        if time > self.heard:
            self.interval = time - self.heard if math.isfinite(self.heard) else 0.0
            self.heard = time

    def excuse(self, pause: float, now: float) -> None:
        """A time (s) in which no cloud came either does not count as silence."""
        self.heard = max(self.heard, min(self.heard + pause, now))

    def has_stopped(self, now: float) -> bool:
        return now - self.heard > max(_SILENCE, _MISSED_MESSAGES * self.interval)


def _fingerprint(transform: Transform, rounding: int) -> tuple[str, str, int, bytes]:
    ticks = round(transform.stamp / _SAME_STAMP) + rounding
    translation = transform.pose.translation.astype(float).tobytes()
    return transform.parent, transform.child, ticks, translation
