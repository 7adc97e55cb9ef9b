"""Paths by a joint fit of delay and both angles, because at 100 MHz most paths overlap in delay.

As in SAGE (space-alternating generalised expectation-maximisation; Fleury et al., 1999), each new
path is the strongest one in the residual of the others. SAGE then updates one path at a time, which
converges slowly when two overlap. Here Gauss-Newton steps move all paths together. They are cheap
because each path is a product of three small factors, a and b being the steering vectors:

    response[rx, tx, k] = sum over paths of gain * a(aoa)[rx] * b(aod)[tx] * sinc(k - lag)

An array of estimates is (3, path): the aoa (rad), the aod (rad) and the lag (samples).
"""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, direction, power
from nlos_perception.v2v.radio import RadioSettings, steering_vectors

MAX_CLUSTER_PATHS = 24
_DETECTION_THRESHOLD = 40.0  # 16 dB over the noise, for a million cells of delay and angles.
_MAX_LAGS = 96
_LAG_MARGIN = 3  # samples kept before the first echo and after the last
_SEARCHED_LAGS = 3  # The lags with most energy, at which a new path is looked for.
_MAX_LAG_STEP = 0.4  # samples
_DAMPING = 1e-4


def paths_by_sage(
    response: Complex, radio: RadioSettings, min_power_ratio: float
) -> tuple[Real, Real]:
    """The estimates of the paths in ``response`` (rx, tx, lag), and their standard deviations.

    Paths are added until the next one is lost in the noise, or has less than ``min_power_ratio``
    times the power of the strongest.
    """
    profile = power(response).mean(axis=(0, 1))
    noise_power = max(float(np.median(profile)), 1e-30)
    lags = _occupied_lags(profile, noise_power, min_power_ratio)
    model = _MultipathModel(response[..., lags], lags, radio)

    estimates: Real = np.zeros((3, 0))
    gains: Complex = np.zeros(0, complex)
    residual = model.response
    while len(gains) < MAX_CLUSTER_PATHS:
        path, energy = model.strongest_path(residual)
        dynamic_range_floor = min_power_ratio * model.channel_count * power(gains).max(initial=0)
        if energy < max(_DETECTION_THRESHOLD * noise_power, dynamic_range_floor):
            break
        estimates, gains, _ = model.fit(np.column_stack([estimates, path]), steps=2)
        residual = model.response - model.predict(estimates, gains)
    if not len(gains):
        return estimates, estimates

    estimates, gains, unit_variances = model.fit(estimates, steps=3)
    residual = model.response - model.predict(estimates, gains)
    interference = _noise_and_diffuse_power(residual, lags, estimates[2], noise_power)
    return estimates, np.sqrt(unit_variances * interference)


def _occupied_lags(profile: Real, noise_power: float, min_power_ratio: float) -> Integer:
    """The lags from just before the first echo in a power delay profile to just after the last."""
    peak = profile.max()
    threshold = max(0.25 * noise_power, 0.3 * min_power_ratio * peak)
    threshold = min(threshold, peak - noise_power)  # The peak itself always passes.
    occupied = np.flatnonzero(profile - noise_power >= threshold)
    start = max(occupied[0], profile.argmax() - _MAX_LAGS // 2) - _LAG_MARGIN
    stop = min(occupied[-1] + _LAG_MARGIN + 1, start + _MAX_LAGS, len(profile))
    return np.arange(max(start, 0), stop)


def _noise_and_diffuse_power(
    residual: Complex, lags: Integer, path_lags: Real, noise_power: float
) -> Real:
    """(path,) the power of the white noise that would disturb each path as much as the residual.

    The residual above the noise near a path's delay is diffuse scatter. It arrives in beams, and
    so counts for more than white noise of the same power.
    """
    residual_profile = power(residual).mean(axis=(0, 1))
    weights = np.exp(-0.5 * (lags - path_lags[:, None]) ** 2) + 1e-12
    local_power = weights @ residual_profile / weights.sum(axis=1)
    return np.asarray(noise_power + 3 * np.maximum(local_power - noise_power, 0))


class _MultipathModel:
    """The sum of paths, fitted to one impulse response (rx, tx, lag) at the given lags."""

    def __init__(self, response: Complex, lags: Integer, radio: RadioSettings) -> None:
        self.response = np.ascontiguousarray(response)
        self.channel_count = response.shape[0] * response.shape[1]
        self._lags = lags
        self._radio = radio
        self._aoa_grid, self._rx_beams = _beamformer(radio.rx_layout)
        self._aod_grid, self._tx_beams = _beamformer(radio.tx_layout)
        aoa_step = self._aoa_grid[1] - self._aoa_grid[0]
        aod_step = self._aod_grid[1] - self._aod_grid[0]
        self._max_step = np.array([[aoa_step], [aod_step], [_MAX_LAG_STEP]])

    def strongest_path(self, residual: Complex) -> tuple[Real, float]:
        """The aoa, aod and lag of the strongest pair of beams in ``residual``, and its energy."""
        searched = np.argsort(-power(residual).sum(axis=(0, 1)))[:_SEARCHED_LAGS]
        channels = np.moveaxis(residual[..., searched], 2, 0)
        beam_power = power(self._rx_beams @ channels @ self._tx_beams.T)  # (lag, aoa, aod)
        lag_index, aoa_index, aod_index = np.unravel_index(beam_power.argmax(), beam_power.shape)

        rx_beamformed = np.tensordot(self._rx_beams[aoa_index], residual, 1)
        beamformed = self._tx_beams[aod_index] @ rx_beamformed
        coarse_lag = self._lags[searched[lag_index]]
        fine_lags = coarse_lag + np.linspace(-0.6, 0.6, 13)
        pulses = np.sinc(self._lags - fine_lags[:, None])
        energies = power(pulses @ beamformed) / self.channel_count

        path = [self._aoa_grid[aoa_index], self._aod_grid[aod_index], fine_lags[energies.argmax()]]
        return np.array(path), float(energies.max())

    def predict(self, estimates: Real, gains: Complex) -> Complex:
        """The response (rx, tx, lag) of these paths."""
        arrival, departure, pulse = (
            value.astype(np.complex64) for value, _ in self._factors(estimates)
        )
        spatial = (arrival[:, :, None] * departure[:, None]).reshape(len(gains), -1)
        temporal = pulse * gains.astype(np.complex64)[:, None]
        return np.asarray(spatial.T @ temporal).reshape(self.response.shape)

    def fit(self, estimates: Real, steps: int) -> tuple[Real, Complex, Real]:
        """Take Gauss-Newton steps, with the gains eliminated as in variable projection.

        Returns the new estimates, their gains, and their variances in noise of unit power.
        """
        count = estimates.shape[1]
        for step in range(steps + 1):
            gram, projections = self._normal_equations(estimates)
            path_gram = gram[:count, :count] + 1e-6 * np.eye(count)
            cross_gram = gram[:count, count:]
            derivative_gram = gram[count:, count:]
            solved = np.linalg.solve(path_gram, np.column_stack([projections[:count], cross_gram]))
            gains = solved[:, 0]

            # Each path's three derivatives scale with its gain.
            scale = np.tile(gains, 3)
            schur_complement = derivative_gram - cross_gram.conj().T @ solved[:, 1:]
            hessian = (scale.conj()[:, None] * schur_complement * scale).real
            hessian += np.diag(_DAMPING * np.abs(np.diag(hessian)) + 1e-20)
            if step < steps:  # The last pass only evaluates the gains and the Hessian.
                residual_projections = projections[count:] - cross_gram.conj().T @ gains
                descent = (scale.conj() * residual_projections).real
                update = np.linalg.solve(hessian, descent).reshape(3, -1)
                estimates = estimates + np.clip(update, -self._max_step, self._max_step)
        variances = np.abs(np.diag(np.linalg.inv(hessian))).reshape(3, -1) / 2
        return estimates, gains, variances

    def _normal_equations(self, estimates: Real) -> tuple[Complex, Complex]:
        """The Gram matrix of a basis, and the response's inner product with each of its vectors.

        The basis has four blocks: the paths, then their derivatives by aoa, by aod and by lag.
        """
        (rx, rx_by_aoa), (tx, tx_by_aod), (sinc, sinc_by_lag) = self._factors(estimates)
        arrival = np.concatenate([rx, rx_by_aoa, rx, rx]).conj()
        departure = np.concatenate([tx, tx, tx_by_aod, tx]).conj()
        pulse = np.concatenate([sinc, sinc, sinc, sinc_by_lag]).conj()
        gram = (arrival @ arrival.conj().T) * (departure @ departure.conj().T) * (pulse @ pulse.T)

        filtered = pulse.astype(np.complex64) @ self.response.reshape(self.channel_count, -1).T
        rx_count, tx_count, _ = self.response.shape
        channels = filtered.reshape(-1, rx_count, tx_count)
        projections = arrival[:, None] @ channels @ departure[:, :, None]
        return gram, projections[:, 0, 0]

    def _factors(self, estimates: Real) -> list[tuple[Complex, Complex]]:
        """The factors for arrival, departure and lag, each (path, element) with its derivative."""
        aoa, aod, lag = estimates
        offsets = self._lags - lag[:, None]
        sinc_by_lag = (np.sinc(offsets - 1e-4) - np.sinc(offsets + 1e-4)) / 2e-4
        return [
            _steering_and_derivative(self._radio.rx_layout, aoa),
            _steering_and_derivative(self._radio.tx_layout, aod),
            (np.sinc(offsets), sinc_by_lag),
        ]


def _beamformer(layout: Real) -> tuple[Real, Complex]:
    """A grid of angles fine enough for this aperture, and the weights (angle, antenna) for each."""
    count = int(8 * np.abs(layout).max()) + 16
    grid = np.linspace(-np.pi, np.pi, count, endpoint=False)
    return grid, steering_vectors(layout, grid).conj().astype(np.complex64)


def _steering_and_derivative(layout: Real, angles: Real) -> tuple[Complex, Complex]:
    vectors = steering_vectors(layout, angles)
    phase_by_angle = direction(angles + np.pi / 2)[:, :2] @ layout.T
    return vectors, 1j * phase_by_angle * vectors
