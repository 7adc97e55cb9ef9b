"""The records of a ROS 1 bag."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

from nlos_perception.io.bags.compression import MAX_UNPACKED, unpacked
from nlos_perception.io.bags.record_file import CUT, Bytes, Record, RecordFile
from nlos_perception.io.bags.storage import Channel, Message, Piece

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = 2, 3, 4, 5, 6, 7
_REQUIRED_FIELDS = {
    _MESSAGE: {b"conn", b"time"},
    _BAG_HEADER: {b"chunk_count"},
    _INDEX: {b"conn"},
    _CHUNK: {b"compression", b"size"},
    _CHUNK_INFO: {b"chunk_pos"},
    _CONNECTION: {b"conn", b"topic"},
}
_METHODS = (b"none", b"bz2", b"lz4")
_MAX_HEADER = 4096  # bytes. The longest field is a topic's name.
_MAX_BEFORE_KIND = 128  # bytes of a header that may come before its field "op"


class Ros1File(RecordFile):
    first_record = len(MAGIC)
    chunk_kind = _CHUNK
    record_pattern = re.compile(rb"\x04\x00\x00\x00op=[\x02\x05\x07]")

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._stated_chunks = 0
        self._indexed_chunks = 0

    def pieces(self) -> Iterator[Piece]:
        yield from super().pieces()
        # A recorder writes the index, and the number of chunks in the header, when it closes.
        indexed = self._indexed_chunks >= max(self._stated_chunks, 1)
        self.finished = indexed or not (self.counts or self.channels or self.holes)
        if not indexed:
            self.stated_counts.clear()

    def record_at(self, data: Bytes, position: int) -> Record | None:
        header_length = _number(data.read(position, position + 4))
        if header_length > _MAX_HEADER:
            return None
        body = position + header_length + 8
        if body > data.size:
            return Record(CUT, position, data.size + 1)
        header = data.read(position + 4, body)
        try:
            fields = _fields(header[:-4])
        except ValueError:
            return None
        kind, length = _number(fields.get(b"op", b"")), _number(header[-4:])
        if kind not in _REQUIRED_FIELDS or not _REQUIRED_FIELDS[kind] <= fields.keys():
            return None
        if length > MAX_UNPACKED:
            return None
        if kind == _CHUNK:
            method = fields[b"compression"]
            if method not in _METHODS or (method == b"none" and length != _number(fields[b"size"])):
                return None
            if method != b"none" and not length:  # The chunk that was open when the recorder died.
                length = min(data.size + 1 - body, MAX_UNPACKED)
        return Record(kind, body, body + length, fields)

    def starts_near(self, match: int) -> range:
        return range(match - 4, match - _MAX_BEFORE_KIND, -1)

    def unpack_chunk(self, data: Bytes, chunk: Record) -> tuple[bytes, bool]:
        assert chunk.fields
        content = data.read(chunk.body, chunk.end)
        if chunk.fields[b"compression"] != b"none":
            content = unpacked(content, chunk.fields[b"compression"].decode())
        return content, chunk.end <= data.size and len(content) == _number(chunk.fields[b"size"])

    def message_in(self, data: Bytes, record: Record) -> Message | None:
        if record.kind != _MESSAGE:
            return None
        assert record.fields
        stamp = record.fields[b"time"]
        time = _number(stamp[:4]) * 10**9 + _number(stamp[4:8])
        return Message(_number(record.fields[b"conn"]), time, data.read(record.body, record.end))

    def note(self, data: Bytes, record: Record) -> None:
        assert record.fields
        if record.kind == _BAG_HEADER:
            self._stated_chunks = _number(record.fields[b"chunk_count"])
        elif record.kind == _CONNECTION:
            details = _fields(data.read(record.body, record.end))
            self.channels[_number(record.fields[b"conn"])] = Channel(
                re.sub("/+", "/", record.fields[b"topic"].decode()).rstrip("/"),
                details.get(b"type", b"").decode(),
                "ros1",
                details.get(b"message_definition", b"").decode(errors="replace"),
            )
        elif record.kind == _CHUNK_INFO:
            counts = data.read(record.body, record.end)
            if len(counts) % struct.calcsize("<II"):
                raise ValueError("the index ends inside a count")
            self._indexed_chunks += 1
            self.stated_counts.update(dict(struct.iter_unpack("<II", counts)))


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _fields(header: bytes) -> dict[bytes, bytes]:
    """A header is a run of ``name=value``, each of which follows its length."""
    fields, position = {}, 0
    while position < len(header):
        start = position + 4
        position = start + _number(header[position:start])
        name, equals, value = header[start:position].partition(b"=")
        if not equals or position > len(header):
            raise ValueError("a field is malformed")
        fields[name] = value
    return fields
