"""A TI board on its two serial ports: commands on one, packets of points on the other."""

import errno
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

import serial

from nlos_perception.core.errors import DeviceError
from nlos_perception.radar.formats.config_cfg import Command, commands
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.serial_packets import MAGIC, PacketSplitter

COMMAND_BAUD = 115_200
DATA_BAUD = 921_600
_PROMPT = re.compile(rb":/>\s*$")
_REFUSAL = re.compile(r"error|not recognized|exception", re.IGNORECASE)
_POLL = 0.05  # s
_WAKE_TIMEOUT = 0.4  # s
_REPLY_TIMEOUT = 2.0  # s
_START_TIMEOUT = 6.0  # s. The first sensorStart calibrates the radio.


class _Port:
    """A serial port whose failures are `DeviceError`."""

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        try:
            self._port = serial.Serial(name, baud, timeout=_POLL, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            denied = getattr(error, "errno", None) == errno.EACCES
            hint = "; add yourself to the group 'dialout'" if denied else ""
            raise DeviceError(f"cannot open {name}: {error}{hint}") from None

    def read(self) -> bytes:
        """What has arrived, after waiting briefly if nothing has."""
        try:
            return self._port.read(max(self._port.in_waiting, 1))
        except OSError:
            raise DeviceError(f"{self.name} is gone; is the cable in?") from None

    def write(self, line: str) -> None:
        try:
            # CR would end the line too, and cause a second prompt.
            self._port.write(line.encode("ascii", "replace") + b"\n")
        except OSError:
            raise DeviceError(f"{self.name} is gone; is the cable in?") from None

    def close(self) -> None:
        self._port.close()


class CommandPort:
    """The demo firmware's command line."""

    def __init__(self, name: str, config: str, cancel: threading.Event) -> None:
        self._port = _Port(name, COMMAND_BAUD)
        self._cancel = cancel
        self._commands = [
            command
            for command in commands(config)
            if command.name not in ("sensorStart", "sensorStop")
        ]

    def wake(self) -> bool:
        """Whether a prompt answers. The empty line also ends any junk in the board's buffer."""
        for _ in range(3):
            self._port.write("")
            with suppress(TimeoutError):
                self._await_prompt(b"", _WAKE_TIMEOUT)
                return True
        return False

    def configure(self) -> None:
        """Stop the sensor and send every setting, each after the prompt for the one before."""
        if not self.wake():
            raise DeviceError(
                f"no prompt on {self._port.name}: the ports are swapped, or the board is off, in "
                "flashing mode or not running TI's demo"
            )
        self._send(Command(0, "sensorStop", ()), may_fail=True)
        if not any(command.name == "flushCfg" for command in self._commands):
            self._send(Command(0, "flushCfg", ()))
        for command in self._commands:
            self._send(command)

    def start(self) -> None:
        self._send(Command(0, "sensorStart", ()), _START_TIMEOUT)

    def close(self) -> None:
        with suppress(DeviceError):
            self._port.write("sensorStop")
        self._port.close()

    def _send(
        self, command: Command, timeout: float = _REPLY_TIMEOUT, *, may_fail: bool = False
    ) -> None:
        sent = f"line {command.line} ('{command}')" if command.line else f"'{command}'"
        self._port.write(str(command))
        try:
            # Waiting for the echo first keeps a stale prompt from passing as this one's.
            reply = self._await_prompt(command.name.encode("ascii", "replace"), timeout)
        except TimeoutError:
            raise DeviceError(f"the board did not answer {sent} in {timeout:g} s") from None
        answer = " ".join(reply.replace(str(command), "", 1).split()[:-1])
        if _REFUSAL.search(answer) and not may_fail:
            raise DeviceError(
                f"the board refused {sent} with: {answer}. Is the .cfg for its SDK version?"
            )

    def _await_prompt(self, echo: bytes, timeout: float) -> str:
        reply = b""
        deadline = time.monotonic() + timeout
        while (start := reply.find(echo)) < 0 or not _PROMPT.search(reply, start):
            if MAGIC in reply:
                raise DeviceError(f"{self._port.name} sends data packets: the ports are swapped")
            if time.monotonic() > deadline or self._cancel.is_set():
                raise TimeoutError
            reply += self._port.read()
        return reply[start:].decode("ascii", "replace")


def serial_frames(
    data_port: str, command_port: str, config: str, timeout: float, cancel: threading.Event
) -> Iterator[RawFrame]:
    """Configure and start the board, then yield its packets, stamped on the monotonic clock.

    With no ``command_port``, listen to a board that is already running. Raises `DeviceError` when
    no packet comes for ``timeout`` seconds.
    """
    data = _Port(data_port, DATA_BAUD)
    console = None
    try:
        if command_port:
            console = CommandPort(command_port, config, cancel)
            console.configure()
            console.start()
        splitter = PacketSplitter()
        last_packet_time = time.monotonic()
        while not cancel.is_set():
            for frame in splitter.feed(data.read(), time.monotonic()):
                last_packet_time = time.monotonic()
                yield frame
            if time.monotonic() - last_packet_time > timeout:
                what = "bytes but no TI packet" if splitter.skipped_bytes else "nothing"
                raise DeviceError(f"{what} on {data_port} for {timeout:g} s; is it the data port?")
    finally:
        data.close()
        if console:
            console.close()
