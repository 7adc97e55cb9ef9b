"""Recordings of any kind, recognised by their content and read a frame at a time."""

import logging
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.files import open_input
from nlos_perception.radar.formats.assembler import MAX_PAYLOAD, FrameAssembler, Packet
from nlos_perception.radar.formats.cascade_files import capture_sets, read_cascade
from nlos_perception.radar.formats.chirp import Chirp
from nlos_perception.radar.formats.frames import SERIAL, RawFrame
from nlos_perception.radar.formats.pcap import is_pcap, read_datagrams
from nlos_perception.radar.formats.samples import frame_bytes
from nlos_perception.radar.formats.serial_packets import MAGIC, PacketSplitter

log = logging.getLogger(__name__)

_CHUNK = 1 << 18
_PART = re.compile(r"(.*_Raw_)(\d+)\.bin", re.IGNORECASE)
_FILE_HEADER = struct.Struct("<IIIH")  # sequence; payload size; bytes sent before, low and high
_DATA_PORT = 4098


class Recording:
    """A serial dump, DCA1000 sample files, a pcap of the card's traffic, or a cascade folder."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        in_set = re.fullmatch(r"(master|slave\d)_\d+_(data|idx)\.bin", self.path.name)
        self._folder = self.path.parent if in_set and self.path.is_file() else self.path
        with error_context(self.path):
            if self._folder.is_dir() and capture_sets(self._folder):
                self._parts: list[Path] = []
                self.kind = "cascade"
            else:
                self._parts = _parts(self.path)
                self.kind = _recognise(self._parts[0])

    def frames(self, chirp: Chirp, layout: str) -> Iterator[RawFrame]:
        """Every frame, stamped from zero. ``layout`` is the sample order of a DCA1000 capture."""
        stamp = 0.0
        last_number = None
        with error_context(self.path):
            for frame in self._read(chirp, layout):
                if last_number is not None:
                    step = frame.number - last_number
                    # The chip's counter may restart or be damaged, but time must keep rising.
                    stamp += chirp.frame_period * (step if 0 < step < 1e4 else 1)
                last_number = frame.number
                yield replace(frame, stamp=stamp)
            if last_number is None:
                raise InputError("it holds no whole frame")

    def _read(self, chirp: Chirp, layout: str) -> Iterator[RawFrame]:
        if self.kind == "cascade":
            return read_cascade(self._folder, chirp)
        if self.kind == SERIAL:
            return self._serial_frames()
        size = frame_bytes(chirp, layout)
        if self.kind == "samples":
            return self._bare_frames(size, layout)
        packets = self._captured_packets() if self.kind == "pcap" else self._stored_packets()
        return _assemble(packets, size, layout)

    def _serial_frames(self) -> Iterator[RawFrame]:
        splitter = PacketSplitter()
        for chunk in self._chunks(_CHUNK):
            yield from splitter.feed(chunk)
        yield from splitter.flush()
        if splitter.skipped_bytes or splitter.damaged_packets:
            log.warning(
                "%s: skipped %d stray bytes and %d cut packets",
                self.path,
                splitter.skipped_bytes,
                splitter.damaged_packets,
            )

    def _bare_frames(self, size: int, layout: str) -> Iterator[RawFrame]:
        total = sum(part.stat().st_size for part in self._parts)
        if total < size:
            raise InputError(
                f"the settings do not fit: they give {size} bytes a frame, and it has only {total}"
            )
        if total % size:
            log.warning(
                "%s holds %.2f frames of %d bytes: it was cut short, or the settings do not fit it. "
                "The part-frame is ignored",
                self.path,
                total / size,
                size,
            )
        for number, data in enumerate(self._chunks(size)):
            if len(data) == size:
                yield RawFrame(data, layout, number)

    def _stored_packets(self) -> Iterator[Packet]:
        buffer = b""
        for chunk in self._chunks(_CHUNK):
            buffer = buffer + chunk
            start = 0
            while (body := start + _FILE_HEADER.size) <= len(buffer):
                _, size, low, high = _FILE_HEADER.unpack_from(buffer, start)
                if not 0 < size <= MAX_PAYLOAD:
                    raise InputError(f"a packet header claims {size} bytes; the file is damaged")
                if body + size > len(buffer):
                    break
                yield Packet(low | high << 32, buffer[body : body + size])
                start = body + size
            buffer = buffer[start:]

    def _captured_packets(self) -> Iterator[Packet]:
        """The data of the first card heard, on the usual port or any that starts a stream."""
        stream = None
        with open_input(self.path) as file:
            for datagram in read_datagrams(file):
                starts = datagram.payload.startswith(b"\x01" + bytes(9))
                if stream is None and (datagram.port == _DATA_PORT or starts):
                    stream = (datagram.sender, datagram.port)
                packet = Packet.from_datagram(datagram.payload)
                if packet and stream == (datagram.sender, datagram.port):
                    yield packet
        if stream is None:
            raise InputError("the capture holds no DCA1000 data packets")

    def _chunks(self, size: int) -> Iterator[bytes]:
        """The parts as one stream, in pieces of ``size`` bytes; the last may be shorter."""
        held = b""
        for part in self._parts:
            with open_input(part) as file:
                while len(held := held + file.read(size - len(held))) == size:
                    yield held
                    held = b""
        if held:
            yield held


def _parts(path: Path) -> list[Path]:
    """TI's recorder splits a capture into _Raw_0.bin, _Raw_1.bin, ...; any one stands for all."""
    if path.is_dir():
        firsts = sorted(path.glob("*_Raw_0.bin"))
        if len(firsts) != 1:
            raise InputError(f"the folder holds {len(firsts)} recordings; name one file")
        path = firsts[0]
    named = _PART.fullmatch(path.name)
    if not named or not path.is_file():
        return [path]
    matches = filter(None, (_PART.fullmatch(other.name) for other in path.parent.iterdir()))
    parts = {int(match[2]): path.with_name(match[0]) for match in matches if match[1] == named[1]}
    if absent := set(range(len(parts))) - set(parts):
        raise InputError(f"part {named[1]}{min(absent)}.bin is missing, so frames cannot be placed")
    return [parts[number] for number in sorted(parts)]


def _recognise(path: Path) -> str:
    with open_input(path) as file:
        head = file.read(_CHUNK)
    if not head:
        raise InputError("the file is empty")
    if is_pcap(head):
        return "pcap"
    if MAGIC in head:
        return SERIAL
    if _has_packet_headers(head):
        return "packets"
    if not head.translate(None, bytes(range(32, 127)) + b"\t\r\n"):
        raise InputError("this is text, not a radar recording")
    return "samples"


def _has_packet_headers(head: bytes) -> bool:
    """A header's byte count follows from its sequence number, which samples would not imitate."""
    with suppress(struct.error):
        sequence, size, low, high = _FILE_HEADER.unpack_from(head)
        if 48 <= size <= MAX_PAYLOAD and sequence:
            return bool(low | high << 32 == (sequence - 1) * size)
    return False


def _assemble(packets: Iterable[Packet], size: int, layout: str) -> Iterator[RawFrame]:
    assembler = FrameAssembler(size, layout)
    for packet in packets:
        yield from assembler.add(packet)
    yield from assembler.flush()
