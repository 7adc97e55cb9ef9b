"""One file of a bag, whatever its format: its channels, where its messages lie, and what is lost."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

_BLOCK_BYTES = 1 << 19  # A little less than a recorder's chunk, so that each chunk is one block.


@dataclass(frozen=True)
class Channel:
    topic: str
    type_name: str
    encoding: str  # "cdr" in ROS 2 and "ros1" in ROS 1
    definition: str = ""  # The text of a ROS 1 type.


class Message(NamedTuple):
    channel: int
    time: int  # ns, when it was recorded
    data: bytes


class Piece(NamedTuple):
    """A part of a file that can be read by itself. A None among its messages marks damage."""

    start: int  # In the format's own addresses, such as bytes or rows.
    end: int
    messages: list[Message | None]


@dataclass(frozen=True, slots=True)
class Block:
    """Neighbouring pieces. Only these are indexed, so the index is a tiny part of the file."""

    start: int
    end: int
    first_time: int  # ns
    last_time: int
    channels: frozenset[int]


@dataclass
class Hole:
    """Damage, between the whole messages that were recorded at two times (ns)."""

    after: int | None  # None at the start of the file.
    before: int | None = None  # None at its end.


class Storage:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = path.name  # As the user knows it, since ``path`` may be a temporary copy.
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()  # The whole messages of each channel.
        self.stated_counts: Counter[int] = Counter()  # What the file's own index says, if anything.
        self.blocks: list[Block] = []
        self.holes: list[Hole] = []
        self.finished = True  # False if its recorder never closed it, or if its end is missing.
        self._channel_sets: dict[frozenset[int], frozenset[int]] = {}

    def pieces(self) -> Iterator[Piece]:
        """The whole file, in order. This also fills in the channels and the stated counts."""
        raise NotImplementedError

    def read(self, block: Block, channels: Collection[int]) -> list[Message]:
        """A block's messages on these channels."""
        raise NotImplementedError

    def scan(self) -> None:
        """Read the file once. Its own index is not trusted, since it may be missing or wrong."""
        time = None
        waiting: list[Message] = []
        start = end = size = 0
        progress = tqdm(
            desc=f"checking {self.name}",
            total=self.path.stat().st_size,
            unit="B",
            unit_scale=True,
            delay=2,
            leave=False,
            disable=None,
        )
        with progress:
            for piece in self.pieces():
                time = self._note_holes(piece, time)
                whole = [message for message in piece.messages if message]
                if whole:
                    start = start if waiting else piece.start
                    end = piece.end
                    waiting += whole
                    size += sum(len(message.data) for message in whole)
                if size >= _BLOCK_BYTES or len(whole) < len(piece.messages):
                    self._add_block(start, end, waiting)
                    progress.update(size)
                    waiting, size = [], 0
        self._add_block(start, end, waiting)

    def _note_holes(self, piece: Piece, time: int | None) -> int | None:
        """``time`` is that of the last whole message before the piece. The new one is returned."""
        for message in piece.messages:
            in_hole = bool(self.holes) and self.holes[-1].before is None
            if message:
                time = message.time
                if in_hole:
                    self.holes[-1].before = time
            elif not in_hole:
                self.holes.append(Hole(time))
        return time

    def _add_block(self, start: int, end: int, messages: list[Message]) -> None:
        if not messages:
            return
        counts = Counter(message.channel for message in messages)
        self.counts.update(counts)
        times = [message.time for message in messages]
        channels = self._channel_sets.setdefault(frozenset(counts), frozenset(counts))
        self.blocks.append(Block(start, end, min(times), max(times), channels))
