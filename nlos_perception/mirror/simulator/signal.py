"""The stepped-frequency and signature signals of a vehicle's antennas, summed over every path."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Mask, Real, length, phasor, power
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import segments_intersect
from nlos_perception.mirror.capture import MAX_SAMPLES, Capture
from nlos_perception.sim.bodies import complex_gaussian

START_FREQUENCY = 57e9  # Hz
BANDWIDTH = 3e9  # Hz
_SIGNATURE_STEPS = np.array([[-4, -3], [-2, -1]])  # The signature tones lie just below the band.
_TONES_PER_BLOCK = 32
_PHASOR_BYTES = 24  # A complex64 value, and the phases that make it.


@dataclass(frozen=True, kw_only=True)
class ApertureSettings(Parameters):
    """A square array of receivers, and its errors."""

    side: int = parameter(
        16, help="The square aperture has this many receivers along each edge.", low=4, high=128
    )
    size: float = parameter(
        1.0, help="Each edge of the aperture is this long.", unit="m", low=0.03, high=3
    )
    jitter: bool = parameter(
        True, help="Place each receiver at random within its grid cell, which prevents aliasing."
    )
    tones: int = parameter(
        512, help="A sweep from 57 to 60 GHz has this many tones.", low=16, high=4096
    )
    snr_db: float = parameter(
        10.0,
        help="This is the signal-to-noise ratio of one sample, with all paths summed.",
        unit="dB",
        low=-40,
        high=100,
    )
    position_error: float = parameter(
        0.0,
        help="Each receiver's position has an error with this standard deviation along each axis.",
        unit="m",
        low=0,
        high=0.01,
    )
    phase_noise: float = parameter(
        0.0,
        help="Each tone has an independent phase error with this standard deviation.",
        unit="rad",
        low=0,
        high=3,
    )

    def check(self) -> None:
        if (samples := self.side**2 * self.tones) > MAX_SAMPLES:
            raise InputError(
                f"side {self.side} and tones {self.tones} give {samples} samples; "
                f"the limit of a capture is {MAX_SAMPLES}"
            )

    def memory(self, images: int) -> float:
        """The bytes needed to simulate one sweep from this many images of antennas."""
        phasors = self.tones / _TONES_PER_BLOCK + min(self.tones, _TONES_PER_BLOCK)
        return _PHASOR_BYTES * self.side**2 * images * phasors

    def receivers(self, rng: np.random.Generator) -> Real:
        """The receivers' nominal positions (receiver, 3) in metres, in the plane y = 0."""
        cells = np.indices((self.side, self.side)).reshape(2, -1).T
        within_cell = rng.random(cells.shape) if self.jitter else 0.5
        x, z = self.size * ((cells + within_cell) / self.side - 0.5).T
        return np.column_stack([x, np.zeros_like(x), z])


def antenna_rings(
    box_length: float, width: float, height: float, spacing: float = 0.16
) -> tuple[Real, Real]:
    """Four rings of antennas (antenna, 3) round a box at the origin, and its signature antennas (2, 3).

    The signature antennas sit at the rear right corner of the lowest ring and at the front left
    corner of the highest. All lengths are in metres.
    """
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) * [box_length / 2, width / 2]
    corner_distances = np.cumsum([0, box_length, width, box_length, width])
    perimeter = corner_distances[-1]
    count = 2 * round(perimeter / spacing / 2)  # An even count puts one at the opposite corner.
    distances = np.linspace(0, perimeter, count, endpoint=False)
    x = np.interp(distances, corner_distances, corners[:, 0])
    y = np.interp(distances, corner_distances, corners[:, 1])
    z = np.linspace(-height / 2, height / 2, 4)[:, None]
    rings = np.stack(np.broadcast_arrays(x, y, z), axis=-1)  # (ring, antenna, 3)
    return rings.reshape(-1, 3), np.array([rings[0, 0], rings[-1, count // 2]])


def mirrored(points: Real, mirror: Real) -> Real:
    """The images of points (..., 3) in a vertical mirror whose ends are (2, 2)."""
    along = (mirror[1] - mirror[0]) / length(mirror[1] - mirror[0])
    normal = np.array([-along[1], along[0], 0])
    distances = points @ normal - mirror[0] @ normal[:2]
    return np.asarray(points - 2 * distances[..., None] * normal)


def simulate_capture(
    aperture: ApertureSettings,
    receivers: Real,
    antennas: Real,
    signature_antennas: Real,
    mirrors: Real,
    gains: Complex,
    clock_offset: float,
    rng: np.random.Generator,
    *,
    direct: bool = False,
    random_phases: bool = False,
) -> Capture:
    """Simulate one sweep by the image method. At receiver m and frequency f, the sample is

        y[m, f] = sum over paths l and antennas i of g_l a_i exp(-j 2 pi f (d_lim + b) / c) + noise.

    Here d_lim is the distance from the antenna's image to the receiver, a_i is the antenna's phasor
    and b is the clock offset. ``gains`` holds g_l for each mirror, and then one for the direct path.
    A reflected path counts only if it meets its mirror between the ends, ``mirrors`` (mirror, 2, 2).
    Positions are in metres in the aperture's frame.
    """
    step = BANDWIDTH / aperture.tones
    path_count = len(mirrors) + 1 if direct else len(mirrors)
    true_receivers = receivers + aperture.position_error * rng.standard_normal(receivers.shape)

    def receive(points: Real, phasors: Complex, first_frequency: float, tone_count: int) -> Complex:
        """The noisy samples (receiver, tone) from antennas at ``points``."""
        images, visible = _images(points, mirrors, true_receivers, direct=direct)
        amplitudes = np.outer(gains[:path_count], phasors).ravel()
        delays = (length(images - true_receivers[:, None]) + clock_offset) / LIGHT_SPEED
        signal = _sum_over_images(visible * amplitudes, delays, first_frequency, step, tone_count)

        signal_power = power(signal).mean() or 1.0  # With no path at all, there is still noise.
        noise_std = np.sqrt(signal_power / 10 ** (aperture.snr_db / 10))
        phase_noise = np.exp(1j * aperture.phase_noise * rng.standard_normal(tone_count))
        return np.asarray(signal * phase_noise + noise_std * complex_gaussian(signal.shape, rng))

    # The first two phases are the signature antennas'. They are drawn even if they are not used, so
    # that ``random_phases`` does not change the noise.
    cycles = rng.random(len(antennas) + 2)
    phasors = np.exp(2j * np.pi * cycles) if random_phases else np.ones(len(cycles), complex)

    signature_frequencies = START_FREQUENCY + step * _SIGNATURE_STEPS
    signature_samples = [
        receive(signature_antennas[[index]], phasors[[index]], signature_frequencies[index, 0], 2)
        for index in (0, 1)
    ]
    return Capture(
        receivers=receivers,
        frequencies=START_FREQUENCY + step * np.arange(aperture.tones),
        samples=receive(antennas, phasors[2:], START_FREQUENCY, aperture.tones),
        signature_frequencies=signature_frequencies,
        signature_samples=np.array(signature_samples),
    )


def _images(points: Real, mirrors: Real, receivers: Real, *, direct: bool) -> tuple[Real, Mask]:
    """The points' images (image, 3), path by path, and which are visible (receiver, image)."""
    images = []
    visible = []
    for mirror in mirrors:
        image = mirrored(points, mirror)
        images.append(image)
        visible.append(segments_intersect(receivers[:, None], image, mirror[0], mirror[1]))
    if direct:
        images.append(points)
        visible.append(np.ones((len(receivers), len(points)), bool))
    stacked = np.vstack(images)
    in_front = stacked[:, 1] > 0
    return stacked, np.hstack(visible) & in_front


def _sum_over_images(
    amplitudes: Complex, delays: Real, first_frequency: float, step: float, tone_count: int
) -> Complex:
    """The noiseless samples (receiver, tone), from amplitudes and delays in s (receiver, image).

    The tones are split into blocks. A tone's phasor is that of its block's first tone times that of
    its offset in the block, so the sum over the images is a matrix product.
    """
    block_frequencies = first_frequency + step * np.arange(0, tone_count, _TONES_PER_BLOCK)
    steps_in_block = np.arange(min(tone_count, _TONES_PER_BLOCK))
    per_block = phasor(-2 * np.pi * delays[:, None] * block_frequencies[:, None])
    within_block = phasor(-2 * np.pi * delays[..., None] * step * steps_in_block)
    blocks = per_block * amplitudes[:, None].astype(np.complex64) @ within_block
    return np.asarray(blocks.reshape(len(delays), -1)[:, :tone_count])
