"""TI's .cfg language: the commands that its demo firmware takes on the serial port."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeVar

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.radar.formats.chirp import ADC_BITS, SAMPLINGS, Chirp, enabled

T = TypeVar("T")

_PARSED_COMMANDS = (
    "adcCfg", "adcbufCfg", "bpmCfg", "channelCfg", "chirpCfg", "compRangeBiasAndRxChanPhase",
    "dfeDataOutputMode", "frameCfg", "lvdsStreamCfg", "profileCfg",
)  # fmt: skip
_SPELLING = {
    name.lower(): name for name in (*_PARSED_COMMANDS, "sensorStart", "sensorStop", "flushCfg")
}


@dataclass(frozen=True)
class Command:
    line: int
    name: str
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return " ".join([self.name, *self.arguments])

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {self.name} {cause}")

    def numbers(self, *counts: int) -> list[float]:
        """The arguments, of which there must be one of ``counts``."""
        if len(self.arguments) not in counts:
            wanted = " or ".join(map(str, counts))
            raise self.error(f"has {len(self.arguments)} arguments, not {wanted}")
        return [self._number(word) for word in self.arguments]

    def integers(self, *counts: int) -> list[int]:
        return [self.whole(value) for value in self.numbers(*counts)]

    def whole(self, value: float) -> int:
        if value % 1:
            raise self.error(f"has {value:g} where a whole number belongs")
        return int(value)

    def choice(self, code: int, options: Sequence[T]) -> T:
        if not 0 <= code < len(options):
            raise self.error(f"has the code {code}, outside 0 to {len(options) - 1}")
        return options[code]

    def _number(self, word: str) -> float:
        try:
            value = float(int(word, 16) if word.lower().startswith("0x") else word)
        except (ValueError, OverflowError):
            value = math.nan
        if not math.isfinite(value):
            hint = "; write decimals with a point" if "," in word else ""
            raise self.error(f"has '{word[:20]}' where a number belongs{hint}")
        return value


def commands(text: str) -> list[Command]:
    """Every command of the file, without comments, as the firmware wants it spelt."""
    found = []
    for number, line in enumerate(text.split("\n"), start=1):
        if words := re.split(r"[%#]", line)[0].split():
            name = _SPELLING.get(words[0].lower(), words[0])
            found.append(Command(number, name, tuple(words[1:])))
    return found


class _Script:
    """The commands in force: those after the last flushCfg, later ones overriding earlier."""

    def __init__(self, text: str) -> None:
        listed = commands(text)
        flushes = [index for index, command in enumerate(listed) if command.name == "flushCfg"]
        self._commands = listed[flushes[-1] if flushes else 0 :]
        for command in self._commands:
            if command.name.lower() in ("chirpcomncfg", "chirptimingcfg"):
                raise command.error(
                    "belongs to the xWRL6432 family, whose .cfg has no profileCfg; "
                    "that family is not supported"
                )
            meant = get_close_matches(command.name, _PARSED_COMMANDS, n=1, cutoff=0.87)
            if meant and command.name not in _PARSED_COMMANDS:
                raise command.error(f"is not a command; did you mean '{meant[0]}'?")

    def every(self, name: str) -> list[Command]:
        return [command for command in self._commands if command.name == name]

    def optional(self, name: str) -> Command | None:
        return next(reversed(self.every(name)), None)

    def required(self, name: str) -> Command:
        if command := self.optional(name):
            return command
        raise InputError(f"there is no {name} line, so this is not a complete TI .cfg")


def parse_cfg(text: str) -> Chirp:
    script = _Script(text)
    _refuse_other_modes(script)
    script.required("profileCfg")
    frame = script.required("frameCfg")
    first, last, loops, frames, period, _, _ = frame.numbers(7)
    channels = script.required("channelCfg")
    rx_mask, tx_mask, _ = channels.integers(3)
    profile_id, slots = _loop(script, frame.whole(first), frame.whole(last), tx_mask)
    profile = _profile(script, profile_id)
    _, start, idle, adc_start, ramp, _, _, slope, _, samples, rate, _, _, _ = profile.numbers(14)

    adc = script.optional("adcCfg") or Command(0, "adcCfg", ("2", "1"))
    width, sampling = adc.integers(2)
    buffer = script.optional("adcbufCfg")
    range_bias, *gains = _calibration(script)
    return Chirp(
        start_frequency=start * 1e9,
        slope=slope * 1e12,
        idle_time=idle * 1e-6,
        adc_start_time=adc_start * 1e-6,
        ramp_time=ramp * 1e-6,
        samples=profile.whole(samples),
        sample_rate=rate * 1e3,
        slots=slots,
        receivers=enabled(rx_mask),
        loops=frame.whole(loops),
        frame_period=period * 1e-3,
        frames=frame.whole(frames),
        rx_interleaved=_rx_interleaved(buffer),
        sampling=adc.choice(sampling, SAMPLINGS),
        adc_bits=adc.choice(width, ADC_BITS),
        q_first=_q_first(buffer),
        platform=_platform(text, buffer),
        range_bias=range_bias,
        channel_gains=tuple(map(complex, gains[::2], gains[1::2])),
        raw_limitation=_raw_limitation(script, buffer, sampling),
    )


def _rx_interleaved(buffer: Command | None) -> bool:
    if buffer is None or len(buffer.arguments) != 5:
        return False
    _, _, _, non_interleaved, _ = buffer.integers(5)
    return not non_interleaved


def _q_first(buffer: Command | None) -> bool:
    if buffer is None:
        return False
    *_, sample_swap, _, _ = buffer.integers(4, 5)  # The first argument, the subframe, is optional.
    return bool(sample_swap)


def _refuse_other_modes(script: _Script) -> None:
    mode = script.optional("dfeDataOutputMode")
    if mode is None:
        return
    (code,) = mode.integers(1)
    if code != 1:
        name = {2: "continuous wave", 3: "advanced frames"}.get(code, f"mode {code}")
        raise mode.error(f"selects {name}; only ordinary frames (mode 1) are supported")


def _loop(
    script: _Script, first: int, last: int, tx_mask: int
) -> tuple[int, tuple[tuple[int, ...], ...]]:
    """The profile that the loop's chirps share, and the transmitters of each."""
    if not 0 <= first <= last <= 511:
        raise script.required("frameCfg").error(f"names chirps {first} to {last}, outside 0 to 511")
    definitions = [(command, command.numbers(8)) for command in script.every("chirpCfg")]
    bpm = script.optional("bpmCfg")
    _, bpm_on, _, inverted = bpm.integers(4) if bpm else (0, 0, 0, 0)
    profiles = set()
    slots = []
    for index in range(first, last + 1):
        matching = [
            (command, values) for command, values in definitions if values[0] <= index <= values[1]
        ]
        if not matching:
            raise script.required("frameCfg").error(
                f"uses chirp {index}, which no chirpCfg defines"
            )
        command, (_, _, profile, *offsets, mask) = matching[-1]
        if any(offsets):
            raise command.error("offsets one chirp's frequency or timing, which is not supported")
        if command.whole(mask) & ~tx_mask:
            raise command.error("fires a transmitter that channelCfg leaves off")
        with error_context(f"line {command.line}"):
            slot = enabled(int(mask))
        if bpm_on and index == inverted and len(slot) == 2:
            slot = (slot[0], -slot[1])
        profiles.add(command.whole(profile))
        slots.append(slot)
    if len(profiles) > 1:
        raise InputError("a frame that mixes several profileCfg profiles is not supported")
    return profiles.pop(), tuple(slots)


def _profile(script: _Script, identifier: int) -> Command:
    for command in reversed(script.every("profileCfg")):
        if command.numbers(14)[0] == identifier:
            return command
    raise InputError(f"the chirps use profile {identifier}, which no profileCfg defines")


def _calibration(script: _Script) -> list[float]:
    """The range bias, then a real and an imaginary part for each channel."""
    command = script.optional("compRangeBiasAndRxChanPhase")
    return command.numbers(17, 25) if command else [0.0]


def _platform(text: str, buffer: Command | None) -> str:
    if stated := re.search(r"platform\s*:\s*(xwr\d\dxx\w*)", text, re.IGNORECASE):
        return stated[1].lower()
    # Only the xWR14xx firmware has no subframe argument.
    return "xwr14xx" if buffer and len(buffer.arguments) == 4 else ""


def _raw_limitation(script: _Script, buffer: Command | None, sampling: int) -> str:
    """Why raw samples taken with these settings cannot be decoded, or "" if they can."""
    if buffer:
        *_, real_output, _, _, _ = buffer.integers(4, 5)
        if real_output and sampling:
            return (
                f"line {buffer.line}: adcbufCfg says that samples are real, and adcCfg that they "
                "are complex"
            )
    if stream := script.optional("lvdsStreamCfg"):
        _, header, content, software = stream.integers(4)
        if header or software or content > 1:
            return (
                f"line {stream.line}: lvdsStreamCfg adds an HSI header or other data to the "
                "samples, which is not supported; use 'lvdsStreamCfg -1 0 1 0'"
            )
    return ""
