"""Where the radar driver's frames come from when they do not come from a topic."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

from nlos_perception.core.errors import DeviceError, InputError
from nlos_perception.io.bags import Bag, is_bag
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.messages import RAW_CODEC
from nlos_perception.radar.reader import RadarReader, RadarSettings
from nlos_perception.runtime.stage import Health, StageContext

log = logging.getLogger(__name__)

_MAX_BACKLOG = 4  # frames
_RETRY_INTERVAL = 0.25  # s


def open_recording(path: str, settings: RadarSettings) -> tuple[RadarReader, Iterator[RawFrame]]:
    """A reader and the frames of any recording, a bag of ``radar/raw`` included."""
    if not is_bag(path):
        reader = RadarReader(settings)
        return reader, reader.frames(path)
    bag = Bag(path)
    topics = bag.topics(RAW_CODEC)
    if len(topics) > 1:
        log.warning("%s has several radars; reading %s", path, topics[0])

    def frames() -> Iterator[RawFrame]:
        return (frame for _, _, frame in bag.records(dict.fromkeys(topics[:1], RAW_CODEC)))

    if (first := next(frames(), None)) is None:
        raise InputError(f"{path}: the bag has no raw radar frames ({RAW_CODEC.type_name})")
    return RadarReader(settings, first), frames()


class Playback:
    """Plays a recording's frames at their own pace. It starts once there is a subscriber."""

    def __init__(
        self,
        open_frames: Callable[[], Iterator[RawFrame]],
        period: float,
        rate: float,
        loop: bool,
        context: StageContext,
        health: Health,
    ) -> None:
        self._open = open_frames
        self._period = period
        self._rate = rate
        self._loop = loop
        self._context = context
        self._health = health
        self._frames = open_frames()
        self._next: RawFrame | None = next(self._frames)  # A bad file fails now, not once playing.
        self._due: float | None = None
        self._stamp = 0.0

    def start(self) -> None:
        self._due = None

    def stop(self) -> None:
        pass

    def reset(self) -> None:
        """Carry on from the clock's new time."""
        self._due = None
        self._stamp = 0.0

    def take(self) -> RawFrame | None:
        """The next frame if it is due, or else None."""
        now = self._context.now()
        frame = self._next
        if frame is None:
            return None
        if self._due is None:
            self._health.note = "waiting for a subscriber"
            if not now or not self._context.has_subscribers():
                return None
            self._due = now
            self._stamp = max(now, self._stamp)
            self._health.note = ""
        if now < self._due:
            return None
        stamp = self._stamp
        # Set first, so that playback also ends if reading the next frame raises.
        self._next = None
        self._health.note = "the recording has ended"
        self._next = next(self._frames, None)
        if self._next is None and self._loop:
            self._frames = self._open()
            self._next = next(self._frames)
        if self._next:
            gap = self._next.stamp - frame.stamp
            gap = gap if gap > 0 else self._period
            # Stamps keep the recording's own spacing, or speeds would not match the change in range.
            self._stamp = stamp + gap
            self._due += gap / self._rate
            self._health.note = ""
        return replace(frame, stamp=stamp)


class LiveDevice:
    """Reads a device on its own thread, and sets it up again whenever it fails."""

    def __init__(
        self,
        connect: Callable[[threading.Event], Iterator[RawFrame]],
        stamp_offset: float,
        context: StageContext,
        health: Health,
    ) -> None:
        """``stamp_offset`` is the time from a frame's first bytes to the middle of its chirps."""
        self._connect = connect
        self._stamp_offset = stamp_offset
        self._context = context
        self._health = health
        self._frames: deque[RawFrame] = deque(maxlen=_MAX_BACKLOG)
        self._cancel = threading.Event()
        self._thread: threading.Thread | None = None
        self._last_stamp = 0.0

    def start(self) -> None:
        self._cancel.clear()
        self._health.note = "connecting"
        self._thread = threading.Thread(target=self._run, name="radar device", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._cancel.set()
        if self._thread:
            self._thread.join()
        self._frames.clear()

    def reset(self) -> None:
        """Drop the frames that were stamped before the clock jumped."""
        self._last_stamp = 0.0
        self._frames.clear()

    def take(self) -> RawFrame | None:
        return self._frames.popleft() if self._frames else None

    def _run(self) -> None:
        while not self._cancel.is_set():
            try:
                self._stream()
            except DeviceError as error:
                if str(error) != self._health.fault and not self._cancel.is_set():
                    log.error("%s", error)
                self._health.fault = str(error)
                self._cancel.wait(_RETRY_INTERVAL)

    def _stream(self) -> None:
        health = self._health
        previous = None
        for frame in self._connect(self._cancel):
            health.fault = health.note = ""
            if previous is not None and 1 < frame.number - previous < 10_000:
                health.counts["lost frames"] += frame.number - previous - 1
            if len(self._frames) == _MAX_BACKLOG:
                health.counts["dropped"] += 1
            previous = frame.number
            # The chip has no wall clock, and the host's may be adjusted a little; stamps must still rise.
            now = self._context.now()
            age = time.monotonic() - frame.stamp
            stamp = now - age + self._stamp_offset
            self._last_stamp = max(stamp, self._last_stamp + 1e-5)
            self._frames.append(replace(frame, stamp=self._last_stamp))
