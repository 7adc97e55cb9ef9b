"""Gives a lone, weak echo back the SNR that the two Hann windows took from it.

They cost 3.5 dB, and up to 2.8 dB more between bins. The cells round a peak still hold what was
lost, and generalised least squares for one tone sums them as an FFT without windows would.
"""

from functools import cache

import numpy as np
from scipy import special

from nlos_perception.core.arrays import Complex, Integer, Real, phasor, power
from nlos_perception.radar.dsp.cfar import Peaks
from nlos_perception.radar.dsp.spectrum import Spectrum, window

_BUDGET = (
    1 << 17
)  # samples read in a frame. A patch k cells wide gets (k + 1) / (k + 2) of the SNR.
_MAX_REACH = 31  # cells to each side
_FALSE_LEAK = 1e-3  # Chance that noise is taken for another echo's leakage.


def matched_samples(
    spectrum: Spectrum, peaks: Peaks, doppler_offsets: Real, range_offsets: Real
) -> tuple[Complex, Real]:
    """Each peak's own cell (peak, slot, rx) with less noise, and the share (peak,) of it left.

    Without windows, other echoes leak in. So the sum is kept only where it differs from the cell
    by no more than noise would (Hausman's test), and the cell stays as it is elsewhere.
    """
    own = spectrum.samples(peaks.doppler_bins, peaks.range_bins)
    loops, slots, receivers, range_bins = spectrum.cells.shape
    channels = slots * receivers
    reach = int(np.clip(np.sqrt(_BUDGET / own.size) / 2, 1, _MAX_REACH))
    height, width = min(2 * reach + 1, loops), min(2 * reach + 1, range_bins)
    below = np.full(len(peaks), height // 2)
    nearer = peaks.range_bins - np.clip(peaks.range_bins - reach, 0, range_bins - width)

    by_doppler, doppler_share = _weights(loops, height, below, doppler_offsets)
    by_range, range_share = _weights(len(spectrum.profile), width, nearer, range_offsets)
    rows = ((peaks.doppler_bins - below)[:, None] + np.arange(height)) % loops
    runs = np.lib.stride_tricks.sliding_window_view(spectrum.cells, width, axis=3)
    patches = runs[rows, :, :, (peaks.range_bins - nearer)[:, None]].reshape(len(peaks), height, -1)
    summed = (by_doppler[:, None] @ patches).reshape(-1, channels, width) @ by_range[..., None]
    summed, left = summed.reshape(own.shape), doppler_share * range_share

    allowed = special.gammainccinv(channels, _FALSE_LEAK) * (1 - left) * peaks.noise
    alone = power(own - summed).sum(axis=(1, 2)) < allowed
    return np.where(alone[:, None, None], summed, own), np.where(alone, left, 1.0)


def _weights(size: int, count: int, own: Integer, offsets: Real) -> tuple[Complex, Real]:
    """For tones ``offsets`` from the bins ``own`` of ``count`` in a row, in an FFT of ``size``: the
    weights (tone, bin) that give that bin's signal with the least noise, and that noise's share."""
    analysis, fit = _bins(size, count)
    tones = phasor(np.outer(own + offsets, 2 * np.pi / size * np.arange(size)))
    responses, weights = tones @ analysis, (tones @ fit).conj()
    gains = (weights * responses).sum(axis=1).real
    signal = responses[np.arange(len(own)), own]
    return weights * (signal / gains)[:, None], power(signal) / gains


@cache
def _bins(size: int, count: int) -> tuple[Complex, Complex]:
    """The windowed DFT (sample, bin), and the same over the covariance of its bins' noise."""
    turns = np.outer(np.arange(size), np.arange(count)) / size
    analysis = window(size)[:, None] * np.exp(-2j * np.pi * turns)
    return analysis.astype(np.complex64), np.linalg.pinv(analysis).conj().T.astype(np.complex64)
