"""The range and Doppler FFTs as one compiled kernel, used when Numba is installed.

The two FFTs are most of a frame's time. scipy's use narrow registers and make several trips
through memory; here one channel stays in cache, and every butterfly runs along whole rows.
"""

from typing import TypeVar, cast

import numba
import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real

F = TypeVar("F")


def _compiled(function: F) -> F:
    return cast(
        "F", numba.njit(cache=True, fastmath=True, nogil=True, error_model="numpy")(function)
    )


class CompiledTransform:
    """For loops and samples that are powers of two."""

    def __init__(
        self, shape: tuple[int, int, int, int], taper: Complex, doppler_window: Real
    ) -> None:
        loops, slots, receivers, samples = self._shape = shape
        flat = taper.reshape(slots * receivers, samples)
        self._windows: tuple[Real, Real, Real] = (
            np.ascontiguousarray(flat.real),
            np.ascontiguousarray(flat.imag),
            doppler_window,
        )
        self._loop_plan, self._sample_plan = _plan(loops), _plan(samples)
        self._cells = np.empty((slots * receivers, samples, loops), np.complex64)

    def __call__(self, cube: Complex) -> tuple[Complex, Real]:
        """The cells (doppler, slot, rx, range), and their power summed over the channels."""
        loops, slots, receivers, samples = self._shape
        parts = cube.view(np.float32).reshape(loops, slots * receivers, -1)
        power = _transform(
            parts, *self._windows, self._loop_plan, self._sample_plan, self._cells.view(np.float32)
        )
        cells = self._cells.reshape(slots, receivers, samples, loops).transpose(3, 0, 1, 2)
        return cells, np.ascontiguousarray(power.T)


def _plan(size: int) -> tuple[Integer, Complex]:
    """The bit-reversed order, and the twiddle factors."""
    bits = size.bit_length() - 1
    order = np.array([int(f"{index:0{bits}b}"[::-1], 2) for index in range(size)])
    return order, np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@_compiled
def _transform(
    parts: Real,
    taper_real: Real,
    taper_imag: Real,
    doppler_window: Real,
    loop_plan: tuple[Integer, Complex],
    sample_plan: tuple[Integer, Complex],
    cells: Real,
) -> Real:
    (loop_order, loop_twiddles), (sample_order, sample_twiddles) = loop_plan, sample_plan
    loops, samples = len(loop_order), len(sample_order)
    # Rows are padded, or those a power of two apart would evict each other from the cache.
    by_loop = np.empty((2, loops, samples + 16), np.float32)
    by_sample = np.empty((2, samples, loops + 16), np.float32)
    power = np.zeros((samples, loops), np.float32)
    for channel in range(len(cells)):
        cos, sin = taper_real[channel], taper_imag[channel]
        for loop in range(loops):
            chirp, weight = parts[loop, channel], doppler_window[loop]
            real, imag = by_loop[0, loop_order[loop]], by_loop[1, loop_order[loop]]
            for n in range(samples):
                real[n] = weight * (chirp[2 * n] * cos[n] - chirp[2 * n + 1] * sin[n])
                imag[n] = weight * (chirp[2 * n] * sin[n] + chirp[2 * n + 1] * cos[n])
        _fft_columns(by_loop[0], by_loop[1], samples, loop_twiddles)
        _transpose(by_loop[0], by_sample[0], sample_order)
        _transpose(by_loop[1], by_sample[1], sample_order)
        _fft_columns(by_sample[0], by_sample[1], loops, sample_twiddles)
        for sample in range(samples):
            real, imag = by_sample[0, sample], by_sample[1, sample]
            row, total = cells[channel, sample], power[sample]
            for n in range(loops):
                row[2 * n], row[2 * n + 1] = real[n], imag[n]
                total[n] += real[n] * real[n] + imag[n] * imag[n]
    return power


@_compiled
def _transpose(source: Real, target: Real, order: Integer) -> None:
    """Four columns at a time, so that each cache line is read a quarter as often."""
    for column in range(0, len(order), 4):
        a, b = target[order[column]], target[order[column + 1]]
        c, d = target[order[column + 2]], target[order[column + 3]]
        for n in range(len(source)):
            row = source[n]
            a[n], b[n], c[n], d[n] = row[column], row[column + 1], row[column + 2], row[column + 3]


@_compiled
def _fft_columns(real: Real, imag: Real, width: int, twiddles: Complex) -> None:
    """Decimation in time down the columns, whose rows are in bit-reversed order."""
    size, half = len(real), 1
    while half < size:
        for start in range(0, size, 2 * half):
            for offset in range(half):
                twiddle = twiddles[offset * (size // (2 * half))]
                cos, sin = twiddle.real, twiddle.imag
                upper, lower = np.uint64(start + offset), np.uint64(start + offset + half)
                for n in range(np.uint64(width)):
                    a, b, c, d = real[upper, n], imag[upper, n], real[lower, n], imag[lower, n]
                    x, y = c * cos - d * sin, c * sin + d * cos
                    real[upper, n], imag[upper, n] = a + x, b + y
                    real[lower, n], imag[lower, n] = a - x, b - y
        half *= 2
