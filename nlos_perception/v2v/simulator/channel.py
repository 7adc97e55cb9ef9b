"""A geometry-based stochastic channel between two vehicles, and the samples that it delivers.

The paper only cites its channel's parameters, so those here are assumed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Integer, Real, phasor
from nlos_perception.sim.bodies import rayleigh
from nlos_perception.v2v.radio import Radio, steering

_POWER_OVER_NOISE_DB = 23 - (-174 + 9)  # 23 dBm an antenna and a 9 dB noise figure, in 1 Hz
_ARRAY_ERROR = 0.03  # RMS of each antenna's complex gain, after calibration
DIFFUSE_RCS = 0.002  # m^2 for each metre of each verge
SECOND_BOUNCE = 0.3  # Amplitude that a path keeps at a further scatterer.


@dataclass(frozen=True)
class Roadside:
    """Signs, poles, walls and trees, on both sides of a road along x."""

    offsets: tuple[float, float]  # m from the road's middle
    spacing: float  # m of road for each strong scatterer
    rcs_dbsm: tuple[float, float]  # mean and deviation

    def scatter(
        self, start: float, end: float, count: int, rng: np.random.Generator
    ) -> tuple[Complex, Real]:
        """Positions, as complex numbers, and cross-sections (m^2) of strong scatterers."""
        sides = np.where(np.arange(count) % 2, -1, 1)
        positions = rng.uniform(start, end, count) + 1j * sides * rng.uniform(*self.offsets, count)
        return positions, 10 ** (rng.normal(*self.rcs_dbsm, count) / 10)

    def verges(self, start: float, end: float, rng: np.random.Generator) -> tuple[Complex, Real]:
        """The same for grass and gravel, which are too many and too weak to resolve."""
        count = min(int(end - start), 120)
        return self.scatter(start, end, count, rng)[0], np.full(
            count, DIFFUSE_RCS * 2 * (end - start) / count
        )


ROADSIDES = {
    "highway": Roadside(offsets=(12.0, 25.0), spacing=9.0, rcs_dbsm=(6.0, 4.0)),
    "rural": Roadside(offsets=(6.0, 15.0), spacing=6.0, rcs_dbsm=(4.0, 4.0)),
}


@dataclass(frozen=True, eq=False)
class Rays:
    """True paths to a receiver at the origin, in its frame."""

    cluster: Integer  # (ray,) counted from 0
    aoa: Real
    aod: Real
    length: Real  # m
    amplitude: Real  # The square root of received over sent power, for one pair of antennas.

    @classmethod
    def bounced(
        cls,
        cluster: Integer,
        origins: Complex,
        heading: float,
        first: Complex,
        last: Complex,
        rcs: Real,
        wavelength: float,
    ) -> "Rays":
        """By way of ``first`` and then ``last``, which are the same point for a single bounce."""
        out, between, back = np.abs(first - origins), np.abs(last - first), np.abs(last)
        # The bistatic radar equation; a second scatterer acts as a lossy mirror.
        amplitude = wavelength * np.sqrt(rcs / (4 * np.pi) ** 3) / ((out + between) * back)
        amplitude *= np.where(between > 0, SECOND_BOUNCE, 1)
        return cls(
            cluster,
            np.angle(last),
            np.angle(first - origins) - heading,
            out + between + back,
            amplitude,
        )

    @classmethod
    def direct(
        cls, cluster: Integer, origins: Complex, heading: float, wavelength: float
    ) -> "Rays":
        amplitude = wavelength / (4 * np.pi * np.abs(origins))
        return cls(
            cluster, np.angle(origins), np.angle(-origins) - heading, np.abs(origins), amplitude
        )

    @classmethod
    def join(cls, *groups: "Rays") -> "Rays":
        return cls(
            *map(np.concatenate, zip(*(vars(group).values() for group in groups), strict=True))
        )


def array_errors(radio: Radio, clusters: int, rng: np.random.Generator) -> tuple[Complex, Complex]:
    """The true gains of the TX (cluster, antenna) and RX (antenna,) antennas."""
    tx, rx = (len(layout) for layout in radio.layouts)
    return 1 + _ARRAY_ERROR * rayleigh((clusters, tx), rng), 1 + _ARRAY_ERROR * rayleigh(rx, rng)


def received_samples(
    radio: Radio, rays: Rays, clock: float, gains: tuple[Complex, Complex], rng: np.random.Generator
) -> Complex:
    """One period (rx, sample) of all antennas' waveforms, in noise of unit power. ``clock`` is in m."""
    clusters, antennas = gains[0].shape
    size = radio.burst_length(clusters)
    lags = (rays.length + clock) / LIGHT_SPEED * radio.bandwidth
    strength = rays.amplitude * np.sqrt(10 ** (_POWER_OVER_NOISE_DB / 10) / radio.bandwidth)
    carrier = strength * np.exp(-2j * np.pi * rays.length / radio.wavelength)

    # Each antenna's waveform is the first one's shifted, so their sum is a comb in frequency.
    weights = np.zeros((len(lags), clusters, antennas), complex)
    weights[np.arange(len(lags)), rays.cluster] = (
        steering(radio.layouts[0], rays.aod) * gains[0][rays.cluster]
    )
    combs = scipy.fft.fft(weights.reshape(len(lags), -1) * carrier[:, None]).astype(np.complex64)
    delays = phasor(-2 * np.pi * np.outer(lags, scipy.fft.fftfreq(size)).astype(np.float32))
    sent = delays.reshape(len(lags), radio.window, -1) * combs[:, None]
    arriving = (steering(radio.layouts[1], rays.aoa) * gains[1]).astype(np.complex64)
    spectra = arriving.T @ sent.reshape(len(lags), size) * radio.spectrum(clusters)
    noise = rng.standard_normal((len(spectra), 2 * size), np.float32).view(np.complex64)
    return np.asarray(scipy.fft.ifft(spectra, norm="ortho") + np.float32(np.sqrt(0.5)) * noise)
