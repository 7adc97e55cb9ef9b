"""TI's DCA1000 capture card, live: its command protocol (TI's guide SPRUIJ4A) and its data."""

import ipaddress
import logging
import socket
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from enum import IntEnum

from nlos_perception.core.errors import DeviceError, InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.radar.devices.serial_link import CommandPort
from nlos_perception.radar.formats.assembler import FrameAssembler, Packet
from nlos_perception.radar.formats.chirp import ADC_BITS, Chirp
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.samples import frame_bytes

log = logging.getLogger(__name__)

_START = 0xA55A
_END = 0xEEAA
_REPLY = struct.Struct("<4H")  # start, code, status, end
_PACKET_BYTES = 1470
_FPGA_TICK = 8e-9  # s
_REPLY_TIMEOUT = 0.2  # s
_POLL = 0.05  # s
_REORDER_TIME = 0.04  # s that a packet may lag the next frame's first
_ALERTS = {0: "no LVDS data", 1: "no header", 2: "EEPROM fault", 7: "DDR full", 9: "LVDS overflow"}


class Code(IntEnum):
    RESET = 0x01
    CONFIGURE = 0x03
    START = 0x05
    STOP = 0x06
    PING = 0x09
    ALERT = 0x0A
    PACKETS = 0x0B
    VERSION = 0x0E


@dataclass(frozen=True, kw_only=True)
class CardSettings(Parameters):
    """Where the card is. There is no default address, so nothing is contacted by accident."""

    address: str = parameter(
        "", help="The IPv4 address of the DCA1000. Its factory setting is 192.168.33.180."
    )
    host: str = parameter(
        "",
        help="This computer's IPv4 address on the link to the card. If empty, the driver listens "
        "on all of its addresses.",
    )
    command_port: int = parameter(
        4096,
        help="The UDP port for commands, on both the card and this computer.",
        low=1,
        high=65535,
    )
    data_port: int = parameter(
        4098, help="The UDP port on which the card's data arrives.", low=1, high=65535
    )
    packet_gap: float = parameter(
        25e-6,
        help="The pause that the card leaves between data packets.",
        unit="s",
        low=5e-6,
        high=5e-4,
    )

    def check(self) -> None:
        for address in filter(None, (self.address, self.host)):
            try:
                ipaddress.IPv4Address(address)
            except ValueError:
                raise InputError(f"'{address}' is not an IPv4 address") from None


def parse_reply(datagram: bytes) -> tuple[int, int] | None:
    """The code and status of a reply, or None if it is not one."""
    if len(datagram) != _REPLY.size:
        return None
    start, code, status, end = _REPLY.unpack(datagram)
    return (code, status) if (start, end) == (_START, _END) else None


class _Link:
    """The two sockets. Whatever comes from another address than the card's is ignored."""

    def __init__(self, card: CardSettings, buffer_bytes: int) -> None:
        self._card = card
        with ExitStack() as stack:
            self._commands = stack.enter_context(self._bind(card.command_port))
            self._data = stack.enter_context(self._bind(card.data_port))
            stack.pop_all()
        self._data.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, max(buffer_bytes, 16 << 20))
        if self._data.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < buffer_bytes:
            log.warning("packets may be lost; run: sysctl -w net.core.rmem_max=%d", buffer_bytes)

    def request(self, code: Code, payload: bytes = b"", attempts: int = 3) -> int:
        """Send a command and return its status. The card can miss a command, so retry."""
        address = self._card.address
        request = struct.pack("<3H", _START, code, len(payload)) + payload + struct.pack("<H", _END)
        for _ in range(attempts):
            try:
                self._commands.sendto(request, (address, self._card.command_port))
            except OSError as error:
                raise DeviceError(f"cannot reach the DCA1000 at {address}: {error}") from None
            deadline = time.monotonic() + _REPLY_TIMEOUT
            while time.monotonic() < deadline:
                answered, status = self._next_reply() or (None, 0)
                if answered == code and status and code != Code.VERSION:
                    raise DeviceError(
                        f"the DCA1000 refused {code.name}; is switch SW2.5 at software?"
                    )
                if answered == code:
                    return status
        raise DeviceError(f"the DCA1000 at {address} does not answer {code.name}; is the cable in?")

    def receive(self) -> Packet | None:
        datagram = self._receive(self._data)
        return Packet.from_datagram(datagram) if datagram else None

    def discard_backlog(self) -> None:
        self._data.setblocking(False)
        with suppress(OSError):
            while True:
                self._data.recv(1)
        self._data.settimeout(_POLL)

    def close(self) -> None:
        self._commands.close()
        self._data.close()

    def _next_reply(self) -> tuple[int, int] | None:
        reply = parse_reply(self._receive(self._commands))
        if reply and reply[0] == Code.ALERT:
            for bit, alert in _ALERTS.items():
                if reply[1] >> bit & 1:
                    log.warning("the DCA1000 reports: %s", alert)
        return reply

    def _receive(self, endpoint: socket.socket) -> bytes:
        try:
            datagram, (sender, _) = endpoint.recvfrom(2048)
        except OSError:
            return b""
        return datagram if sender == self._card.address else b""

    def _bind(self, port: int) -> socket.socket:
        endpoint = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            endpoint.bind((self._card.host, port))
        except OSError as error:
            endpoint.close()
            where = f"{self._card.host or '*'}:{port}"
            raise DeviceError(f"cannot listen on {where}: {error.strerror}") from None
        endpoint.settimeout(_POLL)
        return endpoint


def card_frames(
    card: CardSettings,
    chirp: Chirp,
    layout: str,
    command_port: str,
    config: str,
    timeout: float,
    cancel: threading.Event,
    *,
    resume: bool = False,
) -> Iterator[RawFrame]:
    """Set up the card and the radar, then yield frames, stamped on the monotonic clock, until cancelled.

    With no ``command_port`` something else, such as mmWave Studio, must start the radar, and only
    after this has started the card: frames are placed by counting bytes from the first chirp.
    Such a radar keeps running while the link is down, so ``resume`` reconnects without resetting
    the card's byte count. After ``timeout`` seconds without data, the link is checked.
    """
    size = frame_bytes(chirp, layout)
    with ExitStack() as stack:
        link = stack.enter_context(closing(_Link(card, 2 * size)))
        link.request(Code.PING)
        console = None
        if command_port:
            console = stack.enter_context(closing(CommandPort(command_port, config, cancel)))
            console.configure()
        if console or not resume:
            _prepare(link, card, chirp, layout)
            link.discard_backlog()
            link.request(Code.START)
        stack.callback(lambda: _stop(link) if console or cancel.is_set() else None)
        if console:
            console.start()

        assembler = FrameAssembler(size, layout)
        last_packet_time = time.monotonic()
        while not cancel.is_set():
            packet = link.receive()
            now = time.monotonic()
            if packet:
                last_packet_time = now
                yield from assembler.add(packet, now)
            yield from assembler.expire(now - _REORDER_TIME)
            if now - last_packet_time > timeout:
                yield from assembler.flush()
                link.request(Code.PING)  # Detects a pulled cable, and collects the card's alerts.
                if console:
                    raise DeviceError(f"no data from the DCA1000 for {timeout:g} s")
                last_packet_time = now


def _prepare(link: _Link, card: CardSettings, chirp: Chirp, layout: str) -> None:
    link.request(Code.RESET)  # So that the byte count starts again with the first chirp.
    link.request(Code.PING)
    version = link.request(Code.VERSION)
    log.info("DCA1000 FPGA version %d.%d", version & 0x7F, version >> 7 & 0x7F)
    raw_mode = 1
    lane_code = 1 if layout == "four_lane" else 2
    capture_mode = 1
    ethernet_stream = 2
    width_code = ADC_BITS.index(chirp.adc_bits) + 1
    timeout = 30
    modes = bytes([raw_mode, lane_code, capture_mode, ethernet_stream, width_code, timeout])
    link.request(Code.CONFIGURE, modes)
    link.request(Code.PING)
    gap_ticks = round(card.packet_gap / _FPGA_TICK)
    link.request(Code.PACKETS, struct.pack("<3H", _PACKET_BYTES, gap_ticks, 0))


def _stop(link: _Link) -> None:
    with suppress(DeviceError):
        link.request(Code.STOP, attempts=1)
