"""The default decoder: maximum likelihood over the covariance of every path, cross paths included.

An echo may leave by one panel and return by another. Each pair of panel modes is such a path, with
a known signature on the array, a mean power that depends on the target's angle, and a phase that
nobody can know. So the samples are Gaussian with a covariance that encodes the angle.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from nlos_perception.core.arrays import Complex, Real, phasor
from nlos_perception.metasurface.echoes import basis
from nlos_perception.metasurface.likelihood import Evidence
from nlos_perception.metasurface.pairs import find_pair
from nlos_perception.metasurface.response import MODES, Response
from nlos_perception.metasurface.view import BEARING, View
from nlos_perception.radar.dsp.snapshots import Snapshots

_COARSE_PATHS, _FINE_PATHS = 7, 12  # The strongest ones are modelled at each angle.
_COARSE_STEPS, _REFINED = 3, 5  # To a beam; and how many of them are then split in three.
_PAIR_ENERGY = 150.0  # A weaker echo cannot show that it is of two targets.
_PAIR_GAP = 5  # coarse steps
# The log-likelihood by which two must beat one to be suspected, and to be believed.
_SUSPECTED, _BELIEVED = 10.0, 25.0
_TOLD_APART = 2.2  # beams. A tall target and its bounce off the ground can pass for a closer pair.
_PAIR_DOUBT = 6.0  # The likelihood of a pair is this much too sharp, since their powers differ.
_BEARING_SHIFTS = np.linspace(-2.4, 2.4, 9)  # In standard deviations of the site's bearing.
_SHIFT_PRIOR = -0.5 * _BEARING_SHIFTS**2 - logsumexp(-0.5 * _BEARING_SHIFTS**2)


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
    signature: tuple[Complex, int] | None = None  # That model's eigenvectors and bearing shift.
    pair: tuple["AngleEstimate", ...] = ()  # Two targets, if they explain the echo far better.


class CovarianceDecoder:
    """Holds the radar's leg for one frame, which all its targets share."""

    def __init__(self, response: Response, view: View, snapshots: Snapshots) -> None:
        self._response, self._view, self._wavelength = response, view, snapshots.wavelength
        self._shifts = _BEARING_SHIFTS * np.sqrt(view.covariance[BEARING, BEARING])
        slope = 2 * np.pi / snapshots.wavelength * np.cos(view.state[BEARING])
        self._legs, self._projectors = [], []
        for antennas in (snapshots.tx_positions, snapshots.rx_positions):
            leg = view.leg(antennas, response.columns, snapshots.wavelength)
            axes = basis(leg.reshape(-1, len(antennas)), 0.997).conj()
            self._legs.append(leg @ axes)
            self._projectors.append(
                phasor(slope * np.outer(self._shifts, antennas[:, 1]))[..., None] * axes
            )

    def decode(self, evidence: Evidence, path: float) -> AngleEstimate:
        """Weigh every angle coarsely, then the likeliest finely, and summarise the posterior."""
        samples = self._project(evidence.samples)
        coarse = self._view.covered(_COARSE_STEPS)
        scores, priors, coarse_model = self._score(evidence, samples, coarse, path, _COARSE_PATHS)
        priors_total = np.log(3 * np.exp(priors).sum())  # A coarse step is three fine ones.
        order = np.argsort(-(scores + priors[:, None, None]).max(axis=(1, 2)))
        best, rest = order[:_REFINED], order[_REFINED:]
        speeds = np.argsort(-scores.max(axis=(0, 2)))[:2]
        fine = (coarse[best, None] + (coarse[1] - coarse[0]) * np.array([-1, 0, 1]) / 3).ravel()
        fine_scores, fine_priors, (_, axes) = self._score(
            evidence, samples[speeds], fine, path, _FINE_PATHS
        )

        deflections = np.concatenate([fine, coarse[rest]])
        priors = np.concatenate([fine_priors, priors[rest] + np.log(3)]) - priors_total
        scores = np.concatenate([fine_scores, scores[rest][:, speeds]])
        scores = scores + priors[:, None, None] + _SHIFT_PRIOR
        posterior = np.exp(scores - scores.max())
        log_evidence = float(scores.max() + np.log(posterior.sum()))
        posterior /= posterior.sum()

        rising = np.argsort(deflections)
        by_angle, by_speed = posterior.sum(axis=(1, 2))[rising], posterior.sum(axis=(0, 2))
        median = float(np.interp(0.5, np.cumsum(by_angle) - by_angle / 2, deflections[rising]))
        angle, speed, shift = np.unravel_index(fine_scores.argmax(), fine_scores.shape)
        single = AngleEstimate(
            deflection=median,
            variance=float(by_angle @ (deflections[rising] - median) ** 2),
            path_weights=self._path_weights(median, path),
            speed=int(speeds[by_speed.argmax()]),
            speed_probability=float(by_speed.max()),
            view=self._shifted_view(posterior.sum(axis=(0, 1))),
            log_evidence=log_evidence,
            explained=evidence.explained(axes[angle] @ samples[speeds[speed], shift].T),
            signature=(axes[angle], int(shift)),
        )
        if evidence.energy < _PAIR_ENERGY:
            return single
        chosen = samples[speeds[speed], shift]
        return self._split(single, evidence, chosen, coarse, coarse_model, path)

    def explains(self, angle: AngleEstimate, evidence: Evidence, speed: int) -> float:
        """The share of another echo, under one of its speeds, that comes by this angle's paths."""
        assert angle.signature
        axes, shift = angle.signature
        tx, rx = (projector[shift] for projector in self._projectors)
        samples = (tx.T @ evidence.samples[speed] @ rx).reshape(evidence.looks, -1)
        return evidence.explained(axes @ samples.T)

    def _split(
        self,
        single: AngleEstimate,
        evidence: Evidence,
        samples: Complex,
        deflections: Real,
        model: tuple[Real, Complex],
        path: float,
    ) -> AngleEstimate:
        """The ``single`` target with its pair, or widened if that is in doubt."""
        assert single.signature
        site, (variances, axes) = self._view.site, model
        first, last = site.deflections[[0, -1]] + np.array([-0.5, 0.5]) * site.beam_step
        inside = (first < deflections) & (deflections < last)
        deflections, variances, axes = deflections[inside], variances[inside], axes[inside]
        powers = (
            variances / variances.sum(axis=1, keepdims=True) * evidence.energy / evidence.looks / 2
        )
        start = int(np.abs(deflections - single.deflection).argmin())
        gain, curves = find_pair(np.sqrt(powers)[..., None] * axes, samples, start, _PAIR_GAP)
        if gain < _SUSPECTED:
            return single
        best = curves.argmax(axis=1)
        if gain < _BELIEVED or np.ptp(deflections[best]) < _TOLD_APART * site.beam_step:
            nearer = np.abs(deflections[best] - single.deflection).min()
            return replace(single, variance=single.variance + nearer**2)
        misses = deflections - deflections[best, None]
        spreads = (softmax(curves / _PAIR_DOUBT, axis=1) * misses**2).sum(axis=1)
        pair = tuple(
            replace(
                single,
                deflection=float(deflections[index]),
                variance=float(spread + (site.beam_step / 3) ** 2),
                path_weights=self._path_weights(deflections[index], path),
                signature=(axes[index], single.signature[1]),
            )
            for index, spread in zip(best, spreads, strict=True)
        )
        return replace(single, pair=pair)

    def _path_weights(self, deflection: float, path: float) -> Real:
        target = self._view.targets(np.array([deflection]), path)
        lit = self._view.panel_modes(self._response, target, self._wavelength)[1][0].sum(axis=-1)
        return np.asarray(lit / lit.sum())

    def _score(
        self, evidence: Evidence, samples: Complex, deflections: Real, path: float, count: int
    ) -> tuple[Real, Real, tuple[Real, Complex]]:
        """The log-likelihood (angle, speed, shift), and each angle's log prior and `_covariances`."""
        targets = self._view.targets(deflections, path)
        modes = self._view.panel_modes(self._response, targets, self._wavelength)
        variances, axes = self._covariances(*modes, count)
        speeds, shifts, looks, size = samples.shape
        projections = axes.reshape(-1, size) @ samples.transpose(2, 0, 1, 3).reshape(-1, size).T
        scores = evidence.log_likelihood(
            variances, projections.reshape(*variances.shape, looks, -1)
        )
        # Weak targets outnumber strong ones, so an echo more likely came by a beam than a sidelobe.
        return scores.reshape(-1, speeds, shifts), np.log(variances.sum(axis=1)), (variances, axes)

    def _covariances(
        self, shapes: Complex, powers: Real, squared: Real, count: int
    ) -> tuple[Real, Complex]:
        """Eigenvalues (angle, mode) and conjugated eigenvectors (angle, mode, dimension)."""
        angles, panels = shapes.shape[:2]
        tx, rx = (
            np.moveaxis(
                np.moveaxis(shapes, 0, 1).reshape(panels, angles * MODES, -1) @ leg, 0, 1
            ).reshape(angles, MODES * panels, -1)
            for leg in self._legs
        )
        powers, squared = (
            np.swapaxes(table, 1, 2).reshape(angles, -1) for table in (powers, squared)
        )
        out, back = np.triu_indices(MODES * panels)
        # A cross path and its reverse are one wave; a direct path would be counted twice.
        strengths = np.where(out == back, squared[:, out] / 4, powers[:, out] * powers[:, back])
        kept = np.argsort(-strengths, axis=1)[:, :count]
        rows = np.arange(angles)[:, None]
        a, b = (rows, out[kept]), (rows, back[kept])
        paths = tx[a][..., None] * rx[b][..., None, :] + tx[b][..., None] * rx[a][..., None, :]
        paths = (
            paths.reshape(*kept.shape, -1)
            * np.sqrt(strengths[rows, kept], dtype=np.float32)[..., None]
        )

        variances, mixtures = np.linalg.eigh(paths.conj() @ np.swapaxes(paths, 1, 2))
        variances = np.maximum(variances, 1e-5 * variances[:, -1:] + 1e-20)
        axes = np.swapaxes(mixtures, 1, 2) @ paths / np.sqrt(variances)[..., None]
        return variances, axes.conj()

    def _project(self, samples: Complex) -> Complex:
        """(speed, shift, look, dimension): turned by each bearing shift, on the panels' subspace."""
        tx, rx = self._projectors
        speeds, looks, slots, receivers = samples.shape
        received = (samples.reshape(-1, receivers) @ rx).reshape(len(rx), -1, slots, rx.shape[2])
        reduced = np.swapaxes(received, 2, 3).reshape(len(rx), -1, slots) @ tx
        reduced = np.swapaxes(reduced.reshape(len(rx), speeds, looks, rx.shape[2], -1), 3, 4)
        return np.swapaxes(reduced.reshape(len(rx), speeds, looks, -1), 0, 1)

    def _shifted_view(self, posterior: Real) -> View:
        """The view whose bearing has the posterior's mean and variance."""
        view, step = self._view, self._shifts[1] - self._shifts[0]
        prior, mean = view.covariance[BEARING, BEARING], posterior @ self._shifts
        variance = min(posterior @ (self._shifts - mean) ** 2 + step**2 / 3, 0.99 * prior)
        noise = 1 / (1 / variance - 1 / prior)
        measured = np.array([mean * (prior + noise) / prior])
        return view.updated(np.eye(3)[[BEARING]], measured, np.array([[noise]]))
