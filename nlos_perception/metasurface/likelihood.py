"""The likelihood of an echo under zero-mean Gaussian models, marginalised over its unknown power."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.metasurface.echoes import Echo

_MODEL_ERROR = 0.001  # The share of the echo's energy that may turn up in any one dimension.
_POWER_RATIOS = np.array([0.45, 1.0, 2.2])  # Hypotheses for the true mean power over the observed.


@dataclass(frozen=True, eq=False)
class WhitenedEcho:
    """An echo's independent looks, scaled so that noise plus model error has unit variance."""

    samples: Complex  # (speed, look, tx, rx)
    energy: float  # Above the noise, summed over the looks.
    noise_variance: float  # The part of the unit variance that is noise.

    @classmethod
    def from_echo(cls, echo: Echo) -> "WhitenedEcho":
        speed_count, cell_count, tx_count, rx_count = echo.samples.shape
        cells = echo.samples.reshape(speed_count, cell_count, -1)
        looks = echo.look_weights.astype(np.complex64) @ cells
        # Unit noise in n samples has a mean energy of n, with a standard deviation of sqrt(n).
        sample_count = looks[0].size
        energy = max(float(power(looks[0]).sum()) - sample_count, 2 * np.sqrt(sample_count))
        variance = 1 + _MODEL_ERROR * energy / len(echo.look_weights)
        scaled = (looks / np.sqrt(variance)).astype(np.complex64)
        return cls(
            samples=scaled.reshape(speed_count, -1, tx_count, rx_count),
            energy=energy / variance,
            noise_variance=1 / variance,
        )

    @property
    def look_count(self) -> int:
        return int(self.samples.shape[1])

    def explained_share(self, projections: Complex) -> float:
        """The share of the echo's energy in these projections onto orthonormal vectors.

        It errs high by two standard deviations of the noise's energy, so that a weak echo is not
        rejected by chance.
        """
        signal_energy = power(projections).sum() - self.noise_variance * projections.size
        margin = 2 * self.noise_variance * np.sqrt(self.samples[0].size)
        return float((signal_energy + margin) / self.energy)

    def log_likelihood_ratio(self, eigenvalues: Real, projections: Complex) -> Real:
        """The log-likelihood ratio (model, hypothesis) of each model against noise alone.

        A model is a covariance with ``eigenvalues`` (model, component). ``projections`` (model,
        component, look, hypothesis) are the samples on its eigenvectors, under each hypothesis for
        the speed and the direction. With the eigenvalues scaled to the echo's power as s_k, the
        projections z_kl of L looks give

            log ratio = sum_k [s_k / (1 + s_k) sum_l |z_kl|^2 - L log(1 + s_k)].

        The ratio is averaged over three hypotheses for that power.
        """
        energies = power(projections).sum(axis=2)
        shares = eigenvalues / eigenvalues.sum(axis=-1, keepdims=True)
        look_powers = self.energy / self.look_count * _POWER_RATIOS
        snr = (look_powers[:, None] * shares[:, None]).astype(
            np.float32
        )  # (model, power, component)
        log_determinants = np.log1p(snr).sum(axis=-1)
        log_ratios = (snr / (1 + snr)) @ energies - self.look_count * log_determinants[..., None]
        largest = log_ratios.max(axis=1)
        return np.asarray(largest + np.log(np.exp(log_ratios - largest[:, None]).mean(axis=1)))
