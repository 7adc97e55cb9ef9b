"""The default decoder: maximum likelihood over the covariance of every path, cross paths included.

An echo may leave by one panel and return by another. Each pair of panel modes is such a path, with
a known signature on the array, a mean power that depends on the target's angle, and a phase that
nobody can know. So the samples are Gaussian with a covariance that encodes the angle.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from nlos_perception.core.arrays import Complex, Real, phasor
from nlos_perception.metasurface.echoes import basis
from nlos_perception.metasurface.likelihood import Evidence
from nlos_perception.metasurface.response import MODES, Response
from nlos_perception.metasurface.view import BEARING, View
from nlos_perception.radar.snapshots import Snapshots

_PATHS_KEPT = 12
_BEARING_SHIFTS = np.linspace(-2.5, 2.5, 11)  # In standard deviations of the site's bearing.


@dataclass(frozen=True, eq=False)
class AngleEstimate:
    deflection: float
    variance: float
    path_weights: Real  # (panel,) each one's share of the echo
    speed: int  # Index into the echo's candidates.
    speed_probability: float
    view: View  # Corrected by where the echo showed the panels to be.
    log_evidence: float = np.inf  # For a hidden target against noise alone.
    explained: float = 1.0  # The share of the echo's energy that the best model accounts for.


class CovarianceDecoder:
    """Holds the radar's leg for one frame, which all its targets share."""

    def __init__(self, response: Response, view: View, snapshots: Snapshots) -> None:
        self._response, self._view, self._wavelength = response, view, snapshots.wavelength
        self._shifts = _BEARING_SHIFTS * np.sqrt(view.covariance[BEARING, BEARING])
        slope = 2 * np.pi / snapshots.wavelength * np.cos(view.state[BEARING])
        self._legs, self._projectors = [], []
        for antennas in (snapshots.tx_positions, snapshots.rx_positions):
            leg = view.leg(antennas, response.columns, snapshots.wavelength)
            axes = basis(leg.reshape(-1, len(antennas)), 0.999).conj()
            self._legs.append(leg @ axes)
            self._projectors.append(phasor(slope * np.outer(self._shifts, antennas[:, 1]))[..., None] * axes)

    def decode(self, evidence: Evidence, path: float) -> AngleEstimate:
        view, deflections = self._view, self._view.covered()
        targets = view.targets(deflections, path)
        shapes, powers, squared_powers = view.panel_modes(self._response, targets, self._wavelength)
        variances, axes = self._covariances(shapes, powers, squared_powers)

        samples = self._project(evidence.samples)
        speeds, shifts, looks, _ = samples.shape
        projections = axes.reshape(-1, axes.shape[-1]) @ samples.reshape(-1, axes.shape[-1]).T
        projections = projections.reshape(*variances.shape, speeds * shifts, looks)
        scores = evidence.log_likelihood(variances, projections).reshape(-1, speeds, shifts)

        # Weak targets outnumber strong ones, so an echo more likely came by a beam than a sidelobe.
        angle_prior = 0.5 * np.log(variances.sum(axis=1))
        shift_prior = -0.5 * _BEARING_SHIFTS**2
        scores += (angle_prior - logsumexp(angle_prior))[:, None, None]
        scores += shift_prior - logsumexp(shift_prior)
        posterior = np.exp(scores - scores.max())
        log_evidence = float(scores.max() + np.log(posterior.sum()))
        posterior /= posterior.sum()

        by_angle, by_speed = posterior.sum(axis=(1, 2)), posterior.sum(axis=(0, 2))
        median = float(np.interp(0.5, np.cumsum(by_angle) - by_angle / 2, deflections))
        angle, speed, shift = np.unravel_index(scores.argmax(), scores.shape)
        panel_powers = powers[np.abs(deflections - median).argmin()].sum(axis=-1)
        return AngleEstimate(
            deflection=median,
            variance=float(by_angle @ (deflections - median) ** 2),
            path_weights=panel_powers / panel_powers.sum(),
            speed=int(by_speed.argmax()),
            speed_probability=float(by_speed.max()),
            view=self._shifted_view(posterior.sum(axis=(0, 1))),
            log_evidence=log_evidence,
            explained=evidence.explained(projections[angle, :, speed * shifts + shift]),
        )

    def _covariances(self, shapes: Complex, powers: Real, squared: Real) -> tuple[Real, Complex]:
        """Eigenvalues (angle, mode) and conjugated eigenvectors (angle, mode, dimension)."""
        angles, panels = shapes.shape[:2]
        tx, rx = (
            np.moveaxis(np.moveaxis(shapes, 0, 1).reshape(panels, angles * MODES, -1) @ leg, 0, 1)
            .reshape(angles, MODES * panels, -1)
            for leg in self._legs
        )
        powers, squared = (np.swapaxes(table, 1, 2).reshape(angles, -1) for table in (powers, squared))
        out, back = np.triu_indices(MODES * panels)
        # A cross path and its reverse are one wave; a direct path would be counted twice.
        strengths = np.where(out == back, squared[:, out] / 4, powers[:, out] * powers[:, back])
        kept = np.argsort(-strengths, axis=1)[:, :_PATHS_KEPT]
        rows = np.arange(angles)[:, None]
        out, back = (rows, out[kept]), (rows, back[kept])
        paths = tx[out][..., None] * rx[back][..., None, :] + tx[back][..., None] * rx[out][..., None, :]
        paths = paths.reshape(*kept.shape, -1) * np.sqrt(strengths[rows, kept], dtype=np.float32)[..., None]

        variances, mixtures = np.linalg.eigh(paths.conj() @ np.swapaxes(paths, 1, 2))
        variances = np.maximum(variances, 1e-5 * variances[:, -1:] + 1e-20)
        axes = np.swapaxes(mixtures, 1, 2) @ paths / np.sqrt(variances)[..., None]
        return variances, axes.conj()

    def _project(self, samples: Complex) -> Complex:
        """(speed, shift, look, dimension): turned by each bearing shift, on the panels' subspace."""
        tx, rx = self._projectors
        reduced = np.swapaxes(tx, 1, 2)[:, None] @ samples[:, None] @ rx[:, None]
        return np.asarray(reduced.reshape(*reduced.shape[:3], -1))

    def _shifted_view(self, posterior: Real) -> View:
        """The view whose bearing has the posterior's mean and variance."""
        view, step = self._view, self._shifts[1] - self._shifts[0]
        prior, mean = view.covariance[BEARING, BEARING], posterior @ self._shifts
        variance = min(posterior @ (self._shifts - mean) ** 2 + step**2 / 3, 0.99 * prior)
        noise = 1 / (1 / variance - 1 / prior)
        measured = np.array([mean * (prior + noise) / prior])
        return view.updated(np.eye(3)[[BEARING]], measured, np.array([[noise]]))
