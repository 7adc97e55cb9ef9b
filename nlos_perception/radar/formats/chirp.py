"""What a TI radar transmits and samples, in SI units, and what follows from it."""

from dataclasses import dataclass
from typing import Literal

from nlos_perception.core.arrays import LIGHT_SPEED
from nlos_perception.core.errors import InputError

Sampling = Literal["real", "complex", "complex_2x"]
SAMPLINGS: tuple[Sampling, ...] = ("real", "complex", "complex_2x")  # By TI's format code.
ADC_BITS = (12, 14, 16)  # By TI's width code.
MAX_FRAME_BYTES = 256 << 20


@dataclass(frozen=True, kw_only=True)
class Chirp:
    """One frame's settings: ``loops`` repeats of a loop in which each slot is one chirp."""

    start_frequency: float  # Hz
    slope: float  # Hz/s
    idle_time: float  # s
    adc_start_time: float  # s
    ramp_time: float  # s
    samples: int
    sample_rate: float  # Hz
    slots: tuple[tuple[int, ...], ...]  # The TX (from 1) that fire in each; negative if inverted.
    receivers: tuple[int, ...]  # RX, from 1
    loops: int
    frame_period: float  # s
    frames: int = 0  # After which the radar stops; 0 for never.
    rx_interleaved: bool = False
    sampling: Sampling = "complex"
    adc_bits: int = 16
    q_first: bool = False
    platform: str = ""  # The chip family, such as "xwr18xx", if the file gives it away.
    range_bias: float = 0.0  # m
    channel_gains: tuple[complex, ...] = ()  # The .cfg's calibration: 4 RX for each physical TX.
    raw_limitation: str = ""  # Why raw samples taken with these settings cannot be decoded.

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("start frequency (GHz)", self.start_frequency / 1e9, 20, 150),
            ("slope (MHz/us)", self.slope / 1e12, 1e-3, 1e3),
            ("idle time (us)", self.idle_time * 1e6, 0, 1e4),
            ("ADC start time (us)", self.adc_start_time * 1e6, 0, 1e4),
            ("ramp end time (us)", self.ramp_time * 1e6, 0.1, 1e4),
            ("number of samples", self.samples, 8, 16384),
            ("sample rate (ksps)", self.sample_rate / 1e3, 10, 1e5),
            ("number of chirps in a loop", len(self.slots), 1, 512),
            ("number of receivers", len(self.receivers), 1, 32),
            ("number of loops", self.loops, 1, 4096),
            ("frame period (ms)", self.frame_period * 1e3, 1e-2, 1e6),
        ):
            if not low <= value <= high:
                raise InputError(f"the {name} is {value:g}, outside {low:g} to {high:g}")
        sampled_until = self.adc_start_time + self.samples / self.sample_rate
        if sampled_until > 1.001 * self.ramp_time:
            raise InputError(
                f"sampling ends at {sampled_until * 1e6:.2f} us, after the ramp does at "
                f"{self.ramp_time * 1e6:.2f} us"
            )
        if self.active_time > 1.001 * self.frame_period:
            raise InputError(
                f"a frame's chirps take {self.active_time * 1e3:.2f} ms, longer than its period "
                f"of {self.frame_period * 1e3:g} ms"
            )
        if 4 * self.samples * len(self.slots) * len(self.receivers) * self.loops > MAX_FRAME_BYTES:
            raise InputError(f"a frame would exceed the limit of {MAX_FRAME_BYTES >> 20} MiB")
        self._check_slots()

    def _check_slots(self) -> None:
        for number, slot in enumerate(self.slots):
            if not slot:
                raise InputError(f"chirp {number} of the loop enables no transmitter")
            if len(slot) > 1 and _bpm_partner(slot) not in self.slots:
                names = " and ".join(f"TX{abs(tx)}" for tx in slot)
                raise InputError(
                    f"chirp {number} fires {names} together without two-chirp BPM; "
                    "transmit beamforming is not supported"
                )

    @property
    def tx_order(self) -> tuple[int, ...]:
        """The physical TX of each slot. Once decoded, a BPM pair gives its first TX, then its second."""
        return tuple(abs(slot[-1] if slot[-1] < 0 else slot[0]) for slot in self.slots)

    @property
    def uses_bpm(self) -> bool:
        return any(len(slot) > 1 or slot[0] < 0 for slot in self.slots)

    @property
    def chirp_period(self) -> float:
        return self.idle_time + self.ramp_time

    @property
    def loop_period(self) -> float:
        return len(self.slots) * self.chirp_period

    @property
    def active_time(self) -> float:
        return self.loops * self.loop_period

    @property
    def bandwidth(self) -> float:
        """The bandwidth that is swept while the ADC samples, in hertz."""
        return self.slope * self.samples / self.sample_rate

    @property
    def centre_frequency(self) -> float:
        """The frequency at the middle sample, in hertz. A range bin's phase refers to it."""
        middle = self.adc_start_time + (self.samples - 1) / (2 * self.sample_rate)
        return self.start_frequency + self.slope * middle

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.centre_frequency

    @property
    def range_resolution(self) -> float:
        return LIGHT_SPEED / (2 * self.bandwidth)

    @property
    def range_bins(self) -> int:
        """Real sampling, and complex sampling that keeps the image band, use half the spectrum."""
        return self.samples if self.sampling == "complex" else self.samples // 2

    @property
    def max_range(self) -> float:
        return self.range_bins * self.range_resolution

    @property
    def max_speed(self) -> float:
        """The maximum unambiguous radial speed, in m/s. Doppler folds beyond it."""
        return self.wavelength / (4 * self.loop_period)

    @property
    def speed_resolution(self) -> float:
        return 2 * self.max_speed / self.loops

    @property
    def range_shift(self) -> float:
        """The range-Doppler coupling: metres of apparent range for each m/s of radial speed."""
        return self.centre_frequency / self.slope


def _bpm_partner(slot: tuple[int, ...]) -> tuple[int, int] | None:
    return (slot[0], -slot[1]) if len(slot) == 2 else None


def enabled(mask: int) -> tuple[int, ...]:
    """The antennas, counted from 1, that a TI bit mask switches on."""
    if not 0 <= mask < 1 << 32:
        raise InputError(f"{mask} is not an antenna mask")
    return tuple(bit + 1 for bit in range(mask.bit_length()) if mask >> bit & 1)
