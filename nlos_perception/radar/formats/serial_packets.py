"""The packets of points that TI's demo firmware sends on its data port."""

import logging
import struct
from collections.abc import Iterator

import numpy as np

from nlos_perception.core.arrays import Real, decibels
from nlos_perception.core.errors import InputError
from nlos_perception.core.records import RadarCloud
from nlos_perception.radar.formats.chirp import Chirp
from nlos_perception.radar.formats.frames import SERIAL, RawFrame

log = logging.getLogger(__name__)

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
_HEADER = struct.Struct("<8s7I")  # magic, version, length, platform, frame, cycles, points, TLVs
_TLV = struct.Struct("<2I")
_MAX_PACKET = 1 << 20
_PADDING = 32
_POINTS = 1  # TLV (type-length-value) types
_SIDE_INFO = 7
_FIXED_POINT = np.dtype([("range", "<u2"), ("doppler", "<i2"), ("peak", "<u2"), ("xyz", "<i2", 3)])


class PacketSplitter:
    """Cuts a byte stream into packets, however it arrives, and drops those that lost bytes."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._began = self._now = 0.0
        self.skipped_bytes = 0
        self.damaged_packets = 0

    def feed(self, data: bytes, arrival: float = 0.0) -> Iterator[RawFrame]:
        """A packet's stamp is the ``arrival`` of its first bytes."""
        self._now = arrival
        if not self._buffer.startswith(MAGIC):
            self._began = arrival
        self._buffer += data
        return self._packets(final=False)

    def flush(self) -> Iterator[RawFrame]:
        """What is left when the stream ends."""
        yield from self._packets(final=True)
        if self._buffer.startswith(MAGIC):
            self.damaged_packets += 1
        self._buffer.clear()

    def _packets(self, *, final: bool) -> Iterator[RawFrame]:
        buffer = self._buffer
        while self._seek_magic() and len(buffer) >= _HEADER.size:
            _, _, size, _, number, *_ = _HEADER.unpack_from(buffer)
            # There is no checksum. A packet that lost bytes has the next one's magic inside it.
            next_magic = buffer.find(MAGIC, 1, size + len(MAGIC) - 1)
            if next_magic > 0 or not _HEADER.size <= size <= _MAX_PACKET:
                self.damaged_packets += 1
                log.warning("serial packets are damaged: bytes were lost, or a length is wrong")
                del buffer[: max(next_magic, len(MAGIC))]
                self._began = self._now
                continue
            if len(buffer) < size or (not final and self._may_end_in_magic(size)):
                return
            packet = bytes(buffer[:size])
            del buffer[:size]
            began = self._began
            self._began = self._now
            yield RawFrame(packet, SERIAL, number, began)

    def _seek_magic(self) -> bool:
        start = self._buffer.find(MAGIC)
        junk = start if start >= 0 else max(len(self._buffer) - len(MAGIC) + 1, 0)
        self.skipped_bytes += junk
        del self._buffer[:junk]
        return start >= 0

    def _may_end_in_magic(self, size: int) -> bool:
        """Whether a magic word may begin in the packet's last bytes and not have arrived whole."""
        starts = range(max(size, len(self._buffer)) - len(MAGIC) + 1, size)
        return any(MAGIC.startswith(self._buffer[start:]) for start in starts)


def decode_points(frame: RawFrame, chirp: Chirp) -> RadarCloud:
    """The chip's own detections, on ROS axes."""
    packet = bytes(frame.data)
    if len(packet) < _HEADER.size or not packet.startswith(MAGIC):
        raise InputError("a serial packet does not start with TI's header")
    _, version, _, platform, _, _, count, tlv_count = _HEADER.unpack_from(packet)
    has_subframe = platform & 0xFF00 != 0x1400
    header_bytes = _HEADER.size + 4 if has_subframe else _HEADER.size
    tlvs = _split_tlvs(packet, header_bytes, tlv_count)
    if _POINTS not in tlvs:
        if count and any(kind > 9 for kind in tlvs):
            raise InputError(
                "the packets are not from TI's out-of-box demo, the only one supported"
            )
        return RadarCloud.of_positions(frame.stamp, frame.frame, np.zeros((0, 3)))
    sdk_major_version = version >> 24
    if sdk_major_version >= 3:
        right_forward_up, doppler, snr = _float_points(tlvs, count)
    else:
        right_forward_up, doppler, snr = _fixed_points(tlvs[_POINTS], chirp)
    positions = right_forward_up[:, [1, 0, 2]] * [1, -1, 1]
    # The chip gives NaN for a point whose angle it could not find.
    kept = np.isfinite(positions).all(axis=1) & np.isfinite(doppler)
    ambiguous = np.zeros(kept.sum(), bool)
    return RadarCloud(
        frame.stamp,
        frame.frame,
        positions[kept],
        doppler[kept],
        snr[kept],
        ambiguous,
        doppler_period=2 * chirp.max_speed,
    )


def _split_tlvs(packet: bytes, offset: int, count: int) -> dict[int, bytes]:
    tlvs = {}
    for _ in range(count):
        if offset + _TLV.size > len(packet):
            raise InputError("a serial packet ends before its last TLV")
        kind, size = _TLV.unpack_from(packet, offset)
        offset += _TLV.size + size
        if offset > len(packet):
            raise InputError(f"a TLV of type {kind} claims a length beyond its packet")
        tlvs[kind] = packet[offset - size : offset]
    if len(packet) - offset > _PADDING:
        raise InputError("a serial packet is longer than its TLVs")
    return tlvs


def _float_points(tlvs: dict[int, bytes], count: int) -> tuple[Real, Real, Real]:
    """SDK 3 and later."""
    if len(tlvs[_POINTS]) != 16 * count:
        raise InputError(f"a packet of {count} points has {len(tlvs[_POINTS])} bytes of them")
    with np.errstate(invalid="ignore"):  # Damaged bytes can spell a signalling NaN.
        points = np.frombuffer(tlvs[_POINTS], "<f4").reshape(-1, 4).astype(float)
        points[~np.isfinite(points)] = np.nan
    snr = np.full(count, np.nan)
    if len(side_info := tlvs.get(_SIDE_INFO, b"")) == 4 * count:
        snr = np.frombuffer(side_info, "<i2")[::2] / 10
    return points[:, :3], points[:, 3], snr


def _fixed_points(payload: bytes, chirp: Chirp) -> tuple[Real, Real, Real]:
    """SDK 1 and 2. They send a peak's height, not its SNR; that takes the SNR's place."""
    count, fraction_bits = struct.unpack_from("<2H", payload.ljust(4, b"\xff"))
    if len(payload) != 4 + _FIXED_POINT.itemsize * count or fraction_bits > 15:
        raise InputError("a packet's points do not match their own count")
    points = np.frombuffer(payload, _FIXED_POINT, offset=4)
    doppler_bins = 1 << (chirp.loops - 1).bit_length()  # The demo pads its FFT to a power of two.
    speeds = points["doppler"] * (2 * chirp.max_speed / doppler_bins)
    return points["xyz"] / 2.0**fraction_bits, speeds, decibels(points["peak"] + 1.0)
