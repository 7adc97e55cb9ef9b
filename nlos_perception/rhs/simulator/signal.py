"""Simulated samples of an RHS radar, summed over the true path from each element to each target."""

from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Complex, phasor
from nlos_perception.rhs.codebook import Codebook
from nlos_perception.rhs.scan import RhsScan
from nlos_perception.sim.bodies import complex_gaussian

_BANDWIDTH = 250e6  # Hz
_SAMPLES = 128  # in one chirp
_BEAM_PERIOD = 50e-6  # s


class RhsFrontEnd:
    """One radar. Each element's gain is wrong by a fixed amount that the detector does not know."""

    def __init__(
        self, codebook: Codebook, rng: np.random.Generator, element_error_db: float = -34.0
    ) -> None:
        self._antenna = codebook.antenna
        self._rng = rng
        errors = 10 ** (element_error_db / 20) * complex_gaussian(
            (2, 1, self._antenna.elements), rng
        )
        self._excitations = codebook.excitations * (1 + errors).astype(np.complex64)
        self._template = RhsScan(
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
    ) -> RhsScan:
        """Points (m) and velocities (m/s) are on the radar's axes, and relative to it.

        An amplitude of 1 is 0 dB for one pair of elements facing the point, after the matched filter.
        """
        wavenumbers = self._template.wavenumbers
        times = self._template.times
        samples = complex_gaussian(times.shape, self._rng)  # The receiver's noise.
        for point, velocity, amplitude in zip(points, velocities, amplitudes, strict=True):
            # How much farther the point is from each element than from the antenna's middle.
            extra_paths = np.abs(point - 1j * self._antenna.positions) - abs(point)
            paths = self._antenna.guide_paths + extra_paths
            transmit, receive = self._excitations @ phasor(-paths[..., None] * wavenumbers)
            round_trip = phasor(-2 * wavenumbers * np.abs(point + velocity * times))
            element_gain = max(np.cos(np.angle(point)), 0)
            samples += (
                amplitude * element_gain / np.sqrt(_SAMPLES) * transmit * receive * round_trip
            )
        return replace(
            self._template, stamp=stamp, frame=frame, samples=samples.astype(np.complex64)
        )
