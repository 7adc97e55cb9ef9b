"""A TI board on pseudo-terminals and a DCA1000 on loopback, written from TI's documents."""

import math
import os
import pty
import select
import socket
import struct
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path

import numpy as np

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
CARD_ADDRESS = "127.0.0.2"
HOST_ADDRESS = "127.0.0.1"
PAYLOAD_BYTES = 1456
# The card's command codes, stated here independently of the driver.
RESET = 0x01
CONFIGURE = 0x03
START = 0x05
STOP = 0x06
PING = 0x09
ALERT = 0x0A
PACKETS = 0x0B
VERSION = 0x0E


def serial_packet(number, points, variant="sdk3", extra=()):
    """A packet of points (right, forward, up, doppler). Doppler is in m/s for SDK 3, or else a bin."""
    tlvs = list(extra)
    if points and variant == "sdk3":
        tlvs += [
            (7, struct.pack("<2h", 215, 600) * len(points)),
            (1, np.array(points, "<f4").tobytes()),
        ]
    elif points:
        rows = [
            struct.pack("<HhH3h", 9, speed, 99, *(round(512 * v) for v in xyz))
            for *xyz, speed in points
        ]
        tlvs.append((1, struct.pack("<2H", len(points), 9) + b"".join(rows)))
    body = b"".join(struct.pack("<2I", kind, len(payload)) + payload for kind, payload in tlvs)
    version, platform = {
        "sdk3": (3 << 24, 0xA1843),
        "sdk2": (2 << 24, 0xA1642),
        "xwr14xx": (2 << 24, 0xA1443),
    }[variant]
    body = (b"" if variant == "xwr14xx" else bytes(4)) + body
    size = 32 * math.ceil((36 + len(body)) / 32)  # The header has 36 bytes; packets are padded.
    header = MAGIC + struct.pack("<7I", version, size, platform, number, 0, len(points), len(tlvs))
    return (header + body).ljust(size, b"\x0f")


def datagrams(stream, first=0):
    """The card's packets for a byte stream that starts ``first`` packets in."""
    for index, start in enumerate(range(0, len(stream), PAYLOAD_BYTES), first):
        count = (index * PAYLOAD_BYTES).to_bytes(6, "little")
        yield struct.pack("<I", index + 1) + count + stream[start : start + PAYLOAD_BYTES]


def with_file_headers(packets):
    """The packets as TI's recorder stores them, with the payload's size after the sequence number."""
    return b"".join(p[:4] + struct.pack("<I", len(p) - 10) + p[4:] for p in packets)


def pcap(packets, next_generation=False):
    """The packets as a pcap or pcapng capture of Ethernet frames."""
    frames = []
    for packet in packets:
        udp = struct.pack(">4H", 1024, 4098, 8 + len(packet), 0) + packet
        ip = struct.pack(
            ">BxH4xBB2x4s4s", 0x45, 20 + len(udp), 64, 17, b"\x7f\0\0\2", b"\x7f\0\0\1"
        )
        frames.append(bytes(12) + b"\x08\x00" + ip + udp)
    if not next_generation:
        header = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1)
        return header + b"".join(struct.pack("<8xII", len(f), len(f)) + f for f in frames)

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<2I", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    section = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    interface = block(1, struct.pack("<HHI", 1, 0, 0))
    records = [block(6, struct.pack("<12xII", len(f), len(f)) + f) for f in frames]
    return section + interface + b"".join(records)


def write_cascade(folder, frames, period=50_000):
    """A capture folder from frames whose bytes are the four chips' in turn."""
    folder.mkdir()
    share = len(frames[0]) // 4
    for chip, name in enumerate(("master", "slave1", "slave2", "slave3")):
        data = b"".join(frame[chip * share : (chip + 1) * share] for frame in frames)
        (folder / f"{name}_0000_data.bin").write_bytes(data + bytes(share))  # Preallocated.
        entries = [
            struct.pack("<2s26xIQQ", b"id", share, period * i, i * share)
            for i in range(len(frames))
        ]
        header = struct.pack("<4s3IQ", b"bckt", 1, 0, len(frames), len(data))
        (folder / f"{name}_0000_idx.bin").write_bytes(header + b"".join(entries))
    return folder


def wait_for(condition, timeout=20.0):
    """Call ``condition`` until it returns a true value, and return that value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain"
        time.sleep(0.01)
    return value


class _Device:
    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()

    def _start(self):
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _halt(self):
        self._unplugged.set()
        self._thread.join()


class FakeBoard(_Device):
    """The demo firmware: it echoes, replies, prompts, and sends packets while started."""

    def __init__(
        self,
        folder,
        packet=None,
        *,
        junk="",
        fragments=False,
        start_delay=0.0,
        unknown=(),
        mute=False,
    ):
        self.command_port = str(folder / "commands")
        self.data_port = str(folder / "data")
        self.packet = packet or (lambda number: serial_packet(number, [(-1.0, 4.0, 0.5, 1.5)]))
        self._junk = junk
        self._fragments = fragments
        self._start_delay = start_delay
        self._unknown = unknown
        self._mute = mute
        self.accepted = []
        self.started = False
        self.interrupted = False

    def plug(self):
        self._ends = [pty.openpty(), pty.openpty()]
        for link, (master, slave) in zip(
            (self.command_port, self.data_port), self._ends, strict=True
        ):
            tty.setraw(slave)
            os.set_blocking(master, False)
            Path(link).symlink_to(os.ttyname(slave))
        self._start()

    def unplug(self):
        self._halt()
        self.started = False
        for link, ends in zip((self.command_port, self.data_port), self._ends, strict=True):
            Path(link).unlink()
            for end in ends:
                os.close(end)

    def _serve(self):
        (console, _), (data, _) = self._ends
        typed = self._junk
        number = 0
        due = 0.0
        while not self._unplugged.is_set():
            if select.select([console], [], [], 0.005)[0]:
                typed += os.read(console, 4096).decode().replace("\r", "\n")
            while "\n" in typed and not self._mute:
                line, typed = typed.split("\n", 1)
                self.interrupted |= bool(typed.strip())
                self._write(console, line + "\n\r")
                self._write(console, self._execute(line) + "mmwDemo:/>")
            if self.started and time.monotonic() >= due:
                number = number + 1
                due = time.monotonic() + 0.05
                with suppress(BlockingIOError):
                    os.write(data, self.packet(number))

    def _execute(self, line):
        word = line.split(" ")[0]
        if not line:
            return ""
        if word in self._unknown or not word.isalnum() or "\t" in line:
            return f"'{word}' is not recognized as a CLI command\n\r"
        self.accepted.append(line)
        was_started = self.started
        if word == "sensorStart":
            self._unplugged.wait(self._start_delay)
            self.started = True
            return "Debug: Init Calibration Status = 0x1ffe\n\rDone\n\r"
        if word == "sensorStop":
            self.started = False
            return "Done\n\r" if was_started else "Ignored: Sensor is already stopped\n\rDone\n\r"
        return "Done\n\r"

    def _write(self, console, text):
        step = 5 if self._fragments else 4096
        for start in range(0, len(text), step):
            os.write(console, text[start : start + step].encode())
            time.sleep(0.001 if self._fragments else 0)


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind((HOST_ADDRESS, 0))
        return probe.getsockname()[1]


class FakeCard(_Device):
    """Answers commands, and sends ``frame`` over and over while recording and ``running()``."""

    def __init__(self, frame, period=0.05, running=lambda: True, disturb=list, frames=float("inf")):
        self.command_port = free_port()
        self.data_port = free_port()
        self._frame = frame
        self._period = period
        self._running = running
        self._disturb = disturb
        self._frames = frames
        self.requests = []
        self.radar_ran_first = False

    @property
    def settings(self):
        return {
            "dca1000.address": CARD_ADDRESS,
            "dca1000.host": HOST_ADDRESS,
            "dca1000.command_port": self.command_port,
            "dca1000.data_port": self.data_port,
        }

    def plug(self):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((CARD_ADDRESS, self.command_port))
        self._start()

    def unplug(self):
        self._halt()
        self._socket.close()

    def _serve(self):
        self._recording = False
        self._ignore_next_command = False
        self._unsent = b""
        self._packets_sent = 0
        self._frames_sent = 0
        self._due = None
        while not self._unplugged.is_set():
            if select.select([self._socket], [], [], 0.002)[0]:
                code, payload = self._receive_command()
                # The card misses the command that follows CONFIGURE.
                ignored = self._ignore_next_command
                self._ignore_next_command = code == CONFIGURE
                if ignored:
                    continue
                self._execute(code, payload)
            streaming = self._recording and self._running() and self._frames_sent < self._frames
            if streaming and time.monotonic() >= (self._due or 0):
                self._send_frame()

    def _receive_command(self):
        request = self._socket.recv(64)
        start, code, size = struct.unpack_from("<3H", request)
        assert start == 0xA55A
        assert len(request) == 8 + size
        assert request[-2:] == b"\xaa\xee"
        return code, request[6:-2]

    def _execute(self, code, payload):
        self.requests.append((code, payload))
        if code == RESET:
            self._unsent = b""
            self._packets_sent = 0
        if code in (START, STOP):
            self._recording = code == START
            self._due = None
            if self._recording and self._running():
                self.radar_ran_first = True
        self._reply(ALERT, 1 << 8)  # The driver must not take an alert for the reply.
        self._reply(code, 0x0482 if code == VERSION else 0)

    def _reply(self, code, status):
        reply = struct.pack("<4H", 0xA55A, code, status, 0xEEAA)
        self._socket.sendto(reply, (HOST_ADDRESS, self.command_port))

    def _send_frame(self):
        self._due = (self._due or time.monotonic()) + self._period
        self._frames_sent += 1
        self._unsent += self._frame
        size = len(self._unsent)
        if self._frames_sent != self._frames:
            size -= (
                size % PAYLOAD_BYTES
            )  # The card sends only full packets until the recording ends.
        for packet in self._disturb(datagrams(self._unsent[:size], self._packets_sent)):
            self._socket.sendto(packet, (HOST_ADDRESS, self.data_port))
        self._unsent = self._unsent[size:]
        self._packets_sent += size // PAYLOAD_BYTES
