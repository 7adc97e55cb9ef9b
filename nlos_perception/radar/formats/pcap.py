"""UDP datagrams from tcpdump's pcap and Wireshark's pcapng captures."""

import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from nlos_perception.core.errors import InputError

log = logging.getLogger(__name__)

_CLASSIC = {
    b"\xd4\xc3\xb2\xa1": "<",
    b"\x4d\x3c\xb2\xa1": "<",
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
}
_NEXT_GENERATION = b"\x0a\x0d\x0d\x0a"
# Bytes before the IP header, by link type: loopback, Ethernet, raw IP, and Linux's "any" (two).
_LINK_HEADERS = {0: 4, 1: 14, 101: 0, 228: 0, 113: 16, 276: 20}
_MAX_RECORD = 1 << 20
_UDP = 17


@dataclass(frozen=True)
class Datagram:
    sender: bytes  # IPv4 address
    port: int  # at the receiver
    payload: bytes


def is_pcap(head: bytes) -> bool:
    return head[:4] in _CLASSIC or head[:4] == _NEXT_GENERATION


def read_datagrams(file: BinaryIO) -> Iterator[Datagram]:
    magic = file.read(4)
    records = _classic(file, _CLASSIC[magic]) if magic in _CLASSIC else _next_generation(file)
    try:
        for link, record in records:
            if link not in _LINK_HEADERS:
                raise InputError(f"captures of link type {link} are not supported")
            header_bytes = _LINK_HEADERS[link]
            if link == 1 and record[12:14] == b"\x81\x00":  # Ethernet with a VLAN tag
                header_bytes += 4
            if datagram := _udp(record[header_bytes:]):
                yield datagram
    except EOFError:
        log.warning("the capture ends in the middle of a packet")
    except (struct.error, IndexError):
        raise InputError("the capture is damaged") from None


def _classic(file: BinaryIO, order: str) -> Iterator[tuple[int, bytes]]:
    (link,) = struct.unpack(order + "16xI", _read(file, 20))
    while start := file.read(1):
        (size,) = struct.unpack(order + "8xI4x", start + _read(file, 15))
        yield link, _read(file, size)


def _next_generation(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    kind = _NEXT_GENERATION
    order = "<"
    links: list[int] = []
    while kind:
        start = _read(file, 8)
        if kind == _NEXT_GENERATION:
            order = "<" if start[4] == 0x4D else ">"
            links = []
        code, size = struct.unpack_from(order + "2I", kind + start)
        body = start[4:] + _read(file, size - 12)
        if code == 1:  # An interface
            links.append(struct.unpack_from(order + "H", body)[0])
        elif code == 6:  # A packet
            interface, captured = struct.unpack_from(order + "I8xI", body)
            yield links[interface], body[20 : 20 + captured]
        kind = file.read(4)


def _read(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _MAX_RECORD:
        raise InputError(f"the capture is damaged: a record claims {size} bytes")
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data


def _udp(packet: bytes) -> Datagram | None:
    if len(packet) < 28 or packet[0] >> 4 != 4 or packet[9] != _UDP:
        return None
    segment = packet[4 * (packet[0] & 15) :]
    if len(segment) < 8 or struct.unpack_from(">H", packet, 6)[0] & 0x3FFF:
        return None  # A fragment. The card's packets fit one Ethernet frame.
    port, size = struct.unpack_from(">2xHH", segment)
    if len(segment) < size:
        raise InputError("the capture kept only the start of each packet; record with tcpdump -s 0")
    return Datagram(packet[12:16], port, segment[8:size])
