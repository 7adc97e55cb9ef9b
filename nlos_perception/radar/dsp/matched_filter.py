"""A matched filter that recovers the SNR that the two Hann windows take from a weak, isolated echo.

The windows cost 3.5 dB, and up to 2.8 dB more for an echo between bins. The cells around the peak
still hold what was lost. If y is those cells, h is a unit tone's response in them, and C is the
covariance of their noise, the generalised least-squares estimate of the tone's amplitude is

    A = h^H C^-1 y / (h^H C^-1 h).

This approaches the SNR of an FFT without windows. It is applied along Doppler, then along range.
"""

from functools import cache

import numpy as np
from scipy import special

from nlos_perception.core.arrays import Complex, Integer, Real, phasor, power
from nlos_perception.radar.dsp.cfar import Peaks
from nlos_perception.radar.dsp.spectrum import Spectrum, window

# The samples to read in a frame. A patch k cells wide reaches (k + 1) / (k + 2) of the full SNR.
_SAMPLE_BUDGET = 1 << 17
_MAX_HALF_WIDTH = 31  # cells
_FALSE_LEAKAGE_PROBABILITY = 1e-3  # That noise is taken for another echo's leakage.


def matched_samples(
    spectrum: Spectrum, peaks: Peaks, doppler_offsets: Real, range_offsets: Real
) -> tuple[Complex, Real]:
    """Each peak's samples (peak, slot, rx) with less noise, and the fraction (peak,) of noise left.

    The offsets (peak,) are those of each echo from the centre of its cell, in bins.

    Undoing the windows lets other echoes leak in. The filter's output is therefore used only where
    it differs from the peak's cell by no more than noise would (a Hausman test). Elsewhere the cell
    is returned as it is.
    """
    windowed = spectrum.samples(peaks.doppler_bins, peaks.range_bins)
    loops, slots, receivers, range_bins = spectrum.cells.shape
    channels = slots * receivers

    # A patch of cells around each peak. It wraps in Doppler, and is shifted to fit in range.
    half_width = int(np.clip(np.sqrt(_SAMPLE_BUDGET / windowed.size) / 2, 1, _MAX_HALF_WIDTH))
    height = min(2 * half_width + 1, loops)
    width = min(2 * half_width + 1, range_bins)
    first_doppler_bins = peaks.doppler_bins - height // 2
    first_range_bins = np.clip(peaks.range_bins - half_width, 0, range_bins - width)
    rows = (first_doppler_bins[:, None] + np.arange(height)) % loops
    range_runs = np.lib.stride_tricks.sliding_window_view(spectrum.cells, width, axis=3)
    patches = range_runs[rows, :, :, first_range_bins[:, None]].reshape(len(peaks), height, -1)

    doppler_weights, doppler_noise = _least_squares_weights(
        loops, height, peaks.doppler_bins - first_doppler_bins, doppler_offsets
    )
    range_weights, range_noise = _least_squares_weights(
        len(spectrum.profile), width, peaks.range_bins - first_range_bins, range_offsets
    )
    along_range = (doppler_weights[:, None] @ patches).reshape(-1, channels, width)
    filtered = (along_range @ range_weights[..., None]).reshape(windowed.shape)
    noise_fraction = doppler_noise * range_noise

    quantile = special.gammainccinv(channels, _FALSE_LEAKAGE_PROBABILITY)
    threshold = quantile * (1 - noise_fraction) * peaks.noise
    isolated = power(windowed - filtered).sum(axis=(1, 2)) < threshold
    samples = np.where(isolated[:, None, None], filtered, windowed)
    return samples, np.where(isolated, noise_fraction, 1.0)


def _least_squares_weights(
    fft_size: int, patch_size: int, peak_bins: Integer, offsets: Real
) -> tuple[Complex, Real]:
    """The filter's weights (peak, bin) along one axis, and the fraction (peak,) of noise they pass.

    ``peak_bins`` count from the start of the patch. The weights are scaled so that the signal
    comes out as it is in the peak's own bin.
    """
    dft, weighted_dft = _windowed_dft(fft_size, patch_size)
    tones = phasor(np.outer(peak_bins + offsets, 2 * np.pi / fft_size * np.arange(fft_size)))
    responses = tones @ dft  # h
    weights = (tones @ weighted_dft).conj()  # h^H C^-1
    gains = (weights * responses).sum(axis=1).real  # h^H C^-1 h
    peak_response = responses[np.arange(len(peak_bins)), peak_bins]
    return weights * (peak_response / gains)[:, None], power(peak_response) / gains


@cache
def _windowed_dft(fft_size: int, patch_size: int) -> tuple[Complex, Complex]:
    """The first columns D (sample, bin) of the windowed DFT, and D (D^H D)^-1.

    D^H D is the conjugate of the covariance that white noise has in those bins.
    """
    cycles = np.outer(np.arange(fft_size), np.arange(patch_size)) / fft_size
    dft = window(fft_size)[:, None] * np.exp(-2j * np.pi * cycles)
    return dft.astype(np.complex64), np.linalg.pinv(dft).conj().T.astype(np.complex64)
