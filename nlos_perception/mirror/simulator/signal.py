"""The stepped-frequency and signature signals of a vehicle's antennas, summed over every path."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, length, phasor, power
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import segments_intersect
from nlos_perception.mirror.capture import Capture
from nlos_perception.sim.bodies import rayleigh

START_FREQUENCY, BANDWIDTH = 57e9, 3e9
_SIGNATURE_STEPS = np.array([[-4, -3], [-2, -1]])  # Tones below the band.
_BLOCK = 32


@dataclass(frozen=True, kw_only=True)
class Aperture(Parameters):
    """A square of receivers, and what is wrong with it."""

    side: int = parameter(16, help="Receivers along each edge", low=4, high=128)
    size: float = parameter(1.0, help="Of an edge", unit="m", low=0.03, high=3)
    jitter: bool = parameter(
        True, help="Place each receiver anywhere in its cell, against aliasing"
    )
    tones: int = parameter(512, help="Over 3 GHz from 57 GHz", low=16, high=4096)
    snr_db: float = parameter(
        10.0, help="Of one sample, all paths together", unit="dB", low=-40, high=100
    )
    position_error: float = parameter(
        0.0, help="RMS, of a receiver along each axis", unit="m", low=0, high=0.01
    )
    phase_noise: float = parameter(
        0.0, help="RMS, from one tone to the next", unit="rad", low=0, high=3
    )

    def receivers(self, rng: np.random.Generator) -> Real:
        """(receiver, 3) m, in the plane y = 0."""
        cells = np.indices((self.side, self.side)).reshape(2, -1).T
        x, z = (
            self.size
            * ((cells + (rng.random(cells.shape) if self.jitter else 0.5)) / self.side - 0.5)
        ).T
        return np.column_stack([x, np.zeros_like(x), z])


def antenna_rings(
    length_: float, width: float, height: float, spacing: float = 0.16
) -> tuple[Real, Real]:
    """Four rings of antennas round a box at the origin, and its two signature antennas (2, 3).

    Those sit at the rear right corner of the lowest ring and the front left one of the highest.
    """
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) * [length_ / 2, width / 2]
    round_ = np.cumsum([0, length_, width, length_, width])
    along = np.linspace(0, round_[-1], 2 * round(round_[-1] / spacing / 2), endpoint=False)
    x, y = (np.interp(along, round_, axis) for axis in corners.T)
    rings = np.stack(
        np.broadcast_arrays(x, y, np.linspace(-height / 2, height / 2, 4)[:, None]), axis=-1
    )
    return rings.reshape(-1, 3), np.array([rings[0, 0], rings[-1, len(along) // 2]])


def mirrored(points: Real, mirror: Real) -> Real:
    """The images of points (..., 3) in an upright mirror through two level points (2, 2)."""
    along = (mirror[1] - mirror[0]) / length(mirror[1] - mirror[0])
    normal = np.array([-along[1], along[0], 0])
    return np.asarray(points - 2 * (points @ normal - mirror[0] @ normal[:2])[..., None] * normal)


def capture(
    aperture: Aperture,
    receivers: Real,
    antennas: Real,
    signatures: Real,
    mirrors: Real,
    gains: Complex,
    clock: float,
    rng: np.random.Generator,
    *,
    direct: bool = False,
    random_phases: bool = False,
) -> Capture:
    """``mirrors`` (mirror, 2, 2) are finite; ``gains`` has one more at the end for a direct path."""
    step = BANDWIDTH / aperture.tones
    true_receivers = receivers + aperture.position_error * rng.standard_normal(receivers.shape)

    def hear(points: Real, phases: Complex, first: float, count: int) -> Complex:
        views = [(mirrored(points, mirror), mirror) for mirror in mirrors]
        images = np.vstack([image for image, _ in views] + [points] * direct)
        lit = [
            segments_intersect(true_receivers[:, None], image, *mirror) for image, mirror in views
        ]
        lit += [np.ones((len(receivers), len(points)), bool)] * direct
        weights = np.hstack(lit) * np.outer(gains[: len(lit)], phases).ravel() * (images[:, 1] > 0)
        cycles = (length(images - true_receivers[:, None]) + clock) / LIGHT_SPEED
        # Tone 32 i + j is a product of two factors, so the sum over antennas is a matrix product.
        coarse = phasor(
            -2 * np.pi * cycles[:, None] * (first + step * np.arange(0, count, _BLOCK))[:, None]
        )
        fine = phasor(-2 * np.pi * cycles[..., None] * step * np.arange(min(count, _BLOCK)))
        clean = (coarse * weights[:, None].astype(np.complex64) @ fine).reshape(len(receivers), -1)[
            :, :count
        ]
        noise = np.sqrt((power(clean).mean() or 1.0) / 10 ** (aperture.snr_db / 10))
        jitter = np.exp(1j * aperture.phase_noise * rng.standard_normal(count))
        return np.asarray(clean * jitter + noise * rayleigh(clean.shape, rng))

    phases = np.exp(2j * np.pi * random_phases * rng.random(len(antennas) + 2))
    tones = START_FREQUENCY + step * _SIGNATURE_STEPS
    signature_samples = [
        hear(signatures[[index]], phases[[index]], tones[index, 0], 2) for index in (0, 1)
    ]
    samples = hear(antennas, phases[2:], START_FREQUENCY, aperture.tones)
    return Capture(
        receivers,
        START_FREQUENCY + step * np.arange(aperture.tones),
        samples,
        tones,
        np.array(signature_samples),
    )
