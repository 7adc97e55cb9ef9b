"""The samples of a scanning radar, summed over its elements from their true distances."""

from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Complex, phasor
from nlos_perception.rhs.codebook import Codebook
from nlos_perception.rhs.scan import Scan
from nlos_perception.sim.bodies import rayleigh

_BANDWIDTH, _SAMPLES, _BEAM_PERIOD = 250e6, 128, 50e-6


class RhsFrontEnd:
    """One radar. Each element's gain is wrong by a fixed amount that the detector does not know."""

    def __init__(
        self, codebook: Codebook, rng: np.random.Generator, element_error_db: float = -34.0
    ) -> None:
        self._antenna, self._rng = codebook.antenna, rng
        errors = 10 ** (element_error_db / 20) * rayleigh((2, 1, self._antenna.elements), rng)
        self._excitations = codebook.excitations * (1 + errors).astype(np.complex64)
        self.blank = Scan(
            stamp=0.0,
            frame="",
            codebook=codebook.checksum,
            start_frequency=self._antenna.frequency - _BANDWIDTH / 2,
            frequency_step=_BANDWIDTH / _SAMPLES,
            sample_period=0.8 * _BEAM_PERIOD / _SAMPLES,
            beam_period=_BEAM_PERIOD,
            samples=np.zeros((len(codebook.angles), _SAMPLES), np.complex64),
        )

    def scan(
        self, stamp: float, frame: str, points: Complex, velocities: Complex, amplitudes: Complex
    ) -> Scan:
        """Points and velocities are on the radar's axes, and relative to it.

        An amplitude of 1 is 0 dB for one pair of elements facing the point, after the matched filter.
        """
        wavenumbers, times = self.blank.wavenumbers, self.blank.times
        samples = rayleigh(times.shape, self._rng)
        for point, velocity, amplitude in zip(points, velocities, amplitudes, strict=True):
            # Paths to each element, beyond that to the middle.
            elements = np.abs(point - 1j * self._antenna.positions) - abs(point)
            paths = self._antenna.guide_paths + elements
            out, back = self._excitations @ phasor(-paths[..., None] * wavenumbers)
            travel = phasor(-2 * wavenumbers * np.abs(point + velocity * times))
            facing = max(np.cos(np.angle(point)), 0)
            samples += amplitude * facing / np.sqrt(_SAMPLES) * out * back * travel
        return replace(self.blank, stamp=stamp, frame=frame, samples=samples.astype(np.complex64))
