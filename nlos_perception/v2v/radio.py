"""The radio: its arrays, and the orthogonal waveforms that tell the transmit antennas apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, direction
from nlos_perception.core.errors import InputError
from nlos_perception.core.memory import check_memory
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.v2v.paths import check_name

_BURST_SAMPLE_BYTES = 40  # A complex64 sample, and four copies in the matched filter.
_ANGLES_PER_RADIAN = 8  # of carrier phase across an array's radius, in the search for a path
_ANGLE_PAIR_BYTES = 60  # A complex beam and its power, at each of three lags.


@dataclass(frozen=True, kw_only=True)
class ArraySettings(Parameters):
    """An antenna array. It may not be linear, because a line cannot tell front from back."""

    count: int = parameter(
        20,
        help="The number of antennas, which lie on a circle half a wavelength apart.",
        low=4,
        high=64,
    )
    positions: tuple[float, ...] = parameter(
        (),
        help="The x and y of each antenna in turn, for a layout other than the circle.",
        unit="m",
        low=-2,
        high=2,
    )

    def check(self) -> None:
        if self.positions:
            if len(self.positions) % 2 or not 8 <= len(self.positions) <= 128:
                raise InputError("positions must be x, y for each of 4 to 64 antennas")
            covariance = np.cov(np.reshape(self.positions, (-1, 2)).T)
            minor_variance, major_variance = np.linalg.eigvalsh(covariance)
            if minor_variance <= 1e-3 * major_variance:
                raise InputError("the antennas lie on a line, which cannot tell front from back")

    def layout(self, wavelength: float) -> Real:
        """The positions (antenna, 2) in metres, relative to the array's centre."""
        if self.positions:
            positions = np.reshape(self.positions, (-1, 2))
            return np.asarray(positions - positions.mean(axis=0))
        radius = wavelength / 4 / np.sin(np.pi / self.count)
        angles = 2 * np.pi * np.arange(self.count) / self.count
        return np.asarray(radius * direction(angles)[:, :2])


@dataclass(frozen=True, kw_only=True)
class RadioSettings(Parameters):
    """The waveforms and both arrays.

    Each transmit antenna sends the same Zadoff-Chu sequence, ``window`` samples after the one before.
    That sequence is orthogonal to all its own cyclic shifts, so the antennas stay orthogonal under
    any delay within the window. Clusters 1 to 4 follow each other in the same way.
    """

    frequency: float = parameter(
        5.9e9, help="The carrier frequency.", unit="Hz", low=1e8, high=1e11
    )
    bandwidth: float = parameter(
        1e8,
        help="The bandwidth, which is also the rate of complex samples.",
        unit="Hz",
        low=1e6,
        high=4e9,
    )
    window: int = parameter(
        320,
        help="The span of delays that can be measured, in samples, including the clock offset. "
        "Two fifths of the span are negative delays.",
        low=64,
        high=2048,
    )
    tx: ArraySettings = parameter(
        ArraySettings(),
        help="The layout of each of the other vehicle's arrays, in that vehicle's axes.",
    )
    rx: ArraySettings = parameter(ArraySettings(), help="The layout of the receiving array.")

    def check(self) -> None:
        check_memory(
            _BURST_SAMPLE_BYTES * len(self.rx_layout) * self.burst_length(clusters=4),
            f"window {self.window} with {len(self.tx_layout)} tx and {len(self.rx_layout)} rx antennas",
        )
        departures = _ANGLES_PER_RADIAN * np.abs(self.tx_layout).max()
        arrivals = _ANGLES_PER_RADIAN * np.abs(self.rx_layout).max()
        check_memory(
            _ANGLE_PAIR_BYTES * departures * arrivals,
            f"tx and rx positions so far apart at the frequency {self.frequency:g} Hz",
        )

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.frequency

    @property
    def zero_delay_lag(self) -> int:
        """The index in an impulse response that stands for a delay of zero."""
        return 2 * self.window // 5

    @cached_property
    def tx_layout(self) -> Real:
        """The transmit antennas' positions (antenna, 2), in radians of carrier phase."""
        return 2 * np.pi / self.wavelength * self.tx.layout(self.wavelength)

    @cached_property
    def rx_layout(self) -> Real:
        """The receive antennas' positions (antenna, 2), in radians of carrier phase."""
        return 2 * np.pi / self.wavelength * self.rx.layout(self.wavelength)

    def burst_length(self, clusters: int) -> int:
        return clusters * len(self.tx_layout) * self.window

    def spectrum(self, clusters: int) -> Complex:
        """The first antenna's waveform, in the frequency domain, where its magnitude is 1."""
        size = self.burst_length(clusters)
        index = np.arange(size)
        waveform = np.exp(-1j * np.pi * index * (index + size % 2) / size)
        return np.asarray(scipy.fft.fft(waveform, norm="ortho"), np.complex64)


@dataclass(frozen=True, eq=False)
class Burst:
    """One period of one transmitter's signal. ``msg/V2VSamples.msg`` explains each field."""

    stamp: float
    frame: str
    vehicle: str
    clusters: int
    samples: Complex  # (rx, sample)

    def __post_init__(self) -> None:
        check_name(self.vehicle)
        if self.clusters not in (1, 4):
            raise InputError(f"a burst has {self.clusters} clusters, not 1 or 4")
        if not np.isfinite(self.samples).all():
            raise InputError("a burst holds samples that are not finite")


def matched_filter(burst: Burst, radio: RadioSettings) -> Complex:
    """The impulse responses (cluster, rx, tx, lag), by circular correlation with the waveform."""
    rx_count = len(radio.rx_layout)
    expected = (rx_count, radio.burst_length(burst.clusters))
    if burst.samples.shape != expected:
        raise InputError(
            f"a burst has shape {burst.samples.shape}; the radio's settings give {expected}"
        )
    largest = max(np.abs(burst.samples.real).max(), np.abs(burst.samples.imag).max(), 1e-30)
    scaled = burst.samples * np.float32(1 / float(largest))
    spectrum = scipy.fft.fft(scaled, overwrite_x=True) * radio.spectrum(burst.clusters).conj()
    correlation = np.roll(scipy.fft.ifft(spectrum, overwrite_x=True), radio.zero_delay_lag, axis=1)
    responses = correlation.reshape(rx_count, burst.clusters, -1, radio.window)
    return np.asarray(np.swapaxes(responses, 0, 1))


def steering_vectors(layout: Real, angles: Real) -> Complex:
    """The array's response (angle, antenna) to a wave that comes from or leaves towards each angle."""
    return np.asarray(np.exp(1j * direction(angles)[..., :2] @ layout.T))
