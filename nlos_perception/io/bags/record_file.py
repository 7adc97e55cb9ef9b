"""What MCAP and ROS 1 files share: a run of records, some of which are chunks of further records.

Each record gives its own length, so a file can be followed without its index, up to a cut. After
damage, the reader searches for the next place at which several sound records follow each other.
"""

import re
from collections.abc import Collection, Iterator
from io import BytesIO
from typing import IO, ClassVar, NamedTuple

from nlos_perception.io.bags.storage import Block, Message, Piece, Storage
from nlos_perception.io.files import open_input

_SEARCH_WINDOW = 1 << 20  # bytes
_WINDOW_OVERLAP = 16  # bytes. No format's pattern is longer.
_RECORDS_IN_A_ROW = 3  # So many do not arise by chance inside a message.


class Bytes:
    """A file or an unpacked chunk, read at any place."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.size = stream.seek(0, 2)

    def read(self, start: int, end: int) -> bytes:
        """The bytes from ``start`` to ``end``, or as many of them as there are."""
        if start >= min(end, self.size):
            return b""
        self._stream.seek(start)
        return self._stream.read(min(end, self.size) - start)


class Record(NamedTuple):
    kind: int
    body: int  # Where its content starts.
    end: int  # It lies beyond the data if the record is cut short.
    fields: dict[bytes, bytes] | None = None  # ROS 1's header.


CUT = -1  # The kind of a record of which not even the header is whole.


class RecordFile(Storage):
    first_record: ClassVar[int]  # Its place in the file.
    chunk_kind: ClassVar[int]
    record_pattern: ClassVar[re.Pattern[bytes]]  # It matches in every record worth resuming at.

    def record_at(self, data: Bytes, position: int) -> Record | None:
        """The record that starts there, or None if those bytes cannot be one."""
        raise NotImplementedError

    def starts_near(self, match: int) -> range:
        """Where a record may start, if `record_pattern` matches at this place."""
        raise NotImplementedError

    def unpack_chunk(self, data: Bytes, chunk: Record) -> tuple[bytes, bool]:
        """The records in a chunk that can be trusted, and whether those are all."""
        raise NotImplementedError

    def message_in(self, data: Bytes, record: Record) -> Message | None:
        """The record as a message, if it is one."""
        raise NotImplementedError

    def note(self, data: Bytes, record: Record) -> None:
        """Learn from a record that is no message. It raises `ValueError` if that is malformed."""
        raise NotImplementedError

    def pieces(self) -> Iterator[Piece]:
        with open_input(self.path) as file:
            data = Bytes(file)
            yield from self._pieces(data, self.first_record, data.size, learn=True)

    def read(self, block: Block, channels: Collection[int]) -> list[Message]:
        with open_input(self.path) as file:
            return [
                message
                for piece in self._pieces(Bytes(file), block.start, block.end, learn=False)
                for message in piece.messages
                if message and message.channel in channels
            ]

    def _pieces(
        self, data: Bytes, start: int, end: int, *, learn: bool, in_chunk: bool = False
    ) -> Iterator[Piece]:
        for position, record in self._records(data, start, end):
            if record is None or (in_chunk and record.kind == self.chunk_kind):
                yield Piece(position, position, [None])
            elif record.kind == self.chunk_kind:
                yield Piece(position, record.end, self._chunk_messages(data, record, learn=learn))
            elif message := self.message_in(data, record):
                yield Piece(position, record.end, [message])
            elif learn:
                try:
                    self.note(data, record)
                except ValueError:
                    yield Piece(position, position, [None])

    def _chunk_messages(self, data: Bytes, chunk: Record, *, learn: bool) -> list[Message | None]:
        content, complete = self.unpack_chunk(data, chunk)
        inner = Bytes(BytesIO(content))
        pieces = self._pieces(inner, 0, inner.size, learn=learn, in_chunk=True)
        messages = [message for piece in pieces for message in piece.messages]
        return messages if complete else [*messages, None]

    def _records(self, data: Bytes, start: int, end: int) -> Iterator[tuple[int, Record | None]]:
        """Each record with its place, and None for each stretch of damage."""
        position, record = start, self.record_at(data, start)
        while position < min(end, data.size):
            if record:
                following = self.record_at(data, record.end)
                # Damage that spoils the next record's header has probably begun in this record.
                whole = record.end <= data.size and following is not None
                if whole or record.kind == self.chunk_kind:
                    yield position, record
                    position, record = record.end, following
                    continue
            yield position, None
            position = self._next_sound_record(data, position)
            record = self.record_at(data, position)

    def _next_sound_record(self, data: Bytes, damage: int) -> int:
        for window in range(damage, data.size, _SEARCH_WINDOW):
            text = data.read(window, window + _SEARCH_WINDOW + _WINDOW_OVERLAP)
            for match in self.record_pattern.finditer(text):
                for start in self.starts_near(window + match.start()):
                    if start > damage and self._is_sound(data, start):
                        return start
        return data.size

    def _is_sound(self, data: Bytes, position: int) -> bool:
        for index in range(_RECORDS_IN_A_ROW):
            record = self.record_at(data, position)
            if record is None:
                return False
            if record.kind == self.chunk_kind:  # Its header proves itself.
                return True
            if record.end > data.size:
                return index > 1 or (index == 1 and record.kind == CUT)
            position = record.end
        return True
