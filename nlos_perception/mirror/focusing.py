"""Point sources from the phases of two close tones across the aperture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from nlos_perception.core.arrays import Complex, Real, phasor, power
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.polar import detours

MAX_SOURCES = 8
_THRESHOLD = 26.0  # Over the residual's mean, in two tones: rare among ten million cells.
_WEAKEST = 0.01  # Of the strongest source's power.
_CANDIDATES = 12
_STEP = 0.6  # beamwidths


@dataclass(frozen=True, eq=False)
class Grid:
    """A block of space to search."""

    capture: Capture
    across: tuple[float, float]  # direction cosines
    heights: tuple[float, float]  # m
    ranges: tuple[float, float]  # m

    def peaks(self, samples: Complex, wavenumber: float) -> Real:
        """The polar points (candidate, 3) at which one tone's samples focus best.

        To third order the path splits into a part in x and a part in z, so each range takes one
        matrix product.
        """
        x, _, z = self.capture.offsets.T.astype(np.float32)
        steps = _STEP * self.capture.beamwidths
        across = np.arange(*self.across, steps[0], dtype=np.float32)[:, None]
        plane, bend = wavenumber * across * x, wavenumber * (1 - across**2) * x**2 / 2
        twist = bend * across * x
        # A step of curvature leaves under a radian of defocus across the aperture.
        step = 1.8 / (wavenumber * np.std(x**2 + z**2))
        found = []
        for inverse in np.arange(
            1 / self.ranges[1], 1 / self.ranges[0] + step / 2, step, dtype=np.float32
        ):
            low, high = np.clip(np.array(self.heights) * inverse, -0.9, 0.9)
            up = np.arange(low, high + steps[1], steps[1], dtype=np.float32)
            upright = (
                phasor(wavenumber * (z[:, None] ** 2 * inverse / 2 - z[:, None] * up))
                * samples[:, None]
            )
            beams = power(phasor((bend + twist * inverse) * inverse - plane) @ upright)
            best = beams.max(axis=1)
            # A strong peak's flanks must not take the places of the weaker peaks.
            rows = np.flatnonzero(best == maximum_filter1d(best, 3))
            rows = rows[np.argsort(-best[rows])[:4]]
            found += [
                (best[row], across[row, 0], up[beams[row].argmax()], 1 / inverse) for row in rows
            ]

        kept: list[Real] = []
        for candidate in np.array(sorted(found, reverse=True), float).reshape(-1, 4)[:, 1:]:
            if len(kept) < _CANDIDATES and all(
                (np.abs(candidate - other)[:2] > 3 * steps).any() for other in kept
            ):
                kept.append(candidate)
        return np.reshape(kept, (-1, 3))


class Focus:
    """Takes sources out of the samples (receiver, tone) one by one, refitting all each time."""

    def __init__(self, offsets: Real, wavenumbers: Real, samples: Complex) -> None:
        self._offsets, self._wavenumbers, self._samples = offsets, wavenumbers, samples.T

    def find(self, first: Sequence[Grid], everywhere: Grid) -> tuple[Real, Complex]:
        """Polar points (source, 3), and their amplitudes (source, tone) at the aperture's centre.

        If the ``first`` grids give a source each and leave only noise, the search ends there.
        """
        polar: Real = np.zeros((0, 3))
        residual = self._samples
        for grid in first:
            polar, residual = self._take(polar, residual, grid, limit=1)
        count = -1
        if first and len(polar) == len(first) and self._is_noise(residual):
            count = len(polar)
        while count < len(polar) < MAX_SOURCES:
            count = len(polar)
            polar, residual = self._take(polar, residual, everywhere, _CANDIDATES)
            if self._is_noise(residual):
                break
        return polar, self._fit(polar, self._samples, 0)[1]

    def _take(self, polar: Real, residual: Complex, grid: Grid, limit: int) -> tuple[Real, Complex]:
        for candidate in grid.peaks(residual[0].astype(np.complex64), float(self._wavenumbers[0]))[
            :limit
        ]:
            if len(polar) >= MAX_SOURCES:
                break
            source, amplitude, _ = self._fit(candidate[None], residual, 4)
            strength = power(amplitude).sum()
            if strength * residual.shape[1] <= _THRESHOLD * power(residual).mean():
                continue
            tried, amplitudes, left = self._fit(np.vstack([polar, source]), self._samples, 2)
            strengths = power(amplitudes).sum(axis=1)
            if strengths.min() > _WEAKEST * strengths.max():
                polar, residual = tried, left
        return polar, residual

    @staticmethod
    def _is_noise(residual: Complex) -> bool:
        """A source left in would look the same in both tones; noise does not."""
        return bool(
            abs(np.vdot(*residual)) <= 2 * power(residual).mean() * np.sqrt(residual.shape[1])
        )

    def _fit(self, polar: Real, samples: Complex, steps: int) -> tuple[Real, Complex, Complex]:
        """Gauss-Newton on direction and inverse range: the points, amplitudes and residual."""
        x, _, z = self._offsets.T
        for step in range(steps + 1):
            waves = phasor(
                -self._wavenumbers[:, None, None] * detours(polar, self._offsets)
            ).astype(complex)
            gram = waves.conj() @ np.swapaxes(waves, 1, 2) + 1e-6 * np.eye(len(polar))
            amplitudes = np.linalg.solve(gram, waves.conj() @ samples[..., None])
            echoes = amplitudes * waves
            residual = samples - echoes.sum(axis=1)
            if step < steps:
                across, up, distance = polar.T[..., None]
                along = across * x + up * z
                lean = 1 + along / distance
                slopes = np.array([x * lean, z * lean, (along**2 - x**2 - z**2) / 2])
                slopes -= slopes.mean(axis=-1, keepdims=True)  # The amplitudes take up the mean.
                terms = (
                    1j * self._wavenumbers[0] * slopes[:, :, None] * np.swapaxes(echoes, 0, 1)
                ).reshape(polar.size, -1)
                curvature = (terms.conj() @ terms.T).real + 1e-12 * np.eye(polar.size)
                change = (
                    np.linalg.solve(curvature, (terms.conj() @ residual.ravel()).real)
                    .reshape(3, -1)
                    .T
                )
                inverse = np.clip(1 / polar[:, 2] + change[:, 2], 1 / 500, 2)
                polar = np.column_stack(
                    [np.clip(polar[:, :2] + change[:, :2], -0.99, 0.99), 1 / inverse]
                )
        return polar, amplitudes[..., 0].T, residual
