"""Range and Doppler FFTs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Integer, Real, phasor
from nlos_perception.radar.devices.hardware import Radar

WORTH_COMPILING = 1 << 18  # samples in a frame. Smaller frames do not use the Numba kernels.
MIN_WINDOWED = 4  # Fewer samples than this have no sidelobes worth a window's loss.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The range-Doppler spectrum of one frame.

    Doppler bins are in FFT order: bin 0 is at rest, and the last one is slowly approaching.
    """

    cells: Complex  # (doppler, slot, rx, range)
    power: Real  # (doppler, range), the mean over all channels
    # (sample,) mean power over the whole range FFT, including any image band and static clutter
    profile: Real

    def samples(self, doppler_bins: Integer, range_bins: Integer) -> Complex:
        """The antenna samples (cell, slot, rx) of the given cells."""
        return self.cells[doppler_bins, :, :, range_bins]


@cache
def window(size: int) -> Real:
    """Hann, symmetric and without zero end points, scaled to leave the noise power unchanged."""
    shape = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    if size < MIN_WINDOWED:
        shape = np.ones(size)
    return np.asarray(shape / np.linalg.norm(shape), np.float32)


def signed_bins(bins: Integer, size: int) -> Integer:
    """FFT indices as negative and positive frequencies."""
    return np.asarray((bins + size // 2) % size - size // 2)


class RangeDoppler:
    """Turns sample cubes into spectra, lining up channels that differ by ``range_offsets``."""

    def __init__(self, radar: Radar, range_offsets: Real, *, remove_static: bool = False) -> None:
        """``range_offsets`` is (slot, rx), in metres."""
        chirp = radar.chirp
        self._range_bins = chirp.range_bins
        self._remove_static = remove_static
        sweep = radar.frequencies - chirp.centre_frequency
        alignment = phasor(-4 * np.pi / LIGHT_SPEED * range_offsets[..., None] * sweep)
        self._alignment = alignment if range_offsets.any() else None
        taper = np.outer(window(chirp.loops), window(chirp.samples))
        self._taper = np.repeat(taper, 2, axis=1)[:, None, None]  # For real and imaginary parts.
        self._transform: Callable[[Complex], tuple[Complex, Real]] = self._by_scipy
        powers_of_two = chirp.loops.bit_count() == chirp.samples.bit_count() == 1
        if powers_of_two and chirp.loops >= 32 and np.prod(radar.shape) >= WORTH_COMPILING:
            with suppress(ImportError):
                from nlos_perception.radar.dsp.kernels import CompiledTransform

                range_taper = alignment * window(chirp.samples)
                self._transform = CompiledTransform(radar.shape, range_taper, window(chirp.loops))

    def __call__(self, cube: Complex) -> Spectrum:
        """Transform a contiguous complex64 cube (loop, slot, rx, sample), which may be overwritten."""
        loops, slots, receivers, _ = cube.shape
        static_profile: Real | float = 0.0
        if self._remove_static:
            # Weighted as the FFT will weigh it, so that the zero-Doppler bin empties exactly.
            static = np.tensordot(window(loops) / window(loops).sum(), cube, 1)
            cube -= static
            static_spectrum = scipy.fft.fft(static * window(cube.shape[-1]))
            static_profile = (np.abs(static_spectrum) ** 2).mean(axis=(0, 1))
        cells, power = self._transform(cube)
        power /= slots * receivers
        kept = slice(self._range_bins)
        profile = power.sum(axis=0) / loops + static_profile
        return Spectrum(cells[..., kept], power[:, kept], profile)

    def _by_scipy(self, cube: Complex) -> tuple[Complex, Real]:
        if self._alignment is not None:
            cube *= self._alignment
        parts = cube.view(np.float32)
        parts *= self._taper
        cells = scipy.fft.fft2(cube, axes=(3, 0), overwrite_x=True)
        parts = cells.view(np.float32)
        squares = np.einsum("dsrn,dsrn->dn", parts, parts)
        return cells, squares[:, 0::2] + squares[:, 1::2]
