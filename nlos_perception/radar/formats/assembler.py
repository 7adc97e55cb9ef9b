"""Reassembly of frames from the DCA1000's UDP packets.

Packets may be lost, repeated or reordered, and one packet may span two frames.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from nlos_perception.radar.formats.frames import RawFrame

MAX_PAYLOAD = 1462
_WIRE_HEADER = struct.Struct("<IIH")  # sequence number; bytes sent before, low and high part
_LATE_BYTES = 256 * MAX_PAYLOAD  # How far behind the newest packet a reordered one may arrive.
_NEAR_BYTES = 32 * MAX_PAYLOAD  # How far ahead a packet may be, and be accepted at once.
_JUMP_PACKETS = 3  # Packets in a row that must agree before the byte count jumps forwards.
_RESTART_PACKETS = 16  # The same for a jump backwards.


@dataclass(frozen=True)
class Packet:
    offset: int  # Payload bytes that the card sent before this packet.
    payload: bytes | memoryview

    @classmethod
    def from_datagram(cls, datagram: bytes) -> "Packet | None":
        if not _WIRE_HEADER.size < len(datagram) <= _WIRE_HEADER.size + MAX_PAYLOAD:
            return None
        _, low, high = _WIRE_HEADER.unpack_from(datagram)
        return cls(low | high << 32, memoryview(datagram)[_WIRE_HEADER.size :])


@dataclass
class _PartialFrame:
    data: bytearray
    began: float
    starts: set[int] = field(default_factory=set)
    filled: int = 0


class FrameAssembler:
    """Places each payload by its byte count, and yields frames in order with holes left zero."""

    def __init__(self, frame_bytes: int, layout: str) -> None:
        self._size = frame_bytes
        self._layout = layout
        self._open: dict[int, _PartialFrame] = {}
        self._next = 0  # Earlier frames have been yielded or given up.
        self._newest = 0  # The furthest byte that is accepted.
        self._outliers: list[Packet] = []
        self._now = 0.0

    def add(self, packet: Packet, arrival: float = 0.0) -> Iterator[RawFrame]:
        """A frame's stamp is the ``arrival`` of its first packet."""
        self._now = arrival
        end = packet.offset + len(packet.payload)
        if self._next * self._size < end <= self._newest + _LATE_BYTES:
            self._place(packet)
        if self._next * self._size < end <= self._newest + _NEAR_BYTES:
            self._outliers.clear()
            self._newest = max(self._newest, end)
        else:
            yield from self._handle_jump(packet)
        while self._open:
            number = min(self._open)
            whole = number == self._next and self._open[number].filled >= self._size
            if not whole and self._newest < self._give_up_at(number):
                break
            yield self._close(number)

    def expire(self, before: float) -> Iterator[RawFrame]:
        """Give up on the frames whose successor began before this time, and yield them.

        This keeps a lost packet from delaying a live stream.
        """
        begun = [
            number
            for number, partial in self._open.items()
            if partial.began < before and number * self._size < self._newest
        ]
        latest = max(begun, default=-1)
        for number in sorted(self._open):
            if number < latest or (number == latest and self._open[number].filled >= self._size):
                yield self._close(number)

    def flush(self) -> Iterator[RawFrame]:
        """Every frame still waiting for packets."""
        for number in sorted(self._open):
            yield self._close(number)

    def _give_up_at(self, number: int) -> int:
        """The byte count at which this frame is yielded, even if it or an earlier one has holes."""
        waiting_for = number if self._open[number].filled >= self._size else number + 1
        return waiting_for * self._size + _LATE_BYTES

    def _handle_jump(self, packet: Packet) -> Iterator[RawFrame]:
        """One outlying byte count is a damaged or repeated packet. A run is a loss or a restart."""
        if self._outliers and abs(packet.offset - self._outliers[-1].offset) > _NEAR_BYTES:
            self._outliers.clear()
        self._outliers.append(packet)
        first = min(outlier.offset for outlier in self._outliers)
        restarted = first < self._newest
        if len(self._outliers) >= (_RESTART_PACKETS if restarted else _JUMP_PACKETS):
            if restarted or first > self._newest + _LATE_BYTES:
                yield from self.flush()
                self._newest = first
                self._next = first // self._size
            for outlier in self._outliers:
                self._place(outlier)
                self._newest = max(self._newest, outlier.offset + len(outlier.payload))
            self._outliers.clear()

    def _place(self, packet: Packet) -> None:
        offset = packet.offset
        payload = packet.payload
        while payload:
            number, start = divmod(offset, self._size)
            piece = payload[: self._size - start]
            payload = payload[self._size - start :]
            offset += len(piece)
            if number < self._next:
                continue
            if number not in self._open:
                self._open[number] = _PartialFrame(bytearray(self._size), self._now)
            partial = self._open[number]
            partial.data[start : start + len(piece)] = piece
            if start not in partial.starts:
                partial.filled += len(piece)
            partial.starts.add(start)

    def _close(self, number: int) -> RawFrame:
        partial = self._open.pop(number)
        self._next = number + 1
        missing = max(self._size - partial.filled, 0)
        return RawFrame(partial.data, self._layout, number, partial.began, missing)
