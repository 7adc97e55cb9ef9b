"""Radars that stamp by a clock of their own, such as the time since they were switched on."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.fields import decode_time
from nlos_perception.replay.contents import BagContents
from nlos_perception.runtime.stage import Settings
from nlos_perception.runtime.timekeeper import MAX_DELAY
from nlos_perception.runtime.topics import TRUTH
from nlos_perception.scene.radar_settings import RadarList

# s. No time zone, leap second or bad synchronisation is as large, so such a clock has another epoch.
_OTHER_EPOCH = 86_400.0
_JITTER = 0.25  # s by which the delay from a radar to the recorder may vary
_MIN_STAMPS = 3  # Fewer cannot show that an offset is steady.
_RUN = 20  # messages


@dataclass(frozen=True)
class OwnClock:
    topic: str
    frame: str
    offset: float  # s to add to its stamps

    def __str__(self) -> str:
        return (
            f"'{self.frame}' on {self.topic} has a clock of its own; its time_offset is set to "
            f"{self.offset:.3f} s from the times of recording, which leaves out the radar's delay"
        )


@dataclass(frozen=True)
class _Lag:
    """The seconds from a source's stamps to their times of recording."""

    least: float  # That of the messages that were delayed least.
    steady: bool

    @classmethod
    def of(cls, lags: list[float]) -> "_Lag":
        """The tenth at each end is left out, so that one bad stamp or late message is no matter."""
        low, high = np.percentile(lags, [10, 90], method="nearest")
        return cls(float(low), len(lags) >= _MIN_STAMPS and high - low < _JITTER)


def find_own_clocks(contents: BagContents, settings: Settings) -> list[OwnClock]:
    """The radars to bring to the other sources' time. One with a time_offset is left as it is."""
    radars = radar_list(settings)
    lags, open_to_change = {}, []
    for name, topic in contents.routes.items():
        if not topic.foreign:
            continue
        for frame, values in _lags_by_frame(contents.bag, name).items():
            given = radars.for_radar(name, frame).time_offset
            lags[topic.name, frame] = _Lag.of([value - given for value in values])
            if f"radars.{radars.label_for(name, frame)}.time_offset" not in settings:
                open_to_change.append((topic.name, frame))
    foreign = [key for key in open_to_change if abs(lags[key].least) > _OTHER_EPOCH]
    if not foreign:
        return []
    others = _other_lags(contents)
    radar_lags = [lag.least for lag in lags.values()]
    if not others and np.ptp(radar_lags) < _JITTER:
        return []  # All agree with each other, so it is the recorder whose clock differs.
    # The other sources may agree with each other, and not with the recorder.
    common = min(others, key=abs, default=0.0)
    common = common if abs(common) > MAX_DELAY else 0.0
    return [
        OwnClock(*key, lags[key].least - common)
        for key in foreign
        if lags[key].steady and all(abs(lags[key].least - lag) > _OTHER_EPOCH for lag in others)
    ]


def with_time_offsets(settings: Settings, clocks: Iterable[OwnClock]) -> Settings:
    """A node's settings, with an entry under ``radars`` for each clock.

    The user's entry may be for several radars, so it is copied. The first entry that matches a radar
    holds, so the copies come first, both as they are written and by their names.
    """
    radars = radar_list(settings)
    added: Settings = {}
    for number, clock in enumerate(clocks):
        entry = radars.for_radar(clock.topic, clock.frame).changes()
        entry |= {"topic": clock.topic, "frame": clock.frame, "time_offset": clock.offset}
        added |= {f"radars.0_own_clock_{number}.{key}": value for key, value in entry.items()}
    return added | settings


def radar_list(settings: Settings) -> RadarList:
    return RadarList.from_mapping(
        {name: value for name, value in settings.items() if name.startswith("radars.")}
    )


def _other_lags(contents: BagContents) -> list[float]:
    """Those of the vehicle's motion, and of the sensors that are no radar's clouds."""
    sensors = [name for name, topic in contents.routes.items() if not topic.foreign]
    names = [name for name in sensors if contents.routes[name] != TRUTH]
    names += filter(None, [*contents.moving, contents.odometry])
    return [
        _Lag.of(values).least
        for name in names
        for frame, values in _lags_by_frame(contents.bag, name).items()
        if not (name in contents.moving and frame.lstrip("/") in contents.fixed)
    ]


def _lags_by_frame(bag: Bag, topic: str) -> dict[str, list[float]]:
    """A transform counts under its child. A stamp that is not set does not count."""
    lags = defaultdict(list)
    for received, message in bag.sample(topic, _RUN):
        if hasattr(message, "transforms"):
            headers = [(item.child_frame_id, item.header) for item in message.transforms]
        else:
            headers = (
                [(message.header.frame_id, message.header)] if hasattr(message, "header") else []
            )
        for frame, header in headers:
            if (stamp := decode_time(header.stamp)) > 0:
                lags[frame].append(received - stamp)
    return lags
