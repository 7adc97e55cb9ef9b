"""Paths by a joint fit of delay and both angles. At 100 MHz most paths overlap in delay.

As in SAGE (Fleury et al., 1999), each new path is the strongest in what the others leave. SAGE
then updates one path at a time, which crawls when two overlap; here all move together by
Gauss-Newton, which is cheap because the model is a product of three small factors.
"""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, direction, power
from nlos_perception.v2v.radio import Radio, steering

MAX_CLUSTER_PATHS = 24
_THRESHOLD = 40.0  # Over the noise: 16 dB, for a million cells of delay and angles.
_MAX_LAGS = 96
_DAMPING = 1e-4


def paths_by_sage(response: Complex, radio: Radio, weakest: float) -> tuple[Real, Real]:
    """(aoa, aod, lag) of each path (3, path) in a response (rx, tx, lag), and their deviations."""
    profile = power(response).mean(axis=(0, 1))
    noise = max(float(np.median(profile)), 1e-30)
    lags = _occupied(profile, noise, weakest)
    model = _Model(response[..., lags], lags, radio)
    values: Real = np.zeros((3, 0))
    gains: Complex = np.zeros(0, complex)
    residual = model.samples
    while len(gains) < MAX_CLUSTER_PATHS:
        path, strength = model.strongest(residual)
        if strength < max(
            _THRESHOLD * noise, weakest * model.channels * power(gains).max(initial=0)
        ):
            break
        values, gains, _ = model.fit(np.column_stack([values, path]), steps=2)
        residual = model.samples - model.echo(values, gains)
    if not len(gains):
        return values, values

    values, gains, spreads = model.fit(values, steps=3)
    # Diffuse echoes disturb a path as noise would that is as strong as their beams, near its delay.
    left = power(model.samples - model.echo(values, gains)).mean(axis=(0, 1))
    nearby = np.exp(-0.5 * (lags - values[2, :, None]) ** 2) + 1e-12
    disturbance = noise + 3 * np.maximum(nearby @ left / nearby.sum(axis=1) - noise, 0)
    return values, np.sqrt(spreads * disturbance)


def _occupied(profile: Real, noise: float, weakest: float) -> Integer:
    """The lags from just before the first echo to just after the last."""
    lit = np.flatnonzero(
        profile - noise
        >= min(max(0.25 * noise, 0.3 * weakest * profile.max()), profile.max() - noise)
    )
    first = max(lit[0], profile.argmax() - _MAX_LAGS // 2) - 3
    return np.arange(max(first, 0), min(lit[-1] + 4, first + _MAX_LAGS, len(profile)))


class _Model:
    """samples[rx, tx, lag] = sum over paths of gain x arrival[rx] x departure[tx] x sinc[lag]."""

    def __init__(self, samples: Complex, lags: Integer, radio: Radio) -> None:
        self.samples, self._lags = np.ascontiguousarray(samples), lags
        self.channels = samples.shape[0] * samples.shape[1]
        self._layouts = radio.layouts[::-1]
        counts = (int(8 * np.abs(layout).max()) + 16 for layout in self._layouts)
        self._grids = [np.linspace(-np.pi, np.pi, count, endpoint=False) for count in counts]
        self._beams = [
            steering(layout, grid).conj().astype(np.complex64)
            for layout, grid in zip(self._layouts, self._grids, strict=True)
        ]
        self._reach = np.array([*(np.diff(grid[:2]) for grid in self._grids), [0.4]])

    def strongest(self, residual: Complex) -> tuple[Real, float]:
        """The (aoa, aod, lag) of the strongest beam at the fullest few lags, and its energy."""
        fullest = np.argsort(-power(residual).sum(axis=(0, 1)))[:3]
        beams = power(self._beams[0] @ np.moveaxis(residual[..., fullest], 2, 0) @ self._beams[1].T)
        lag, arrival, departure = np.unravel_index(beams.argmax(), beams.shape)
        series = self._beams[1][departure] @ np.tensordot(self._beams[0][arrival], residual, 1)
        fine = self._lags[fullest[lag]] + np.linspace(-0.6, 0.6, 13)
        energies = power(np.sinc(self._lags - fine[:, None]) @ series) / self.channels
        path = [self._grids[0][arrival], self._grids[1][departure], fine[energies.argmax()]]
        return np.array(path), float(energies.max())

    def echo(self, values: Real, gains: Complex) -> Complex:
        arrival, departure, pulse = (
            factor[0].astype(np.complex64) for factor in self._factors(values)
        )
        both = (arrival[:, :, None] * departure[:, None]).reshape(len(gains), -1)
        return np.asarray(both.T @ (pulse * gains.astype(np.complex64)[:, None])).reshape(
            self.samples.shape
        )

    def fit(self, values: Real, steps: int) -> tuple[Real, Complex, Real]:
        """Better values, their gains, and the values' variances (3, path) in noise of unit power."""
        count = values.shape[1]
        for step in range(steps + 1):
            gram, projections = self._normal_equations(values)
            own, cross = gram[:count, :count] + 1e-6 * np.eye(count), gram[:count, count:]
            solved = np.linalg.solve(own, np.column_stack([projections[:count], cross]))
            gains, scale = solved[:, 0], np.tile(solved[:, 0], 3)
            # With the gains eliminated, as in variable projection.
            curvature = (
                scale.conj()[:, None]
                * (gram[count:, count:] - cross.conj().T @ solved[:, 1:])
                * scale
            ).real
            curvature += np.diag(_DAMPING * np.abs(np.diag(curvature)) + 1e-20)
            if step < steps:
                slope = (scale.conj() * (projections[count:] - cross.conj().T @ gains)).real
                values = values + np.clip(
                    np.linalg.solve(curvature, slope).reshape(3, -1), -self._reach, self._reach
                )
        return values, gains, np.abs(np.diag(np.linalg.inv(curvature))).reshape(3, -1) / 2

    def _normal_equations(self, values: Real) -> tuple[Complex, Complex]:
        """Inner products among, and of the samples with, each path and its three derivatives."""
        arrival, departure, pulse = (
            factor[np.eye(4, dtype=int)[axis + 1]].reshape(-1, factor.shape[-1]).conj()
            for axis, factor in enumerate(self._factors(values))
        )
        gram = (arrival @ arrival.conj().T) * (departure @ departure.conj().T) * (pulse @ pulse.T)
        by_lag = pulse.astype(np.complex64) @ self.samples.reshape(self.channels, -1).T
        blocks = by_lag.reshape(-1, *self.samples.shape[:2])
        return gram, (arrival[:, None] @ blocks @ departure[:, :, None])[:, 0, 0]

    def _factors(self, values: Real) -> list[Complex]:
        """For arrival, departure and lag: (2, path, element), the factor and its derivative."""
        factors = []
        for layout, angles in zip(self._layouts, values[:2], strict=True):
            wave = steering(layout, angles)
            factors.append(
                np.array([wave, 1j * (direction(angles + np.pi / 2)[:, :2] @ layout.T) * wave])
            )
        offsets = self._lags - values[2, :, None]
        slope = (np.sinc(offsets - 1e-4) - np.sinc(offsets + 1e-4)) / 2e-4
        return [*factors, np.array([np.sinc(offsets), slope])]
