"""Frames from DCA1000 packets, which get lost, repeated and reordered and ignore frame borders."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from nlos_perception.radar.formats.frames import RawFrame

MAX_PAYLOAD = 1462
_WIRE_HEADER = struct.Struct("<IIH")  # sequence number; bytes sent before, low and high part
_LATE_BYTES = 256 * MAX_PAYLOAD  # How far behind the newest packet a reordered one may arrive.
_NEAR_BYTES = 32 * MAX_PAYLOAD  # How far ahead a packet may be, and be believed at once.
# Packets in a row that must agree on a jump forwards, and back.
_JUMP_VOTES, _RESTART_VOTES = 3, 16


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
class _Partial:
    data: bytearray
    began: float
    starts: set[int] = field(default_factory=set)
    filled: int = 0


class FrameAssembler:
    """Places each payload by its byte count, and yields frames in order with holes left zero."""

    def __init__(self, frame_bytes: int, layout: str) -> None:
        self._size, self._layout = frame_bytes, layout
        self._open: dict[int, _Partial] = {}
        self._next = 0  # Earlier frames have been yielded or given up.
        self._newest = 0  # The furthest byte that is believed.
        self._strays: list[Packet] = []
        self._now = 0.0

    def add(self, packet: Packet, arrival: float = 0.0) -> Iterator[RawFrame]:
        """A frame's stamp is the ``arrival`` of its first packet."""
        self._now = arrival
        end = packet.offset + len(packet.payload)
        if self._next * self._size < end <= self._newest + _LATE_BYTES:
            self._place(packet)
        if self._next * self._size < end <= self._newest + _NEAR_BYTES:
            self._strays.clear()
            self._newest = max(self._newest, end)
        else:
            yield from self._weigh_jump(packet)
        while self._open:
            number = min(self._open)
            whole = number == self._next and self._open[number].filled >= self._size
            if not whole and self._newest < self._give_up_at(number):
                break
            yield self._close(number)

    def expire(self, before: float) -> Iterator[RawFrame]:
        """Frames whose successor began before this time. Live, a lost packet is not waited for long."""
        overtaken = max(
            (
                number
                for number, partial in self._open.items()
                if partial.began < before and number * self._size < self._newest
            ),
            default=-1,
        )
        for number in sorted(self._open):
            if number < overtaken or (
                number == overtaken and self._open[number].filled >= self._size
            ):
                yield self._close(number)

    def flush(self) -> Iterator[RawFrame]:
        """Every frame still waiting for packets."""
        for number in sorted(self._open):
            yield self._close(number)

    def _give_up_at(self, number: int) -> int:
        waiting_for = number if self._open[number].filled >= self._size else number + 1
        return waiting_for * self._size + _LATE_BYTES

    def _weigh_jump(self, packet: Packet) -> Iterator[RawFrame]:
        """One wild count is a damaged or repeated packet; a run of them is a loss or a restart."""
        if self._strays and abs(packet.offset - self._strays[-1].offset) > _NEAR_BYTES:
            self._strays.clear()
        self._strays.append(packet)
        first = min(stray.offset for stray in self._strays)
        restarted = first < self._newest
        if len(self._strays) >= (_RESTART_VOTES if restarted else _JUMP_VOTES):
            if restarted or first > self._newest + _LATE_BYTES:
                yield from self.flush()
                self._newest, self._next = first, first // self._size
            for stray in self._strays:
                self._place(stray)
                self._newest = max(self._newest, stray.offset + len(stray.payload))
            self._strays.clear()

    def _place(self, packet: Packet) -> None:
        offset, payload = packet.offset, packet.payload
        while payload:
            number, start = divmod(offset, self._size)
            piece, payload = payload[: self._size - start], payload[self._size - start :]
            offset += len(piece)
            if number < self._next:
                continue
            if number not in self._open:
                self._open[number] = _Partial(bytearray(self._size), self._now)
            partial = self._open[number]
            partial.data[start : start + len(piece)] = piece
            partial.filled += len(piece) * (start not in partial.starts)
            partial.starts.add(start)

    def _close(self, number: int) -> RawFrame:
        partial, self._next = self._open.pop(number), number + 1
        missing = max(self._size - partial.filled, 0)
        return RawFrame(partial.data, self._layout, number, partial.began, missing)
