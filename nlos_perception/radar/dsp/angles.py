"""Directions of the sources in one range-Doppler cell, for any planar MIMO array.

A direction is (left, up): the y and z parts of the unit vector from the radar to the source.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length, phasor, power

_FALSE_SOURCE = 1e-3  # Chance that the stopping rule takes noise for a further source.
_DYNAMIC_RANGE = 10**-1.5  # A weaker source than this is within a board's channel errors.
_RESOLVABLE = 0.75  # beamwidths. Closer pairs are one extended or wideband source.


@dataclass(frozen=True, eq=False)
class Sources:
    cells: Integer  # (source,) the cell that each was found in
    directions: Real  # (source, 2)
    power: Real  # (source,) in one channel


class VirtualArray:
    """Every TX paired with every RX. Samples are (cell, channel), channels running RX fastest."""

    def __init__(self, tx_positions: Real, rx_positions: Real, wavelength: float) -> None:
        wavenumber = 2 * np.pi / wavelength
        elements = (tx_positions[:, None] + rx_positions).reshape(-1, 3)[:, 1:]
        squares = (tx_positions[:, None, 1] ** 2 + rx_positions[:, 1] ** 2).ravel()
        self.channels = len(elements)
        self._mean = np.full(self.channels, 1 / self.channels, np.complex64)  # Faster than mean().
        self._slopes = (wavenumber * (elements - elements.mean(axis=0))).astype(np.float32)
        self._curvature = (wavenumber * (squares - squares.mean()) / 2).astype(np.float32)
        self._nearest = 4 * np.ptp(elements[:, 0]) + wavelength  # Fresnel's expansion ends here.
        self._projection = np.linalg.pinv(self._slopes, rcond=1e-4).astype(np.float32)
        # rad^2 straight ahead, at an SNR of 1 in each channel: the Cramér-Rao bound.
        self.azimuth_variance = float((self._projection[0] ** 2).sum() / 2)
        spans = np.ptp(elements, axis=0) / wavelength
        self.beamwidths = 1 / (spans + 0.5)  # (left, up)

        places = np.rint(elements / wavelength * 100)
        same = (places[:, None] == places).all(axis=-1)
        self.overlaps = np.argwhere(np.triu(same, 1)).T  # (2, pair) channels at one position
        self._max_sources = max(len(np.unique(places, axis=0)) // 2, 1)
        self._rows = [np.flatnonzero(places[:, 1] == level) for level in np.unique(places[:, 1])]
        self._lefts, self._ups = (_grid(span) for span in spans)
        self._row_beams = [
            phasor(np.outer(self._slopes[row, 0], self._lefts)) / np.float32(np.sqrt(len(row)))
            for row in self._rows
        ]
        self._left_beams = phasor(np.outer(self._lefts, self._slopes[:, 0]))
        self._up_beams = phasor(np.outer(self._slopes[:, 1], self._ups))

    def steering(self, directions: Real, ranges: Real) -> Complex:
        """The samples (..., channel) of unit sources, their wavefronts curved by their range."""
        bend = (1 - directions[..., 0] ** 2) / np.maximum(ranges, self._nearest)
        phase = bend.astype(np.float32)[..., None] * self._curvature
        return phasor(phase - directions.astype(np.float32) @ self._slopes.T)

    def flatten(self, samples: Complex, ranges: Real) -> Complex:
        """Remove the curvature that a source straight ahead at each range would have."""
        bend = -1 / np.maximum(ranges, self._nearest)
        return samples * phasor(bend.astype(np.float32)[..., None] * self._curvature)

    def azimuth_power(self, samples: Complex, ranges: Real) -> tuple[Real, Real]:
        """The grid of directions to the left, and the power (cell, direction) from each."""
        return self._lefts, self._row_power(self.flatten(samples, ranges))

    def strongest(self, samples: Complex, ranges: Real) -> tuple[Real, Complex]:
        """The direction (cell, 2) and amplitude (cell,) of the best single source in each cell."""
        flat = self.flatten(samples, ranges)
        left = self._row_power(flat).argmax(axis=1)
        up = power(flat * self._left_beams[left] @ self._up_beams).argmax(axis=1)
        directions = np.array([self._lefts[left], self._ups[up]]).T
        return self._interpolate(samples, ranges, directions, steps=2)

    def resolve(
        self,
        samples: Complex,
        ranges: Real,
        noise: Real,
        limit: int,
        first: tuple[Real, Complex] | None = None,
    ) -> Sources:
        """Up to ``limit`` sources in each cell. ``first`` is `strongest`'s result, if at hand.

        This is fast iterative interpolated beamforming (Aboutanios et al.): add the strongest beam
        of the residual, then refine each source with the leakage of the others taken out. A cell
        keeps the largest set whose weakest source passes Metasight's stopping rule (section 5.1).
        """
        direction, amplitude = first or self.strongest(samples, ranges)
        limit = min(limit, self._max_sources)
        best_directions = np.zeros((len(samples), limit, 2))
        best_power = np.zeros((len(samples), limit))
        best_directions[:, 0], best_power[:, 0] = direction, power(amplitude)

        cells = np.arange(len(samples))
        directions, amplitudes = direction[:, None], amplitude[:, None]
        residual: Complex = samples - amplitude[:, None] * self.steering(direction, ranges)
        for count in range(2, limit + 1):
            # Only a residual well above the noise can hold another source.
            margin = 1 + 3 / np.sqrt(self.channels)
            floor = margin * noise[cells] + _DYNAMIC_RANGE * best_power[cells].max(axis=1) / 2
            open_ = power(residual).sum(axis=1) > self.channels * floor
            if not open_.any():
                break
            cells = cells[open_]
            directions, amplitudes, residual = self._add_source(
                directions[open_], amplitudes[open_], residual[open_], ranges[cells]
            )
            passed = self._all_stand_out(directions, amplitudes, residual, noise[cells])
            best_directions[cells[passed], :count] = directions[passed]
            best_power[cells[passed], :count] = power(amplitudes[passed])

        cell, source = np.nonzero(best_power)
        return Sources(cell, best_directions[cell, source], best_power[cell, source])

    def _row_power(self, flat: Complex) -> Real:
        """Rows at different heights add in power, since the elevation is not yet known."""
        rows = zip(self._rows, self._row_beams, strict=True)
        return np.asarray(sum(power(flat[:, row] @ beams) for row, beams in rows))

    def _add_source(
        self, directions: Real, amplitudes: Complex, residual: Complex, ranges: Real
    ) -> tuple[Real, Complex, Complex]:
        direction, amplitude = self.strongest(residual, ranges)
        directions = np.concatenate([directions, direction[:, None]], axis=1)
        amplitudes = np.concatenate([amplitudes, amplitude[:, None]], axis=1)
        echoes = amplitudes[..., None] * self.steering(directions, ranges[:, None])
        residual = residual - echoes[:, -1]
        for source in list(range(directions.shape[1])) * 4:
            alone = residual + echoes[:, source]
            direction, amplitude = self._interpolate(alone, ranges, directions[:, source], steps=1)
            directions[:, source], amplitudes[:, source] = direction, amplitude
            echoes[:, source] = amplitude[:, None] * self.steering(direction, ranges)
            residual = alone - echoes[:, source]
        return directions, amplitudes, residual

    def _all_stand_out(
        self, directions: Real, amplitudes: Complex, residual: Complex, noise: Real
    ) -> Mask:
        """Whether a cell's weakest source exceeds a CFAR threshold on what remains of the cell."""
        count = amplitudes.shape[1]
        freedom = max(self.channels - 1.5 * count, 1)
        background = np.maximum(power(residual).sum(axis=1) / freedom, noise)
        threshold = freedom * ((self.channels / _FALSE_SOURCE) ** (1 / freedom) - 1)
        weakest, strongest = power(amplitudes).min(axis=1), power(amplitudes).max(axis=1)
        one, other = np.triu_indices(count, 1)
        gaps = length((directions[:, one] - directions[:, other]) / self.beamwidths)
        return np.asarray(
            (self.channels * weakest > threshold * background)
            & (weakest > _DYNAMIC_RANGE * strongest)
            & (gaps.min(axis=1) > _RESOLVABLE)
        )

    def _interpolate(
        self, samples: Complex, ranges: Real, directions: Real, steps: int
    ) -> tuple[Real, Complex]:
        """Climb to the top of the beam by Gauss-Newton, which needs no uniform array."""
        reach = (self.beamwidths / 3).astype(np.float32)
        for _ in range(steps):
            focused = samples * self.steering(directions, ranges).conj()
            amplitude = focused @ self._mean[:, None]
            tilt = (focused * amplitude.conj()).imag / np.maximum(power(amplitude), 1e-20)
            directions = directions - (tilt @ self._projection.T).clip(-reach, reach)
        return directions, (samples * self.steering(directions, ranges).conj()) @ self._mean


def _grid(span: float) -> Real:
    """Direction cosines at 2.5 points to the beamwidth of an aperture ``span`` wavelengths wide."""
    half = int(np.ceil(2.5 * span)) + 4 if span else 0
    return np.asarray(np.arange(-half, half + 1) / (half + 0.5), np.float32)


def unit_vectors(directions: Real) -> Real:
    """(..., 3) on the radar's axes. A direction that noise pushed past 90 degrees stops there."""
    across = directions / np.maximum(length(directions), 1)[..., None]
    forward = np.sqrt(np.maximum(1 - (across**2).sum(axis=-1, keepdims=True), 0))
    return np.concatenate([forward, across], axis=-1)
