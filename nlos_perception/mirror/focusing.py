"""Near-field focusing, which locates the images of one signature antenna from its two tones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from nlos_perception.core.arrays import Complex, Real, phasor, power
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.polar import path_differences

MAX_IMAGES = 8
# A source's focused power, summed over both tones, must exceed the residual's mean by this factor.
# Noise rarely does so, even in ten million cells.
_DETECTION_THRESHOLD = 26.0
_MIN_RELATIVE_POWER = 0.01  # Every source needs this fraction of the strongest one's power.
_MAX_CANDIDATES = 12
_GRID_SPACING = 0.6  # beamwidths


@dataclass(frozen=True, eq=False)
class SearchGrid:
    """A region to search, given by its lower and upper bounds."""

    capture: Capture
    u_bounds: tuple[float, float]  # direction cosine along x
    heights: tuple[float, float]  # m
    ranges: tuple[float, float]  # m

    def peaks(self, samples: Complex, wavenumber: float) -> Real:
        """The polar points (candidate, 3) at which one tone's samples (receiver,) focus best.

        The path difference to a receiver at (x, z) is approximated by a part in x and a part in z,

            -u x + (1 - u^2) x^2 / (2 r) (1 + u x / r)    and    -w z + z^2 / (2 r),

        so that each range r takes one matrix product.
        """
        x, _, z = self.capture.offsets.T.astype(np.float32)
        spacings = _GRID_SPACING * self.capture.beamwidths
        u_min, u_max = self.u_bounds
        u = np.arange(u_min, u_max, spacings[0], dtype=np.float32)[:, None]
        linear = wavenumber * u * x
        quadratic = wavenumber * (1 - u**2) * x**2 / 2
        cubic = quadratic * u * x

        # One step of inverse range leaves under a radian of defocus across the aperture.
        step = 1.8 / (wavenumber * np.std(x**2 + z**2))
        nearest, farthest = self.ranges
        inverse_ranges = np.arange(1 / farthest, 1 / nearest + step / 2, step, dtype=np.float32)

        peaks = []  # (power, u, w, range)
        for inverse_range in inverse_ranges:
            w_min, w_max = np.clip(np.array(self.heights) * inverse_range, -0.9, 0.9)
            w = np.arange(w_min, w_max + spacings[1], spacings[1], dtype=np.float32)
            x_phases = (quadratic + cubic * inverse_range) * inverse_range - linear
            z_phases = wavenumber * (z[:, None] ** 2 * inverse_range / 2 - z[:, None] * w)
            beam_powers = power(phasor(x_phases) @ (phasor(z_phases) * samples[:, None]))  # (u, w)

            # Only local maxima count, so that a strong peak's flanks do not displace weaker peaks.
            best_over_w = beam_powers.max(axis=1)
            rows = np.flatnonzero(best_over_w == maximum_filter1d(best_over_w, 3))
            strongest_first = rows[np.argsort(-best_over_w[rows])]
            for row in strongest_first[:4]:
                column = beam_powers[row].argmax()
                peaks.append((best_over_w[row], u[row, 0], w[column], 1 / inverse_range))

        ranked = np.array(sorted(peaks, reverse=True), float).reshape(-1, 4)
        return _distinct_directions(ranked[:, 1:], 3 * spacings)


def _distinct_directions(candidates: Real, min_separation: Real) -> Real:
    """The first few polar points that differ from all those kept before them, in u or in w."""
    kept: list[Real] = []
    for candidate in candidates:
        if len(kept) == _MAX_CANDIDATES:
            break
        if all((np.abs(candidate - other)[:2] > min_separation).any() for other in kept):
            kept.append(candidate)
    return np.reshape(kept, (-1, 3))


class _Fit(NamedTuple):
    polar: Real  # (source, 3)
    amplitudes: Complex  # (source, tone)
    residual: Complex  # (tone, receiver)


class SourceFinder:
    """Successive cancellation: adds one source at a time, and refits all of them each time.

    The model of the samples (receiver, tone) is y[m, t] = sum_i a[i, t] exp(-j k_t d[i, m]), where
    d[i, m] is the path difference from source i to receiver m, and k_t is the tone's wavenumber.
    """

    def __init__(self, offsets: Real, wavenumbers: Real, samples: Complex) -> None:
        self._offsets = offsets
        self._wavenumbers = wavenumbers
        self._samples = samples.T

    def find(
        self, local_grids: Sequence[SearchGrid], full_grid: SearchGrid
    ) -> tuple[Real, Complex]:
        """Polar points (source, 3), and their amplitudes (source, tone) at the aperture's centre.

        If the ``local_grids`` give one source each and leave only noise, the search ends there.
        """
        polar: Real = np.zeros((0, 3))
        residual = self._samples
        for grid in local_grids:
            polar, residual = self._add_sources(polar, residual, grid, limit=1)
        finished = bool(local_grids) and len(polar) == len(local_grids) and _is_noise(residual)

        while not finished and len(polar) < MAX_IMAGES:
            count_before = len(polar)
            polar, residual = self._add_sources(polar, residual, full_grid, _MAX_CANDIDATES)
            finished = len(polar) == count_before or _is_noise(residual)
        return polar, self._fit(polar, self._samples, iterations=0).amplitudes

    def _add_sources(
        self, polar: Real, residual: Complex, grid: SearchGrid, limit: int
    ) -> tuple[Real, Complex]:
        """Try up to ``limit`` peaks of the residual. Returns all the sources and the new residual."""
        candidates = grid.peaks(residual[0].astype(np.complex64), float(self._wavenumbers[0]))
        for candidate in candidates[:limit]:
            if len(polar) >= MAX_IMAGES:
                break
            alone = self._fit(candidate[None], residual, iterations=4)
            focused_power = power(alone.amplitudes).sum() * residual.shape[1]
            if focused_power <= _DETECTION_THRESHOLD * power(residual).mean():
                continue
            joint = self._fit(np.vstack([polar, alone.polar]), self._samples, iterations=2)
            powers = power(joint.amplitudes).sum(axis=1)
            if powers.min() > _MIN_RELATIVE_POWER * powers.max():
                polar = joint.polar
                residual = joint.residual
        return polar, residual

    def _fit(self, polar: Real, samples: Complex, iterations: int) -> _Fit:
        """Alternate linear least squares for the amplitudes with Gauss-Newton for the positions."""
        for iteration in range(iterations + 1):
            phases = -self._wavenumbers[:, None, None] * path_differences(polar, self._offsets)
            steering = phasor(phases).astype(complex)  # (tone, source, receiver)
            gram = steering.conj() @ np.swapaxes(steering, 1, 2) + 1e-6 * np.eye(len(polar))
            amplitudes = np.linalg.solve(gram, steering.conj() @ samples[..., None])
            signals = amplitudes * steering
            residual = samples - signals.sum(axis=1)
            if iteration < iterations:
                polar = self._gauss_newton_step(polar, signals, residual)
        return _Fit(polar, amplitudes[..., 0].T, residual)

    def _gauss_newton_step(self, polar: Real, signals: Complex, residual: Complex) -> Real:
        """The polar points after one step in u, w and inverse range."""
        x, _, z = self._offsets.T
        u, w, distance = polar.T[..., None]
        projection = u * x + w * z
        near_field_factor = 1 + projection / distance
        # Minus the path difference's derivatives: (parameter, source, receiver).
        derivatives = np.array(
            [x * near_field_factor, z * near_field_factor, (projection**2 - x**2 - z**2) / 2]
        )
        derivatives -= derivatives.mean(axis=-1, keepdims=True)  # The amplitudes absorb the mean.

        # The Jacobian has one row for each parameter of each source.
        jacobian = 1j * self._wavenumbers[0] * derivatives[:, :, None] * np.swapaxes(signals, 0, 1)
        jacobian = jacobian.reshape(polar.size, -1)
        hessian = (jacobian.conj() @ jacobian.T).real + 1e-12 * np.eye(polar.size)
        gradient = (jacobian.conj() @ residual.ravel()).real
        step = np.linalg.solve(hessian, gradient).reshape(3, -1).T

        cosines = np.clip(polar[:, :2] + step[:, :2], -0.99, 0.99)
        inverse_range = np.clip(1 / polar[:, 2] + step[:, 2], 1 / 500, 2)
        return np.column_stack([cosines, 1 / inverse_range])


def _is_noise(residual: Complex) -> bool:
    """Whether the two tones are uncorrelated. A remaining source would look the same in both."""
    correlation = abs(np.vdot(residual[0], residual[1]))
    return bool(correlation <= 2 * power(residual).mean() * np.sqrt(residual.shape[1]))
