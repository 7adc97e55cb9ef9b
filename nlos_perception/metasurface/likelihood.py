"""The likelihood of an echo under a family of Gaussian models, its unknown power averaged out."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.metasurface.echoes import Echo

_MODEL_ERROR = 0.001  # Share of the echo's energy that may turn up in any one dimension.
_POWERS = np.array([0.45, 1.0, 2.2])  # The echo's true mean power over its observed one.


@dataclass(frozen=True, eq=False)
class Evidence:
    """An echo's independent looks, in units of noise plus model error."""

    samples: Complex  # (speed, look, tx, rx)
    energy: float  # Above the noise, summed over the looks.
    noise: float  # The part of the unit that is noise.

    @classmethod
    def of(cls, echo: Echo) -> "Evidence":
        speeds, cells, tx, rx = echo.samples.shape
        samples = echo.looks.astype(np.complex64) @ echo.samples.reshape(speeds, cells, -1)
        energy = max(float(power(samples[0]).sum()) - samples[0].size, 2 * np.sqrt(samples[0].size))
        unit = 1 + _MODEL_ERROR * energy / len(echo.looks)
        scaled = (samples / np.sqrt(unit)).astype(np.complex64).reshape(speeds, -1, tx, rx)
        return cls(scaled, energy / unit, 1 / unit)

    @property
    def looks(self) -> int:
        return int(self.samples.shape[1])

    def explained(self, projections: Complex) -> float:
        """The share of the echo in these orthonormal projections, given the benefit of the doubt."""
        doubt = 2 * self.noise * np.sqrt(self.samples[0].size)
        return float(
            (power(projections).sum() - self.noise * projections.size + doubt) / self.energy
        )

    def log_likelihood(self, variances: Real, projections: Complex) -> Real:
        """Against noise alone, for each model (model, shift).

        A model is a covariance with eigenvalues ``variances`` (model, mode). ``projections`` (model,
        mode, look, shift) are the samples on its eigenvectors, under each shift of the samples.
        """
        energies = power(projections).sum(axis=2)
        shares = variances / variances.sum(axis=-1, keepdims=True)
        snr = (self.energy / self.looks * _POWERS[:, None] * shares[:, None]).astype(np.float32)
        scores = snr / (1 + snr) @ energies - self.looks * np.log1p(snr).sum(axis=-1)[..., None]
        best = scores.max(axis=1)
        return np.asarray(best + np.log(np.exp(scores - best[:, None]).mean(axis=1)))
