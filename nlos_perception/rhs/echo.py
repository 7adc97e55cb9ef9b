"""The signal model of one point target, and its fit to the samples of a scan."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real, phasor, power
from nlos_perception.rhs.codebook import Codebook
from nlos_perception.rhs.scan import RhsScan

RANGE, AZIMUTH, DOPPLER = range(3)
MAX_AZIMUTH = 1.5  # rad
# The standard deviation (m/s) of a prior on Doppler. A coarse scan has too few beams on a target to
# measure its speed.
DOPPLER_PRIOR_STD = 20.0
# The prior's inverse variances. Those of range and azimuth only keep the fit regular.
_PRIOR_INFORMATION = np.array([1e-6, 1e-6, DOPPLER_PRIOR_STD**-2])
_AZIMUTH_DELTA = 1e-4  # rad, for the finite difference
_CONVERGED = 0.1  # standard deviations. A smaller step ends the fit.


@dataclass(frozen=True, eq=False)
class Target:
    state: Real  # (3,) range at the stamp (m), azimuth (rad), Doppler (m/s, receding)
    errors: Real  # (3,) the standard deviation of each
    echo: Complex  # (beam x sample,) at unit energy


class EchoModel:
    """The echo of a target at the range r and the azimuth a, with the Doppler v.

    In the beam b, at the wavenumber k and the time t from the stamp, it is

        s = h_b(a, k) exp(-2 j ((k - mean k) r + k v t)).

    h_b is the beam's two-way response, which includes squint and the guide's delay. The carrier's
    phase, -2 (mean k) r, is left to the target's complex amplitude.
    """

    def __init__(self, codebook: Codebook, scan: RhsScan) -> None:
        self._codebook = codebook
        wavenumbers = scan.wavenumbers
        self._wavenumbers = wavenumbers
        self._phase_per_range = (-2 * (wavenumbers - wavenumbers.mean())).astype(np.float32)
        self._phase_per_doppler = (-2 * wavenumbers * scan.times).astype(np.float32)
        range_resolution = scan.max_range / len(wavenumbers)
        max_doppler = np.pi / (2 * wavenumbers.mean() * scan.beam_period)
        # The linearisation holds over no more than this.
        self._max_step = np.array(
            [range_resolution / 3, codebook.antenna.beamwidth / 4, max_doppler / 16]
        )

    def fit(self, samples: Complex, state: Real, noise: float, iterations: int) -> Target:
        """Gauss-Newton from ``state``, with the complex amplitude projected out.

        For the samples y (beam x sample,) with the noise power N, and the echo's derivatives D:

            J = (s^H y) (I - s s^H) D,    C = (2 Re(J^H J) / N + prior information)^-1,
            step = C (2 Re(J^H y) / N + the gradient of the log prior).

        C is also the covariance of the result. With no iterations, only C is computed.
        """
        for iteration in range(iterations + 1):
            echo, derivatives = self._linearise(state)
            amplitude = np.vdot(echo, samples)
            jacobian = amplitude * (derivatives - np.outer(derivatives @ echo.conj(), echo))
            information = 2 * (jacobian.conj() @ jacobian.T).real / noise
            covariance = np.linalg.inv(information + np.diag(_PRIOR_INFORMATION))
            errors = np.sqrt(np.abs(covariance.diagonal()))

            gradient = 2 * (jacobian.conj() @ samples).real / noise
            gradient = gradient - _PRIOR_INFORMATION * [0, 0, state[DOPPLER]]
            step = covariance @ gradient
            if iteration == iterations or (np.abs(step) < _CONVERGED * errors).all():
                break
            state = state + step / max(np.abs(step / self._max_step).max(), 1)
            state[AZIMUTH] = np.clip(state[AZIMUTH], -MAX_AZIMUTH, MAX_AZIMUTH)
        return Target(state, errors, echo)

    def _linearise(self, state: Real) -> tuple[Complex, Complex]:
        """The echo at unit energy, and its derivatives (3, beam x sample) by the state."""
        distance, _, doppler = state.astype(np.float32)
        azimuth = state[AZIMUTH]
        delay = phasor(distance * self._phase_per_range + doppler * self._phase_per_doppler)
        echo = self._response(azimuth) * delay
        shifted_echo = self._response(azimuth + _AZIMUTH_DELTA) * delay
        derivatives = np.array(
            [
                1j * self._phase_per_range * echo,
                (shifted_echo - echo) / _AZIMUTH_DELTA,
                1j * self._phase_per_doppler * echo,
            ]
        )
        norm = np.sqrt(power(echo).sum())
        return echo.ravel() / norm, derivatives.reshape(3, -1) / norm

    def _response(self, azimuth: float) -> Complex:
        return self._codebook.response(np.sin(azimuth), self._wavenumbers)
