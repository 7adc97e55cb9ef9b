"""Numba kernels for the steps that touch every sample of a frame. They are optional.

The two FFTs take most of a frame's time. scipy's FFTs use narrow SIMD registers and make several
passes through memory. Here one channel stays in cache, and every butterfly runs along whole rows.
"""

from functools import partial
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Complex, Integer, Real

F = TypeVar("F")


def _compiled(function: F) -> F:
    compile_with = partial(numba.njit, fastmath=True, nogil=True, error_model="numpy")
    try:
        return cast("F", compile_with(cache=True)(function))
    except RuntimeError:  # No folder for the cache can be written, so each start compiles anew.
        return cast("F", compile_with(cache=False)(function))


@_compiled
def decode_two_lane(words: NDArray[np.int16], parts: NDArray[np.float32], q_first: bool) -> None:
    """Reorder the words I0 I1 Q0 Q1 into the floats I0 Q0 I1 Q1, reading two words at a time."""
    word_pairs = words.view(np.int32)
    for n in range(len(word_pairs) // 2):
        first, second = word_pairs[2 * n], word_pairs[2 * n + 1]
        i, q = (second, first) if q_first else (first, second)
        parts[4 * n], parts[4 * n + 1] = np.int16(i), np.int16(q)
        parts[4 * n + 2], parts[4 * n + 3] = np.int16(i >> 16), np.int16(q >> 16)


class CompiledTransform:
    """The range and Doppler FFTs, for loops and samples that are powers of two."""

    def __init__(
        self, shape: tuple[int, int, int, int], taper: Complex, doppler_window: Real
    ) -> None:
        """``taper`` (slot, rx, sample) is the range window times each channel's range alignment."""
        self._shape = shape
        loops, slots, receivers, samples = shape
        flat = taper.reshape(slots * receivers, samples)
        self._taper_real = np.ascontiguousarray(flat.real)
        self._taper_imag = np.ascontiguousarray(flat.imag)
        self._doppler_window = doppler_window
        self._loop_plan = _plan(loops)
        self._sample_plan = _plan(samples)
        self._cells = np.empty((slots * receivers, samples, loops), np.complex64)

    def __call__(self, cube: Complex) -> tuple[Complex, Real]:
        """The cells (doppler, slot, rx, range), and their power summed over the channels."""
        loops, slots, receivers, samples = self._shape
        parts = cube.view(np.float32).reshape(loops, slots * receivers, -1)
        power = _transform(
            parts,
            self._taper_real,
            self._taper_imag,
            self._doppler_window,
            self._loop_plan,
            self._sample_plan,
            self._cells.view(np.float32),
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
    """Window each channel, then take its Doppler FFT and its range FFT.

    ``parts`` (loop, channel, 2 x sample) and ``cells`` (channel, range, 2 x doppler) interleave real
    and imaginary parts. This fills ``cells``, and returns the summed power (range, doppler).
    """
    loop_order, loop_twiddles = loop_plan
    sample_order, sample_twiddles = sample_plan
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
    """Transpose ``source``, writing its column n to row ``order[n]`` of ``target``.

    Four rows at a time are interleaved, which vectorises, and are then moved as items of 16 bytes.
    """
    interleaved = np.empty(4 * len(order), np.float32)
    source_quads = interleaved.view(np.complex128)
    target_quads = target.view(np.complex128)
    for block in range(len(source) // 4):
        row = 4 * block
        a, b, c, d = source[row], source[row + 1], source[row + 2], source[row + 3]
        for n in range(len(order)):
            interleaved[4 * n], interleaved[4 * n + 1] = a[n], b[n]
            interleaved[4 * n + 2], interleaved[4 * n + 3] = c[n], d[n]
        for n in range(len(order)):
            target_quads[order[n], block] = source_quads[n]


@_compiled
def _fft_columns(real: Real, imag: Real, width: int, twiddles: Complex) -> None:
    """An in-place decimation-in-time FFT of each column. The rows start in bit-reversed order.

    Memory bandwidth limits the speed, so each pass does two stages at once (radix 4). If the number
    of stages is odd, a radix-2 pass comes last.
    """
    size = len(real)
    span = 1
    while 4 * span <= size:
        for start in range(0, size, 4 * span):
            for offset in range(span):
                twiddle_index = offset * (size // (4 * span))
                u = twiddles[2 * twiddle_index]
                v = twiddles[twiddle_index]
                w = twiddles[3 * twiddle_index]
                i, step = np.uint64(start + offset), np.uint64(span)
                j, k, m = i + step, i + step + step, i + step + step + step
                for n in range(np.uint64(width)):
                    a = np.complex64(complex(real[i, n], imag[i, n]))
                    b = np.complex64(complex(real[j, n], imag[j, n])) * u
                    c = np.complex64(complex(real[k, n], imag[k, n])) * v
                    d = np.complex64(complex(real[m, n], imag[m, n])) * w
                    a, b, c, d = a + b, a - b, c + d, c - d
                    real[i, n], imag[i, n] = a.real + c.real, a.imag + c.imag
                    real[j, n], imag[j, n] = b.real + d.imag, b.imag - d.real
                    real[k, n], imag[k, n] = a.real - c.real, a.imag - c.imag
                    real[m, n], imag[m, n] = b.real - d.imag, b.imag + d.real
        span *= 4
    for offset in range(size - span):
        i, j, u = np.uint64(offset), np.uint64(offset + span), twiddles[offset]
        for n in range(np.uint64(width)):
            a = np.complex64(complex(real[i, n], imag[i, n]))
            b = np.complex64(complex(real[j, n], imag[j, n])) * u
            real[i, n], imag[i, n] = a.real + b.real, a.imag + b.imag
            real[j, n], imag[j, n] = a.real - b.real, a.imag - b.imag
