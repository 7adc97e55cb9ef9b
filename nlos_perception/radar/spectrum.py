"""Range and Doppler FFTs."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Integer, Real, phasor
from nlos_perception.radar.hardware import Radar

MIN_WINDOWED = 4  # Fewer samples than this have no sidelobes worth a window's loss.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Doppler bins are in FFT order: bin 0 is at rest, and the last one is slowly approaching."""

    cells: Complex  # (doppler, slot, rx, range)
    power: Real  # (doppler, range), the mean over all channels
    profile: Real  # (sample,) mean power over the whole range FFT, with any image band

    def samples(self, doppler_bins: Integer, range_bins: Integer) -> Complex:
        """(cell, slot, rx)."""
        return self.cells[doppler_bins, :, :, range_bins]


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
        self._doppler_window = window(chirp.loops)
        taper = np.outer(self._doppler_window, window(chirp.samples))
        self._taper = np.repeat(taper, 2, axis=1)[:, None, None, :]  # For real and imaginary parts.
        self._alignment = None
        if range_offsets.any():
            sweep = radar.frequencies - chirp.centre_frequency
            self._alignment = phasor(-4 * np.pi / LIGHT_SPEED * range_offsets[..., None] * sweep)

    def __call__(self, cube: Complex) -> Spectrum:
        """Transform a complex64 cube (loop, slot, rx, sample) in place."""
        if self._remove_static:
            # Weighted as the FFT will weigh it, so that the zero-Doppler bin empties exactly.
            weights = self._doppler_window / self._doppler_window.sum()
            cube -= np.tensordot(weights, cube, 1)
        if self._alignment is not None:
            cube *= self._alignment
        parts = cube.view(np.float32)
        parts *= self._taper
        cells = scipy.fft.fft2(cube, axes=(3, 0), overwrite_x=True)

        parts = cells.view(np.float32)
        squares = np.einsum("dsrn,dsrn->dn", parts, parts)
        channels = cube.shape[1] * cube.shape[2]
        power = (squares[:, 0::2] + squares[:, 1::2]) / channels
        kept = slice(self._range_bins)
        return Spectrum(cells[..., kept], power[:, kept], power.mean(axis=0))
