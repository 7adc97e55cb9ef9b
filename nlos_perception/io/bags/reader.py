"""A bag as one run of messages, whatever files it is in and whatever state they are in."""

import heapq
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import count, islice, pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.bags.folder import (
    METADATA,
    Metadata,
    is_bag,
    read_metadata,
    recording_files,
    split_parts,
)
from nlos_perception.io.bags.losses import count_differences, damage_in
from nlos_perception.io.bags.opening import keep_open, open_storage
from nlos_perception.io.bags.storage import Block, Channel, Storage
from nlos_perception.io.bags.translation import obstacle, stored_type, translate, translated_type
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.serialization import Serialized, parse, register

log = logging.getLogger(__name__)

T = TypeVar("T")
# A block, its file, and those of the file's channels that are wanted.
_Source = tuple[Block, Storage, dict[int, Channel]]

_MAX_SPLIT_GAP = (
    2e9  # ns. A recorder goes on to its next file at once; a new recording takes longer.
)
_SAMPLED_PLACES = 10


class Bag:
    """A bag, read one message at a time. Whatever is whole is used, and `losses` tells the rest."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not is_bag(path):
            lack = (
                "the folder has no metadata.yaml, and no MCAP, SQLite or ROS 1 file"
                if self.path.is_dir()
                else "it is not MCAP, SQLite or ROS 1"
            )
            raise InputError(f"{path}: not a bag: {lack}")
        self.types: dict[str, str] = {}  # By topic, as `messages` gives them.
        self.stored_types: dict[str, str] = {}  # As they were recorded.
        self.counts: dict[str, int] = {}  # Of whole messages.
        self.unreadable: dict[str, str] = {}  # The topics that give no messages, and why.
        self.losses: list[str] = []
        with error_context(self.path):
            metadata = read_metadata(self.path) if self.path.is_dir() else None
            self._storages = self._open(metadata)
        keep_open(tuple(self._storages))
        self._list_topics()
        self._compare_counts(metadata)
        if self.losses and not any(self.counts.values()):
            raise InputError(f"{path}: not a readable bag: {self.losses[0]}")
        for loss in self.losses:
            log.warning("%s: %s", self.path, loss)

    def topics(self, codec: Codec) -> list[str]:
        """Those of one type that have messages."""
        return sorted(
            topic
            for topic, name in self.types.items()
            if name == codec.type_name and self.counts[topic] and topic not in self.unreadable
        )

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Serialized]]:
        """The topic, the time of recording (s) and the bytes of each message, as ROS 2 has them."""
        for time, channel, data in _in_order(self._sources(topics)):
            yield channel.topic, time * 1e-9, translate(channel, data)

    def sample(self, topic: str, run: int) -> Iterator[tuple[float, Any]]:
        """Runs of parsed messages from the start to the end, each with its time of recording (s)."""
        sources = _spread(self._sources([topic]), _SAMPLED_PLACES)
        for source in sources:
            messages = list(_in_order([source]))
            runs = [messages[start : start + run] for start in range(0, len(messages), run)]
            for chosen in _spread(runs, max(_SAMPLED_PLACES // len(sources), 2)):
                for time, channel, data in chosen:
                    if parsed := self._parsed(topic, translate(channel, data)):
                        yield time * 1e-9, parsed

    def first(self, topic: str, count: int) -> list[Any]:
        """A topic's first few messages, parsed; those that are damaged are left out."""
        parsed = (self._parsed(topic, message) for *_, message in self.messages([topic]))
        return list(islice(filter(None, parsed), count))

    def records(self, codecs: Mapping[str, Codec]) -> Iterator[tuple[str, float, Any]]:
        """Like `messages`, but decoded. Those that are damaged are left out."""
        with error_context(self.path):
            for topic, time, message in self.messages(codecs):
                codec = codecs[topic]
                assert codec.decode, "this type is only ever written"
                register(codec)
                if parsed := self._parsed(topic, message, codec.type_name):
                    yield topic, time, codec.decode(parsed)

    def _parsed(self, topic: str, message: Serialized, type_name: str = "") -> Any:
        try:
            return parse(type_name or self.types[topic], message)
        except InputError as error:
            log.warning("%s: %s: %s", self.path, topic, error)
            return None

    def _open(self, metadata: Metadata | None) -> list[Storage]:
        if not self.path.is_dir():
            try:
                storage = open_storage(self.path)
            except InputError as error:
                raise InputError(f"not a readable bag: {error}") from None
            return _whole_recording(self.path, storage)
        if metadata is None and (self.path / METADATA).exists():
            self.losses.append(f"{METADATA} is malformed, so the counts cannot be checked")
        storages = []
        for file in recording_files(self.path, metadata):
            try:
                if not file.exists():
                    raise InputError("it is missing")
                storages.append(open_storage(file))
            except InputError as error:
                self.losses.append(f"all of {file.name} is lost: {error}")
        if not storages and not self.losses:
            raise InputError("not a readable bag: the folder has no MCAP, SQLite or ROS 1 file")
        return storages

    def _list_topics(self) -> None:
        """A topic that was recorded with several types is read as that of most of its messages."""
        counts: Counter[Channel] = Counter()
        for storage in self._storages:
            for number, channel in storage.channels.items():
                counts[channel] += storage.counts[number]
        self.losses += damage_in(self._storages)
        self._recorded_counts: Counter[str] = Counter()
        for channel, number in counts.most_common():
            topic = channel.topic
            self._recorded_counts[topic] += number
            if topic not in self.types:
                self.types[topic] = translated_type(channel)
                self.stored_types[topic] = stored_type(channel)
                self.counts[topic] = number
                if reason := obstacle(channel):
                    self.unreadable[topic] = reason
            elif self._is_read(channel) or topic in self.unreadable:
                self.counts[topic] += number
            elif number:
                self.losses.append(
                    f"{number} messages on {topic} are left out, because they are of another "
                    f"type than the rest: {channel.type_name}"
                )

    def _compare_counts(self, metadata: Metadata | None) -> None:
        if metadata:
            self.losses += count_differences(metadata.counts, self._recorded_counts, METADATA)
            for topic in sorted(metadata.types.keys() - self.types.keys()):
                channel = Channel(topic, metadata.types[topic], "cdr")
                self.types[topic] = translated_type(channel)
                self.stored_types[topic] = stored_type(channel)
                self.counts[topic] = 0
            return
        stated: Counter[str] = Counter()
        for storage in self._storages:
            for number, channel in storage.channels.items():
                stated[channel.topic] += (storage.stated_counts or storage.counts)[number]
        self.losses += count_differences(stated, self._recorded_counts, "the bag's index")

    def _is_read(self, channel: Channel) -> bool:
        return translated_type(channel) == self.types[channel.topic] and not obstacle(channel)

    def _sources(self, topics: Collection[str]) -> list[_Source]:
        """The blocks that hold any of these topics, in the order of their first messages."""
        sources: list[_Source] = []
        for storage in self._storages:
            wanted = {
                number: channel
                for number, channel in storage.channels.items()
                if channel.topic in topics and self._is_read(channel)
            }
            blocks = (block for block in storage.blocks if not block.channels.isdisjoint(wanted))
            sources += [(block, storage, wanted) for block in blocks]
        return sorted(sources, key=lambda source: source[0].first_time)


def _in_order(sources: Iterable[_Source]) -> Iterator[tuple[int, Channel, bytes]]:
    """The messages by time. Only blocks that overlap in time are in memory together."""
    waiting: list[tuple[int, int, Channel, bytes]] = []
    arrival = count()
    for block, storage, channels in sources:
        while waiting and waiting[0][0] <= block.first_time:
            time, _, channel, data = heapq.heappop(waiting)
            yield time, channel, data
        for number, time, data in storage.read(block, channels):
            heapq.heappush(waiting, (time, next(arrival), channels[number], data))
    for time, _, channel, data in sorted(waiting):
        yield time, channel, data


def _spread(items: list[T], most: int) -> list[T]:
    """At most so many of the items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def _whole_recording(path: Path, part: Storage) -> list[Storage]:
    """The file alone, or all parts of its recording if it needs the first one's static transforms."""
    paths = [] if _has_static_transforms(part) else split_parts(path)
    try:
        if len(paths) < 2 or not _has_static_transforms(first := open_storage(paths[0])):
            return [part]
        parts = [first, *map(open_storage, paths[1:])]
    except InputError:
        return [part]
    if part not in parts or not all(_follows(*pair) for pair in pairwise(parts)):
        return [part]
    log.warning(
        "%s is a part of a split recording, and lacks its static transforms; reading all %d parts",
        path,
        len(parts),
    )
    return parts


def _has_static_transforms(storage: Storage) -> bool:
    return any(
        channel.topic.endswith("tf_static") and storage.counts[number]
        for number, channel in storage.channels.items()
    )


def _follows(earlier: Storage, later: Storage) -> bool:
    if not (earlier.blocks and later.blocks):
        return bool(earlier.blocks)
    end = max(block.last_time for block in earlier.blocks)
    start = min(block.first_time for block in later.blocks)
    return abs(start - end) < _MAX_SPLIT_GAP
