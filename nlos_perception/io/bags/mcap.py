"""The records of an MCAP file."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from zlib import crc32

from nlos_perception.io.bags.compression import MAX_UNPACKED, unpacked
from nlos_perception.io.bags.record_file import CUT, Bytes, Record, RecordFile
from nlos_perception.io.bags.storage import Channel, Message, Piece

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 2, 3, 4, 5, 6, 11
_LAST_KIND, _FIRST_PRIVATE_KIND = 15, 128
_HEADER = struct.Struct("<BQ")  # kind, length
_MESSAGE_HEADER = struct.Struct("<HIQQ")  # channel, sequence, time of recording, of publishing
_CHUNK_HEADER = struct.Struct("<QQQII")  # two times, unpacked size, CRC, length of method's name
_FOOTER_LENGTH = 20
_COUNTS_OFFSET = 42  # In the statistics, after the totals and the times.
_METHODS = (b"", b"lz4", b"zstd")
_MIN_LENGTHS = {_SCHEMA: 14, _CHANNEL: 16, _MESSAGE: _MESSAGE_HEADER.size}


class McapFile(RecordFile):
    first_record = len(MAGIC)
    chunk_kind = _CHUNK
    # A schema, channel, message or chunk, with a length below 4 GB.
    record_pattern = re.compile(rb"[\x03-\x06](?=.{4}\x00{4})", re.DOTALL)

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.finished = False
        self._schemas: dict[int, tuple[str, str]] = {}  # Each one's name and text.
        self._declared: dict[int, tuple[int, str, str]] = {}  # Schema, topic and encoding.

    def pieces(self) -> Iterator[Piece]:
        yield from super().pieces()
        for number, (schema, topic, encoding) in self._declared.items():
            type_name, text = self._schemas.get(schema, ("", ""))
            self.channels[number] = Channel(topic, type_name, encoding, text)

    def record_at(self, data: Bytes, position: int) -> Record | None:
        header = data.read(position, position + _HEADER.size)
        if len(header) < _HEADER.size:
            return Record(CUT, position, data.size + 1)
        kind, length = _HEADER.unpack(header)
        known = 0 < kind <= _LAST_KIND or kind >= _FIRST_PRIVATE_KIND
        if not (known and _MIN_LENGTHS.get(kind, 4) <= length <= MAX_UNPACKED):
            return None
        body = position + _HEADER.size
        if kind == _FOOTER:
            end = body + length + len(MAGIC)
            return Record(kind, body, end) if length == _FOOTER_LENGTH else None
        record = Record(kind, body, body + length)
        return None if kind == _CHUNK and _chunk_header(data, record) is None else record

    def starts_near(self, match: int) -> range:
        return range(match, match + 1)

    def unpack_chunk(self, data: Bytes, chunk: Record) -> tuple[bytes, bool]:
        header = _chunk_header(data, chunk)
        assert header
        size, checksum, method, start = header
        content = data.read(start, chunk.end)
        if method:
            content = unpacked(content, method)
        if chunk.end > data.size:
            return content, False
        # A checksum cannot say which of the chunk's messages is wrong.
        if len(content) != size or (checksum and checksum != crc32(content)):
            return b"", False
        return content, True

    def message_in(self, data: Bytes, record: Record) -> Message | None:
        if record.kind != _MESSAGE:
            return None
        start = record.body + _MESSAGE_HEADER.size
        channel, _, time, _ = _MESSAGE_HEADER.unpack(data.read(record.body, start))
        return Message(channel, time, data.read(start, record.end))

    def note(self, data: Bytes, record: Record) -> None:
        if record.kind == _FOOTER:
            self.finished = True
        if record.kind not in (_SCHEMA, _CHANNEL, _STATISTICS):
            return
        body = data.read(record.body, record.end)
        number = int.from_bytes(body[:2], "little")
        if record.kind == _SCHEMA:
            name, encoding, text = _strings(body[2:], 3)
            definition = text.decode(errors="replace") if encoding == b"ros1msg" else ""
            self._schemas[number] = (name.decode(), definition)
        elif record.kind == _CHANNEL:
            topic, encoding = _strings(body[4:], 2)
            schema = int.from_bytes(body[2:4], "little")
            self._declared[number] = (schema, topic.decode(), encoding.decode())
        else:
            (counts,) = _strings(body[_COUNTS_OFFSET:], 1)
            if len(counts) % struct.calcsize("<HQ"):
                raise ValueError("the statistics end inside a count")
            self.stated_counts = Counter(dict(struct.iter_unpack("<HQ", counts)))


def _chunk_header(data: Bytes, chunk: Record) -> tuple[int, int, str, int] | None:
    """Its unpacked size, checksum, compression and start of content; None if it is inconsistent."""
    name_start = chunk.body + _CHUNK_HEADER.size
    fixed = data.read(chunk.body, name_start)
    if len(fixed) < _CHUNK_HEADER.size:
        return None
    _, _, size, checksum, name_length = _CHUNK_HEADER.unpack(fixed)
    if name_length > max(map(len, _METHODS)):
        return None
    name_end = name_start + name_length
    method = data.read(name_start, name_end)
    start = name_end + 8
    packed_size = int.from_bytes(data.read(name_end, start), "little")
    if method not in _METHODS or start + packed_size != chunk.end:
        return None
    return size, checksum, method.decode(), start


def _strings(body: bytes, count: int) -> list[bytes]:
    """The first few strings, each of which follows its length."""
    strings, position = [], 0
    for _ in range(count):
        start = position + 4
        position = start + int.from_bytes(body[position:start], "little")
        if position > len(body):
            raise ValueError("a string ends beyond its record")
        strings.append(body[start:position])
    return strings
