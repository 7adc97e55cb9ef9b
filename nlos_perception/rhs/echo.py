"""What one point target puts in a scan, and the target that best explains some samples."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real, phasor, power
from nlos_perception.rhs.codebook import Codebook
from nlos_perception.rhs.scan import Scan

RANGE, AZIMUTH, DOPPLER = range(3)
SPEED_PRIOR = 20.0  # m/s RMS. A coarse scan has too few beams on a target to tell its speed.
_NUDGE = 1e-4  # rad


@dataclass(frozen=True, eq=False)
class Target:
    state: Real  # range at the stamp, azimuth, Doppler
    errors: Real  # The standard deviation of each.
    echo: Complex  # (beam x sample,) at unit energy


class EchoModel:
    """Squint, the guide's delay and the target's motion during the scan are all in it."""

    def __init__(self, codebook: Codebook, scan: Scan) -> None:
        self._codebook, self._wavenumbers = codebook, scan.wavenumbers
        # The phase that a metre of range and a metre a second add. The carrier's is the amplitude's.
        self._per_range = (-2 * (self._wavenumbers - self._wavenumbers.mean())).astype(np.float32)
        self._per_speed = (-2 * self._wavenumbers * scan.times).astype(np.float32)
        resolution = scan.max_range / len(self._wavenumbers)
        top_speed = np.pi / (2 * self._wavenumbers.mean() * scan.beam_period)
        self._reach = np.array([resolution / 3, codebook.antenna.beamwidth / 4, top_speed / 16])

    def fit(self, samples: Complex, state: Real, noise: float, steps: int) -> Target:
        """Gauss-Newton from ``state``, with the complex amplitude projected out."""
        for step in range(steps + 1):
            echo, slopes = self._linearise(state)
            amplitude = np.vdot(echo, samples)
            slopes = amplitude * (slopes - np.outer(slopes @ echo.conj(), echo))
            prior = np.array([1e-6, 1e-6, SPEED_PRIOR**-2])
            covariance = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real / noise + np.diag(prior))
            pull = 2 * (slopes.conj() @ samples).real / noise - prior * state * [0, 0, 1]
            errors, move = np.sqrt(np.abs(covariance.diagonal())), covariance @ pull
            if step == steps or (np.abs(move) < 0.1 * errors).all():
                break
            state = state + move / max(np.abs(move / self._reach).max(), 1)
            state[AZIMUTH] = np.clip(state[AZIMUTH], -1.5, 1.5)
        return Target(state, errors, echo)

    def _linearise(self, state: Real) -> tuple[Complex, Complex]:
        """The echo at unit energy, and its slopes (3, beam x sample) along the state."""
        distance, _, speed = state.astype(np.float32)
        delay = phasor(distance * self._per_range + speed * self._per_speed)
        echo, turned = (
            self._codebook.response(np.sin(state[AZIMUTH] + nudge), self._wavenumbers) * delay
            for nudge in (0, _NUDGE)
        )
        slopes = np.array(
            [1j * self._per_range * echo, (turned - echo) / _NUDGE, 1j * self._per_speed * echo]
        )
        norm = np.sqrt(power(echo).sum())
        return echo.ravel() / norm, slopes.reshape(3, -1) / norm
