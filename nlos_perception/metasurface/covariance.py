"""The default decoder: a Bayesian angle estimate from the covariance of all paths over the panels.

An echo may leave by one panel and return by another. Each pair of panel modes is such a path p. It
has a known signature a_p on the array, a mean power w_p that depends on the target's angle, and a
phase that cannot be known. So the samples are modelled as complex Gaussian,

    x ~ CN(0, s C(deflection) + I),  C(deflection) = sum_p w_p a_p a_p^H,

where s is the echo's unknown power. This departs from the paper, whose decoder is in `on_off`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from nlos_perception.core.arrays import Complex, Real, phasor
from nlos_perception.metasurface.echoes import principal_subspace
from nlos_perception.metasurface.geometry import BEARING, SiteGeometry
from nlos_perception.metasurface.likelihood import WhitenedEcho
from nlos_perception.metasurface.pairs import find_pair
from nlos_perception.metasurface.response import MODES, PanelModes, ResponseTable
from nlos_perception.radar.dsp.snapshots import Snapshots

_COARSE_STEPS_PER_BEAM = 3
_REFINED_STEPS = 5  # This many of the likeliest coarse steps are each split into three fine ones.
_REFINED_SPEEDS = 2
_COARSE_PATHS = 7  # This many of the strongest paths are modelled at each coarse step.
_FINE_PATHS = 12
_SUBSPACE_SHARE = 0.997  # Of the energy of the panels' steering vectors.

_PAIR_MIN_ENERGY = 150.0  # A weaker echo cannot show that it is of two targets.
_PAIR_MIN_GAP = 5  # coarse steps
# The log-likelihood by which two targets must beat one to widen its variance, and to replace it.
_PAIR_SUSPECTED = 10.0
_PAIR_ACCEPTED = 25.0
_PAIR_RESOLUTION = 2.2  # beams. A tall target and its ground bounce can pass for a closer pair.
_PAIR_TEMPERATURE = 6.0  # A pair's likelihood is this much too sharp, since their powers differ.

# Hypotheses for the error of the site's bearing, in standard deviations, and their Gaussian prior.
_BEARING_SHIFTS = np.linspace(-2.4, 2.4, 9)
_SHIFT_LOG_PRIOR = -0.5 * _BEARING_SHIFTS**2 - logsumexp(-0.5 * _BEARING_SHIFTS**2)


class Signature(NamedTuple):
    """The signal subspace of the model that fits an echo best."""

    eigenvectors: Complex  # (component, dimension), conjugated
    shift_index: int  # Into the bearing shifts.


@dataclass(frozen=True, eq=False)
class AngleEstimate:
    """The direction in which the panels sent an echo, and what was estimated along with it."""

    deflection: float
    variance: float  # Of the deflection.
    panel_weights: Real  # (panel,) each panel's share of the echo
    speed_index: int  # Into the echo's candidate speeds.
    speed_probability: float  # That this candidate is the right one.
    geometry: SiteGeometry  # Corrected by where the echo showed the panels to be.
    log_bayes_factor: float = np.inf  # For a hidden target against noise alone.
    explained_share: float = 1.0  # Of the echo's energy, by the best model.
    signature: Signature | None = None
    pair: tuple["AngleEstimate", ...] = ()  # Two targets, if they explain the echo far better.


@dataclass(frozen=True, eq=False)
class _GridModels:
    """The covariance C(deflection) at each point of a grid, as its eigendecomposition."""

    deflections: Real  # (angle,)
    eigenvalues: Real  # (angle, component)
    eigenvectors: Complex  # (angle, component, dimension), conjugated

    @property
    def log_prior(self) -> Real:
        """(angle,) not normalised: the prior is proportional to the panels' gain, trace(C).

        Weak targets outnumber strong ones, so an echo more likely came by a beam than a sidelobe.
        """
        return np.asarray(np.log(self.eigenvalues.sum(axis=1)))


class CovarianceDecoder:
    """Estimates the angles of one frame's echoes, which share the leg from radar to panels.

    To save time it works in the subspace that the panels span on the transmit and receive arrays.
    The axis called *dimension* is that of this subspace.
    """

    def __init__(
        self, response: ResponseTable, geometry: SiteGeometry, snapshots: Snapshots
    ) -> None:
        self._response = response
        self._geometry = geometry
        self._wavelength = snapshots.wavelength
        self._shifts = _BEARING_SHIFTS * np.sqrt(geometry.covariance[BEARING, BEARING])  # rad
        self._tx_steering, self._tx_projectors = self._reduce_array(snapshots.tx_positions)
        self._rx_steering, self._rx_projectors = self._reduce_array(snapshots.rx_positions)

    def decode(self, echo: WhitenedEcho, path_length: float) -> AngleEstimate:
        """The posterior median of the deflection, by a coarse-to-fine grid search.

        The posterior is over the deflection, the candidate speed and the error (shift) of the
        site's bearing: p(deflection, speed, shift | x) ~ p(x | all three) p(deflection) p(shift).
        """
        samples = self._project(echo.samples)

        # Coarse search. The log-likelihood ratios are (angle, speed, shift).
        coarse_grid = self._geometry.deflection_grid(_COARSE_STEPS_PER_BEAM)
        coarse = self._models(coarse_grid, path_length, _COARSE_PATHS)
        coarse_ratios = _log_likelihood_ratios(echo, samples, coarse)
        coarse_prior = coarse.log_prior
        ranking = np.argsort(-(coarse_ratios + coarse_prior[:, None, None]).max(axis=(1, 2)))
        refined, unrefined = ranking[:_REFINED_STEPS], ranking[_REFINED_STEPS:]
        speeds = np.argsort(-coarse_ratios.max(axis=(0, 2)))[:_REFINED_SPEEDS]

        # Fine search, at the likeliest angles and speeds.
        fine_offsets = (coarse_grid[1] - coarse_grid[0]) * np.array([-1, 0, 1]) / 3
        fine_grid = (coarse_grid[refined, None] + fine_offsets).ravel()
        fine = self._models(fine_grid, path_length, _FINE_PATHS)
        fine_ratios = _log_likelihood_ratios(echo, samples[speeds], fine)

        # The posterior over both grids. A coarse step has the prior weight of three fine ones.
        deflections = np.concatenate([fine_grid, coarse_grid[unrefined]])
        log_prior = np.concatenate([fine.log_prior, coarse_prior[unrefined] + np.log(3)])
        log_prior = log_prior - np.log(3 * np.exp(coarse_prior).sum())
        log_ratios = np.concatenate([fine_ratios, coarse_ratios[unrefined][:, speeds]])
        log_joint = log_ratios + log_prior[:, None, None] + _SHIFT_LOG_PRIOR
        posterior = np.exp(log_joint - log_joint.max())
        log_bayes_factor = float(log_joint.max() + np.log(posterior.sum()))
        posterior /= posterior.sum()

        median, variance = _median_and_variance(deflections, posterior.sum(axis=(1, 2)))
        speed_posterior = posterior.sum(axis=(0, 2))
        best_angle, best_speed, best_shift = np.unravel_index(
            fine_ratios.argmax(), fine_ratios.shape
        )
        best_samples = samples[speeds[best_speed], best_shift]
        best_eigenvectors = fine.eigenvectors[best_angle]
        single = AngleEstimate(
            deflection=median,
            variance=variance,
            panel_weights=self._panel_weights(median, path_length),
            speed_index=int(speeds[speed_posterior.argmax()]),
            speed_probability=float(speed_posterior.max()),
            geometry=self._update_bearing(posterior.sum(axis=(0, 1))),
            log_bayes_factor=log_bayes_factor,
            explained_share=echo.explained_share(best_eigenvectors @ best_samples.T),
            signature=Signature(best_eigenvectors, int(best_shift)),
        )
        if echo.energy < _PAIR_MIN_ENERGY:
            return single
        return self._test_for_pair(single, echo, best_samples, coarse, path_length)

    def explained_share(self, angle: AngleEstimate, echo: WhitenedEcho, speed_index: int) -> float:
        """The share of another echo, under one of its speeds, that comes by this angle's paths."""
        assert angle.signature
        eigenvectors, shift_index = angle.signature
        tx = self._tx_projectors[shift_index]
        rx = self._rx_projectors[shift_index]
        samples = (tx.T @ echo.samples[speed_index] @ rx).reshape(echo.look_count, -1)
        return echo.explained_share(eigenvectors @ samples.T)

    def _test_for_pair(
        self,
        single: AngleEstimate,
        echo: WhitenedEcho,
        samples: Complex,
        models: _GridModels,
        path_length: float,
    ) -> AngleEstimate:
        """A likelihood-ratio test of two targets against one, on ``samples`` (look, dimension).

        Returns ``single`` unchanged if the test fails, with its ``pair`` set if the test passes,
        and with a larger variance if the test is inconclusive.
        """
        assert single.signature
        site = self._geometry.site
        inside = site.in_beams(models.deflections, margin=0.5)
        deflections = models.deflections[inside]
        eigenvalues = models.eigenvalues[inside]
        eigenvectors = models.eigenvectors[inside]
        shares = eigenvalues / eigenvalues.sum(axis=1, keepdims=True)
        half_powers = shares * echo.energy / echo.look_count / 2
        roots = np.sqrt(half_powers)[..., None] * eigenvectors
        start = int(np.abs(deflections - single.deflection).argmin())
        improvement, profiles = find_pair(roots, samples, start, _PAIR_MIN_GAP)
        if improvement < _PAIR_SUSPECTED:
            return single

        peaks = profiles.argmax(axis=1)
        separation = np.ptp(deflections[peaks])
        if improvement < _PAIR_ACCEPTED or separation < _PAIR_RESOLUTION * site.beam_step:
            to_nearer_peak = np.abs(deflections[peaks] - single.deflection).min()
            return replace(single, variance=single.variance + to_nearer_peak**2)

        offsets = deflections - deflections[peaks, None]
        variances = (softmax(profiles / _PAIR_TEMPERATURE, axis=1) * offsets**2).sum(axis=1)
        grid_step = site.beam_step / _COARSE_STEPS_PER_BEAM
        pair = tuple(
            replace(
                single,
                deflection=float(deflections[peak]),
                variance=float(variance + grid_step**2),
                panel_weights=self._panel_weights(deflections[peak], path_length),
                signature=Signature(eigenvectors[peak], single.signature.shift_index),
            )
            for peak, variance in zip(peaks, variances, strict=True)
        )
        return replace(single, pair=pair)

    def _panel_weights(self, deflection: float, path_length: float) -> Real:
        """(panel,) each panel's share of the one-way power towards a target."""
        modes = self._panel_modes(np.array([deflection]), path_length)
        powers = modes.powers[0].sum(axis=-1)
        return np.asarray(powers / powers.sum())

    def _panel_modes(self, deflections: Real, path_length: float) -> PanelModes:
        targets = self._geometry.target_positions(deflections, path_length)
        return self._geometry.panel_modes(self._response, targets, self._wavelength)

    def _models(self, deflections: Real, path_length: float, path_count: int) -> _GridModels:
        """The covariance at each deflection, made of its ``path_count`` strongest paths."""
        paths = self._path_signatures(self._panel_modes(deflections, path_length), path_count)
        # The paths' Gram matrix is small, and has the covariance's non-zero eigenvalues.
        eigenvalues, combinations = np.linalg.eigh(paths.conj() @ np.swapaxes(paths, 1, 2))
        eigenvalues = np.maximum(eigenvalues, 1e-5 * eigenvalues[:, -1:] + 1e-20)
        eigenvectors = np.swapaxes(combinations, 1, 2) @ paths / np.sqrt(eigenvalues)[..., None]
        return _GridModels(deflections, eigenvalues, eigenvectors.conj())

    def _path_signatures(self, modes: PanelModes, path_count: int) -> Complex:
        """sqrt(w_p) a_p for the strongest paths, as an array (angle, path, dimension)."""
        angle_count, panel_count = modes.powers.shape[:2]
        # From here on, one axis runs over every mode of every panel.
        tx = _mode_signatures(modes.shapes, self._tx_steering)
        rx = _mode_signatures(modes.shapes, self._rx_steering)
        powers = np.swapaxes(modes.powers, 1, 2).reshape(angle_count, -1)
        squared_powers = np.swapaxes(modes.squared_powers, 1, 2).reshape(angle_count, -1)

        # A cross path and its reverse are one wave, so their signatures are added. That doubles
        # the amplitude of a direct path, which the division by 4 undoes.
        out, back = np.triu_indices(MODES * panel_count)
        path_powers = np.where(
            out == back, squared_powers[:, out] / 4, powers[:, out] * powers[:, back]
        )
        kept = np.argsort(-path_powers, axis=1)[:, :path_count]
        out, back = out[kept], back[kept]
        angles = np.arange(angle_count)[:, None]
        forward = tx[angles, out][..., None] * rx[angles, back][..., None, :]
        reverse = tx[angles, back][..., None] * rx[angles, out][..., None, :]
        amplitudes = np.sqrt(path_powers[angles, kept], dtype=np.float32)
        return np.asarray((forward + reverse).reshape(*kept.shape, -1) * amplitudes[..., None])

    def _reduce_array(self, antennas: Real) -> tuple[Complex, Complex]:
        """For the transmit or the receive array, the subspace that the panels span.

        Returns the steering vectors (panel, column, dimension) in that subspace, and the matrices
        (shift, antenna, dimension) that undo each bearing shift and project samples onto it.
        """
        steering = self._geometry.steering(antennas, self._response.columns, self._wavelength)
        basis = principal_subspace(steering.reshape(-1, len(antennas)), _SUBSPACE_SHARE).conj()
        phase_slope = 2 * np.pi / self._wavelength * np.cos(self._geometry.state[BEARING])
        rotations = phasor(phase_slope * np.outer(self._shifts, antennas[:, 1]))
        return steering @ basis, rotations[..., None] * basis

    def _project(self, samples: Complex) -> Complex:
        """Reduce samples (speed, look, tx, rx) to (speed, shift, look, dimension)."""
        speeds, looks, tx_count, rx_count = samples.shape
        shifts, _, rx_dimensions = self._rx_projectors.shape
        reduced = samples.reshape(-1, rx_count) @ self._rx_projectors
        reduced = reduced.reshape(shifts, -1, tx_count, rx_dimensions)
        reduced = np.swapaxes(reduced, 2, 3).reshape(shifts, -1, tx_count) @ self._tx_projectors
        reduced = reduced.reshape(shifts, speeds, looks, rx_dimensions, -1)
        reduced = np.swapaxes(reduced, 3, 4).reshape(shifts, speeds, looks, -1)
        return np.swapaxes(reduced, 0, 1)

    def _update_bearing(self, shift_posterior: Real) -> SiteGeometry:
        """The geometry whose bearing has the mean and variance of ``shift_posterior``.

        This is a Kalman update with the pseudo-measurement that leads to those two moments.
        """
        prior_variance = self._geometry.covariance[BEARING, BEARING]
        step = self._shifts[1] - self._shifts[0]
        mean = shift_posterior @ self._shifts
        variance = shift_posterior @ (self._shifts - mean) ** 2 + step**2 / 3
        variance = min(variance, 0.99 * prior_variance)
        measurement_variance = 1 / (1 / variance - 1 / prior_variance)
        residual = mean * (prior_variance + measurement_variance) / prior_variance
        return self._geometry.kalman_update(BEARING, residual, measurement_variance)


def _mode_signatures(shapes: Complex, steering: Complex) -> Complex:
    """The one-way signature (angle, mode and panel, dimension) of each mode on one array.

    ``shapes`` is (angle, panel, mode, column), and ``steering`` is (panel, column, dimension).
    """
    angle_count, panel_count = shapes.shape[:2]
    by_panel = np.moveaxis(shapes, 0, 1).reshape(panel_count, angle_count * MODES, -1)
    return np.moveaxis(by_panel @ steering, 0, 1).reshape(angle_count, MODES * panel_count, -1)


def _log_likelihood_ratios(echo: WhitenedEcho, samples: Complex, models: _GridModels) -> Real:
    """(angle, speed, shift) against noise alone, for ``samples`` (speed, shift, look, dimension)."""
    speeds, shifts, looks, dimensions = samples.shape
    by_look = samples.transpose(2, 0, 1, 3).reshape(-1, dimensions)
    projections = models.eigenvectors.reshape(-1, dimensions) @ by_look.T
    projections = projections.reshape(*models.eigenvalues.shape, looks, -1)
    return echo.log_likelihood_ratio(models.eigenvalues, projections).reshape(-1, speeds, shifts)


def _median_and_variance(values: Real, probabilities: Real) -> tuple[float, float]:
    """The interpolated median of a discrete distribution, and the mean square about that median."""
    order = np.argsort(values)
    values, probabilities = values[order], probabilities[order]
    median = float(np.interp(0.5, np.cumsum(probabilities) - probabilities / 2, values))
    return median, float(probabilities @ (values - median) ** 2)
