"""The radio: its arrays, and the orthogonal waveforms that tell the transmit antennas apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, direction
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.v2v.paths import check_name


@dataclass(frozen=True, kw_only=True)
class Antennas(Parameters):
    """An array. A line cannot tell front from back, so it must have depth."""

    count: int = parameter(20, help="Antennas on a circle, half a wavelength apart", low=4, high=64)
    positions: tuple[float, ...] = parameter(
        (), help="Any other layout: x, y of each antenna in turn", unit="m", low=-2, high=2
    )

    def check(self) -> None:
        if self.positions:
            if len(self.positions) % 2 or not 8 <= len(self.positions) <= 128:
                raise InputError("positions must be x, y for each of 4 to 64 antennas")
            spreads = np.linalg.eigvalsh(np.cov(np.reshape(self.positions, (-1, 2)).T))
            if spreads[0] <= 1e-3 * spreads[1]:
                raise InputError("the antennas lie on a line, which cannot tell front from back")

    def layout(self, wavelength: float) -> Real:
        """(antenna, 2) m about their centre."""
        if self.positions:
            positions = np.reshape(self.positions, (-1, 2))
            return np.asarray(positions - positions.mean(axis=0))
        radius = wavelength / 4 / np.sin(np.pi / self.count)
        return np.asarray(radius * direction(2 * np.pi * np.arange(self.count) / self.count)[:, :2])


@dataclass(frozen=True, kw_only=True)
class Radio(Parameters):
    """Every transmit antenna sends one Zadoff-Chu sequence, each a further ``window`` samples late.

    That sequence is orthogonal to all its own cyclic shifts, so the antennas stay orthogonal under
    any delay within the window. Clusters 1 to 4 follow each other in the same way.
    """

    frequency: float = parameter(5.9e9, help="The carrier", unit="Hz", low=1e8, high=1e11)
    bandwidth: float = parameter(
        1e8, help="Also the rate of complex samples", unit="Hz", low=1e6, high=4e9
    )
    window: int = parameter(
        320,
        help="Samples of delay, clock offset included, two fifths of them early",
        low=64,
        high=2048,
    )
    tx: Antennas = parameter(Antennas(), help="Each cluster of the other vehicle, on its axes")
    rx: Antennas = parameter(Antennas(), help="Our own array")

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.frequency

    @property
    def early(self) -> int:
        return 2 * self.window // 5

    @cached_property
    def layouts(self) -> tuple[Real, Real]:
        """The TX and RX antennas (antenna, 2), in radians of phase."""
        tx, rx = (
            2 * np.pi / self.wavelength * side.layout(self.wavelength)
            for side in (self.tx, self.rx)
        )
        return tx, rx

    def burst_length(self, clusters: int) -> int:
        return clusters * len(self.layouts[0]) * self.window

    def spectrum(self, clusters: int) -> Complex:
        """The first antenna's waveform, in the frequency domain, where its magnitude is 1."""
        size = self.burst_length(clusters)
        index = np.arange(size)
        waveform = np.exp(-1j * np.pi * index * (index + size % 2) / size)
        return np.asarray(scipy.fft.fft(waveform, norm="ortho"), np.complex64)


@dataclass(frozen=True, eq=False)
class Burst:
    """``msg/V2VSamples.msg`` explains each field."""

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


def matched_filter(burst: Burst, radio: Radio) -> Complex:
    """The impulse responses (cluster, rx, tx, lag). Lag `Radio.early` is no delay."""
    expected = (len(radio.layouts[1]), radio.burst_length(burst.clusters))
    if burst.samples.shape != expected:
        raise InputError(
            f"a burst has shape {burst.samples.shape}; the radio's settings give {expected}"
        )
    largest = max(np.abs(burst.samples.real).max(), np.abs(burst.samples.imag).max(), 1e-30)
    scaled = burst.samples * np.float32(1 / float(largest))
    spectrum = scipy.fft.fft(scaled, overwrite_x=True) * radio.spectrum(burst.clusters).conj()
    responses = np.roll(scipy.fft.ifft(spectrum, overwrite_x=True), radio.early, axis=1)
    return np.asarray(
        np.swapaxes(responses.reshape(expected[0], burst.clusters, -1, radio.window), 0, 1)
    )


def steering(layout: Real, angles: Real) -> Complex:
    """(angle, antenna), for a wave that comes from, or leaves towards, each angle."""
    return np.asarray(np.exp(1j * direction(angles)[..., :2] @ layout.T))
