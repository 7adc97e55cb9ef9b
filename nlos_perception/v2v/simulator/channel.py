"""A geometry-based stochastic channel between two vehicles, and the samples that it delivers.

The paper only cites its channel's parameters, so those here are assumed. Points of the plane are
complex numbers.
"""

from dataclasses import dataclass, fields

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Integer, Real, phasor
from nlos_perception.sim.bodies import complex_gaussian
from nlos_perception.v2v.radio import RadioSettings, steering_vectors

_POWER_OVER_NOISE_DB = 23 - (-174 + 9)  # 23 dBm per antenna and a 9 dB noise figure, in 1 Hz
_GAIN_ERROR_RMS = 0.03  # The error in each antenna's complex gain, after calibration.
DIFFUSE_RCS = 0.002  # m^2 for each metre of each verge
SECOND_BOUNCE_GAIN = 0.3  # The share of its amplitude that a path keeps at a second scatterer.


@dataclass(frozen=True)
class Roadside:
    """Signs, poles, walls and trees, on both sides of a road along x."""

    offsets: tuple[float, float]  # m, the least and greatest distance from the road's middle
    spacing: float  # m of road for each strong scatterer
    rcs_dbsm: tuple[float, float]  # The mean and standard deviation of the cross-section.

    def strong_scatterers(
        self, start: float, end: float, count: int, rng: np.random.Generator
    ) -> tuple[Complex, Real]:
        """Draw positions between x = ``start`` and ``end``, and radar cross-sections in m^2."""
        sides = np.where(np.arange(count) % 2, -1, 1)
        x = rng.uniform(start, end, count)
        offsets = rng.uniform(*self.offsets, count)
        return x + 1j * sides * offsets, self.draw_rcs(count, rng)

    def draw_rcs(self, count: int, rng: np.random.Generator) -> Real:
        """Draw log-normal radar cross-sections, in m^2."""
        mean, std = self.rcs_dbsm
        return 10 ** (rng.normal(mean, std, count) / 10)

    def diffuse_scatterers(
        self, start: float, end: float, rng: np.random.Generator
    ) -> tuple[Complex, Real]:
        """Draw positions and cross-sections for the verges' grass and gravel, too weak to resolve."""
        count = min(int(end - start), 120)
        positions, _ = self.strong_scatterers(start, end, count, rng)
        return positions, np.full(count, DIFFUSE_RCS * 2 * (end - start) / count)


ROADSIDES = {
    "highway": Roadside(offsets=(12.0, 25.0), spacing=9.0, rcs_dbsm=(6.0, 4.0)),
    "rural": Roadside(offsets=(6.0, 15.0), spacing=6.0, rcs_dbsm=(4.0, 4.0)),
}


@dataclass(frozen=True, eq=False)
class Rays:
    """True paths to a receiver at the origin, in its frame."""

    cluster: Integer  # (ray,) counted from 0
    aoa: Real  # rad
    aod: Real  # rad from the transmitter's heading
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
        """Rays from ``origins`` via ``first`` and ``last``, which are equal for a single bounce."""
        first_leg = np.abs(first - origins)
        middle_leg = np.abs(last - first)
        last_leg = np.abs(last)
        # This is the bistatic radar equation. A second scatterer acts as a lossy mirror.
        range_product = (first_leg + middle_leg) * last_leg
        amplitude = wavelength * np.sqrt(rcs / (4 * np.pi) ** 3) / range_product
        amplitude *= np.where(middle_leg > 0, SECOND_BOUNCE_GAIN, 1)
        return cls(
            cluster,
            aoa=np.angle(last),
            aod=np.angle(first - origins) - heading,
            length=first_leg + middle_leg + last_leg,
            amplitude=amplitude,
        )

    @classmethod
    def direct(
        cls, cluster: Integer, origins: Complex, heading: float, wavelength: float
    ) -> "Rays":
        """Line-of-sight rays from ``origins``, with the loss of free space."""
        amplitude = wavelength / (4 * np.pi * np.abs(origins))
        return cls(
            cluster,
            aoa=np.angle(origins),
            aod=np.angle(-origins) - heading,
            length=np.abs(origins),
            amplitude=amplitude,
        )

    @classmethod
    def join(cls, *groups: "Rays") -> "Rays":
        columns = {
            field.name: np.concatenate([getattr(group, field.name) for group in groups])
            for field in fields(cls)
        }
        return cls(**columns)


def draw_antenna_gains(
    radio: RadioSettings, clusters: int, rng: np.random.Generator
) -> tuple[Complex, Complex]:
    """The true complex gains of the transmit (cluster, antenna) and receive (antenna,) antennas."""
    tx_gains = 1 + _GAIN_ERROR_RMS * complex_gaussian((clusters, len(radio.tx_layout)), rng)
    rx_gains = 1 + _GAIN_ERROR_RMS * complex_gaussian(len(radio.rx_layout), rng)
    return tx_gains, rx_gains


def received_samples(
    radio: RadioSettings,
    rays: Rays,
    clock: float,
    gains: tuple[Complex, Complex],
    rng: np.random.Generator,
) -> Complex:
    """One period (rx, sample) of the received signal, in noise of unit power.

    ``clock`` is the clock offset in metres, and ``gains`` is a result of `draw_antenna_gains`.
    """
    tx_gains, rx_gains = gains
    clusters, tx_count = tx_gains.shape
    ray_count = len(rays.length)
    size = radio.burst_length(clusters)
    lags = (rays.length + clock) / LIGHT_SPEED * radio.bandwidth
    amplitudes = rays.amplitude * np.sqrt(10 ** (_POWER_OVER_NOISE_DB / 10) / radio.bandwidth)
    ray_gains = amplitudes * np.exp(-2j * np.pi * rays.length / radio.wavelength)

    # Each antenna sends a cyclic shift of one waveform. So the spectrum of their weighted sum is
    # that waveform's spectrum times the DFT of the weights, which repeats along frequency.
    weights = np.zeros((ray_count, clusters, tx_count), complex)
    departure = steering_vectors(radio.tx_layout, rays.aod) * tx_gains[rays.cluster]
    weights[np.arange(ray_count), rays.cluster] = departure
    weight_spectra = scipy.fft.fft(weights.reshape(ray_count, -1) * ray_gains[:, None])
    weight_spectra = weight_spectra.astype(np.complex64)
    delay_spectra = phasor(-2 * np.pi * np.outer(lags, scipy.fft.fftfreq(size)).astype(np.float32))
    ray_spectra = delay_spectra.reshape(ray_count, radio.window, -1) * weight_spectra[:, None]

    arrival = (steering_vectors(radio.rx_layout, rays.aoa) * rx_gains).astype(np.complex64)
    spectra = arrival.T @ ray_spectra.reshape(ray_count, size) * radio.spectrum(clusters)
    noise = rng.standard_normal((len(spectra), 2 * size), np.float32).view(np.complex64)
    return np.asarray(scipy.fft.ifft(spectra, norm="ortho") + np.float32(np.sqrt(0.5)) * noise)
