"""Direction-of-arrival estimation within one range-Doppler cell, for any planar MIMO array.

A direction is a pair of direction cosines (u, v): the y (left) and z (up) components of the unit
vector from the radar to the source. A source of complex amplitude A at range R gives the sample

    x = A a(u, v),    a(u, v) = exp(-j k (y u + z v) + j k q (1 - u^2) / (2 R))

in each channel, where k is the wavenumber, (y, z) is the sum of the channel's TX and RX positions,
and q = y_tx^2 + y_rx^2. The term in q is the Fresnel approximation of the wavefront's curvature.
Each of y, z and q is measured from its mean over the channels.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length, phasor, power

_FALSE_SOURCE_PROBABILITY = 1e-3  # That the stopping rule takes noise for a further source.
_MIN_RELATIVE_POWER = 10**-1.5  # A board's channel errors could explain a weaker source.
_MIN_SEPARATION = 0.75  # beamwidths. A closer pair is one extended or wideband source.
_REFINEMENT_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Sources:
    """The sources that were resolved in a batch of cells."""

    cells: Integer  # (source,) index of the cell that holds each source
    directions: Real  # (source, 2) direction cosines (left, up)
    power: Real  # (source,) in one channel


class VirtualArray:
    """The virtual array that pairs every TX with every RX.

    Samples are (cell, channel), and the RX index varies fastest along the channels. Positions
    (antenna, 3) are on the radar's axes. Positions, ranges and the wavelength are in metres.
    """

    def __init__(self, tx_positions: Real, rx_positions: Real, wavelength: float) -> None:
        wavenumber = 2 * np.pi / wavelength
        elements = (tx_positions[:, None] + rx_positions).reshape(-1, 3)[:, 1:]
        y_squared = (tx_positions[:, None, 1] ** 2 + rx_positions[:, 1] ** 2).ravel()
        self.channels = len(elements)
        # A product with these weights is faster than mean().
        self._mean_weights = np.full(self.channels, 1 / self.channels, np.complex64)
        # (channel, 2): the derivative of each channel's phase lag with respect to (u, v).
        self._jacobian = (wavenumber * (elements - elements.mean(axis=0))).astype(np.float32)
        self._jacobian_pinv = np.linalg.pinv(self._jacobian, rcond=1e-4).astype(np.float32)
        self._curvature = (wavenumber * (y_squared - y_squared.mean()) / 2).astype(np.float32)
        # The Fresnel approximation fails at shorter ranges.
        self._min_range = 4 * np.ptp(elements[:, 0]) + wavelength
        # The Cramér-Rao bound in rad^2, on boresight and at an SNR of 1 in each channel.
        self.azimuth_variance = float((self._jacobian_pinv[0] ** 2).sum() / 2)
        apertures = np.ptp(elements, axis=0) / wavelength
        self.beamwidths = 1 / (apertures + 0.5)  # (left, up), in direction cosines

        rounded = np.rint(elements / wavelength * 100)
        coincide = (rounded[:, None] == rounded).all(axis=-1)
        self.overlaps = np.argwhere(np.triu(coincide, 1)).T  # (2, pair) channels at one position
        self._max_sources = max(len(np.unique(rounded, axis=0)) // 2, 1)
        heights = rounded[:, 1]
        self._rows = [np.flatnonzero(heights == height) for height in np.unique(heights)]

        self._u_grid = _search_grid(apertures[0])
        self._v_grid = _search_grid(apertures[1])
        self._row_beams = [
            phasor(np.outer(self._jacobian[row, 0], self._u_grid)) / np.float32(np.sqrt(len(row)))
            for row in self._rows
        ]
        self._u_beams = phasor(np.outer(self._u_grid, self._jacobian[:, 0]))
        self._v_beams = phasor(np.outer(self._jacobian[:, 1], self._v_grid))

    def steering(self, directions: Real, ranges: Real) -> Complex:
        """The steering vectors (..., channel) for ``directions`` (..., 2) at ``ranges`` (...)."""
        near_field = (1 - directions[..., 0] ** 2) / np.maximum(ranges, self._min_range)
        curvature_phase = near_field.astype(np.float32)[..., None] * self._curvature
        return phasor(curvature_phase - directions.astype(np.float32) @ self._jacobian.T)

    def remove_curvature(self, samples: Complex, ranges: Real) -> Complex:
        """Remove the wavefront curvature that a source on boresight at each range would have."""
        near_field = -1 / np.maximum(ranges, self._min_range)
        return samples * phasor(near_field.astype(np.float32)[..., None] * self._curvature)

    def azimuth_power(self, samples: Complex, ranges: Real) -> tuple[Real, Real]:
        """The search grid of u, and the beamformed power (cell, u) on it."""
        return self._u_grid, self._row_power(self.remove_curvature(samples, ranges))

    def strongest(self, samples: Complex, ranges: Real) -> tuple[Real, Complex]:
        """The direction (cell, 2) and amplitude (cell,) of the best single source in each cell.

        A conventional beamformer searches a grid in u, then in v, and Gauss-Newton refines its peak.
        """
        plane_wave = self.remove_curvature(samples, ranges)
        u_index = self._row_power(plane_wave).argmax(axis=1)
        v_index = power(plane_wave * self._u_beams[u_index] @ self._v_beams).argmax(axis=1)
        directions = np.array([self._u_grid[u_index], self._v_grid[v_index]]).T
        return self._gauss_newton(samples, ranges, directions, steps=2)

    def resolve(
        self,
        samples: Complex,
        ranges: Real,
        noise: Real,
        limit: int,
        first: tuple[Real, Complex] | None = None,
    ) -> Sources:
        """Fit x = sum_i A_i a(u_i, v_i) + noise, with up to ``limit`` sources in each cell.

        The method is fast iterative interpolated beamforming (Aboutanios et al., 2017, as described
        by Woodford et al., 2023, section 5.1). It adds the strongest source in the residual, then
        refines each source with all the others subtracted. A cell keeps the largest set of sources
        that passes the stopping rule.

        ``noise`` (cell,) is the noise power in one channel. ``first`` is the result of `strongest`,
        if the caller already has it.
        """
        direction, amplitude = first or self.strongest(samples, ranges)
        limit = min(limit, self._max_sources)
        best_directions = np.zeros((len(samples), limit, 2))
        best_power = np.zeros((len(samples), limit))
        best_directions[:, 0] = direction
        best_power[:, 0] = power(amplitude)

        cells = np.arange(len(samples))
        directions = direction[:, None]
        amplitudes = amplitude[:, None]
        residual: Complex = samples - amplitude[:, None] * self.steering(direction, ranges)
        for count in range(2, limit + 1):
            # Only a residual well above the noise can hold another source.
            margin = 1 + 3 / np.sqrt(self.channels)
            floor = margin * noise[cells] + _MIN_RELATIVE_POWER * best_power[cells].max(axis=1) / 2
            active = power(residual).sum(axis=1) > self.channels * floor
            if not active.any():
                break
            cells = cells[active]
            directions, amplitudes, residual = self._add_source(
                directions[active], amplitudes[active], residual[active], ranges[cells]
            )
            passed = self._passes_stopping_rule(directions, amplitudes, residual, noise[cells])
            best_directions[cells[passed], :count] = directions[passed]
            best_power[cells[passed], :count] = power(amplitudes[passed])

        cell, source = np.nonzero(best_power)
        return Sources(cell, best_directions[cell, source], best_power[cell, source])

    def _row_power(self, plane_wave: Complex) -> Real:
        """Beamform each row of elements in u. The rows add in power, since v is not yet known."""
        rows = zip(self._rows, self._row_beams, strict=True)
        return np.asarray(sum(power(plane_wave[:, row] @ beams) for row, beams in rows))

    def _add_source(
        self, directions: Real, amplitudes: Complex, residual: Complex, ranges: Real
    ) -> tuple[Real, Complex, Complex]:
        """Add the residual's strongest source, then re-estimate each source in turn."""
        direction, amplitude = self.strongest(residual, ranges)
        directions = np.concatenate([directions, direction[:, None]], axis=1)
        amplitudes = np.concatenate([amplitudes, amplitude[:, None]], axis=1)
        echoes = amplitudes[..., None] * self.steering(directions, ranges[:, None])
        residual = residual - echoes[:, -1]
        for _ in range(_REFINEMENT_ROUNDS):
            for source in range(directions.shape[1]):
                isolated = residual + echoes[:, source]
                direction, amplitude = self._gauss_newton(
                    isolated, ranges, directions[:, source], steps=1
                )
                directions[:, source] = direction
                amplitudes[:, source] = amplitude
                echoes[:, source] = amplitude[:, None] * self.steering(direction, ranges)
                residual = isolated - echoes[:, source]
        return directions, amplitudes, residual

    def _passes_stopping_rule(
        self, directions: Real, amplitudes: Complex, residual: Complex, noise: Real
    ) -> Mask:
        """Whether each cell's weakest source passes a CFAR test against the cell's residual.

        With N channels and K sources, the residual r has d = N - 1.5 K degrees of freedom. For a
        false-alarm probability P over N beams, the test is

            N |A|^2 > d ((N / P)^(1 / d) - 1) max(|r|^2 / d, noise).

        The sources must also be far enough apart, and near enough in power, to be told apart.
        """
        count = amplitudes.shape[1]
        dof = max(self.channels - 1.5 * count, 1)
        background = np.maximum(power(residual).sum(axis=1) / dof, noise)
        threshold = dof * ((self.channels / _FALSE_SOURCE_PROBABILITY) ** (1 / dof) - 1)
        weakest = power(amplitudes).min(axis=1)
        strongest = power(amplitudes).max(axis=1)
        one, other = np.triu_indices(count, 1)
        separations = length((directions[:, one] - directions[:, other]) / self.beamwidths)
        return np.asarray(
            (self.channels * weakest > threshold * background)
            & (weakest > _MIN_RELATIVE_POWER * strongest)
            & (separations.min(axis=1) > _MIN_SEPARATION)
        )

    def _gauss_newton(
        self, samples: Complex, ranges: Real, directions: Real, steps: int
    ) -> tuple[Real, Complex]:
        """Refine one source's direction in each cell, and return it with the source's amplitude.

        With A = mean(x conj(a)), each channel's phase residual is e = Im(x conj(a) / A), and a step
        subtracts pinv(J) e from (u, v). Unlike interpolation between beams, this needs no uniform array.
        """
        max_step = (self.beamwidths / 3).astype(np.float32)
        for _ in range(steps):
            steered = samples * self.steering(directions, ranges).conj()
            amplitude = steered @ self._mean_weights[:, None]
            phase_residual = (steered * amplitude.conj()).imag / np.maximum(power(amplitude), 1e-20)
            step = phase_residual @ self._jacobian_pinv.T
            directions = directions - step.clip(-max_step, max_step)
        steered = samples * self.steering(directions, ranges).conj()
        return directions, steered @ self._mean_weights


def _search_grid(aperture: float) -> Real:
    """Direction cosines, about 2.5 to a beamwidth, for an ``aperture`` in wavelengths."""
    half = int(np.ceil(2.5 * aperture)) + 4 if aperture else 0
    return np.asarray(np.arange(-half, half + 1) / (half + 0.5), np.float32)


def unit_vectors(directions: Real) -> Real:
    """Unit vectors (..., 3) on the radar's axes, from direction cosines (..., 2).

    A direction that noise has pushed beyond 90 degrees from boresight is limited to 90 degrees.
    """
    across = directions / np.maximum(length(directions), 1)[..., None]
    forward = np.sqrt(np.maximum(1 - (across**2).sum(axis=-1, keepdims=True), 0))
    return np.concatenate([forward, across], axis=-1)
