"""Constant false-alarm rate (CFAR) detection of the peaks in a range-Doppler map."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import ndimage, special

from nlos_perception.core.arrays import Integer, Mask, Real
from nlos_perception.radar.dsp.spectrum import MIN_WINDOWED

_TRAINING_CELLS = 128
_MAX_TRAINING_REACH = 32  # range bins to each side; the floor is not flat over more
_CENSORED = 1e-3  # Training cells rarer than this under noise are taken for targets.
_CELLS_PER_LOOK = 1.94  # A Hann window correlates neighbours: 1 + 2 (4/9 + 1/36) act as one.
_QUANTISATION_NOISE = 1 / 12


@dataclass(frozen=True, eq=False)
class Peaks:
    """Local maxima, strongest first."""

    doppler_bins: Integer
    range_bins: Integer
    power: Real
    noise: Real

    def __len__(self) -> int:
        return len(self.power)

    def __getitem__(self, kept: Mask | slice) -> "Peaks":
        return Peaks(
            self.doppler_bins[kept], self.range_bins[kept], self.power[kept], self.noise[kept]
        )


class Cfar:
    """Censored cell-averaging CFAR on a map (doppler, range) of mean power over ``channels``.

    A range bin's training cells are all the Doppler bins of it and its neighbours. Targets among
    them are found against the median and left out, so that close targets do not mask each other.
    """

    def __init__(self, shape: tuple[int, int], channels: int) -> None:
        loops, range_bins = shape
        reach = min(_TRAINING_CELLS // (2 * loops), _MAX_TRAINING_REACH, (range_bins - 1) // 2)
        self._width = 2 * reach + 1
        self._channels = channels
        doppler_looks = loops / _CELLS_PER_LOOK if loops >= MIN_WINDOWED else loops
        self._looks = doppler_looks * max(self._width / _CELLS_PER_LOOK, 1)
        # Windows make noise cross the threshold in clumps, each of which gives one peak. The share
        # of crossings that are peaks is a fit to simulated noise.
        share = max(0.85 - 0.75 / np.sqrt(channels), 0.35)
        self._peak_share = share if loops >= MIN_WINDOWED else np.sqrt(share)
        # Noise averaged over n channels is Gamma(n) / n.
        self._median = special.gammainccinv(channels, 0.5) / channels
        self._censor = self.threshold(_CENSORED)

    def threshold(self, false_alarm: float) -> float:
        """The ratio of power to estimated noise that noise exceeds this often: an F quantile."""
        return _f_quantile(false_alarm, self._channels, self._looks)

    def noise(self, power: Real) -> Real:
        """The noise power (range,) of one channel."""
        # Neighbouring Doppler bins repeat each other, so a rough median needs only some.
        stride = max(len(power) // 32, 1)
        ranked = np.sort(power[::stride].T, axis=1)
        size = ranked.shape[1]
        median = (ranked[:, (size - 1) // 2] + ranked[:, size // 2]) / 2
        if self._width > 1:
            median = ndimage.median_filter(median, self._width, mode="mirror")
        rough = median / self._median
        quiet = (power <= (self._censor * rough).astype(power.dtype)).astype(power.dtype)
        sums = np.array([np.einsum("dr,dr->r", power, quiet), quiet.sum(axis=0)], float)
        if self._width > 1:
            sums = ndimage.uniform_filter1d(sums, self._width, mode="mirror")
        total, count = sums
        mean = np.divide(total, count, out=rough.astype(float), where=count > 1e-9)
        return np.asarray(np.maximum(mean, _QUANTISATION_NOISE))

    def peaks(self, power: Real, noise: Real, false_alarm: float, limit: int) -> Peaks:
        """At most ``limit`` peaks that neither noise nor a stronger peak's leakage explains."""
        threshold = self.threshold(false_alarm / self._peak_share)
        above = np.flatnonzero(power > (threshold * noise).astype(power.dtype))
        doppler, ranges = np.divmod(above, power.shape[1])
        steps = np.arange(-1, 2)[:, None]
        rows = (doppler + steps) % power.shape[0]
        columns = (ranges + steps) % power.shape[1]
        around = power[rows[:, None], columns]  # (3, 3, cell)
        heights = around[1, 1]
        tops = np.flatnonzero(heights >= around.max(axis=(0, 1)))
        tops = tops[np.argsort(-heights[tops], kind="stable")][:limit]
        found = Peaks(doppler[tops], ranges[tops], heights[tops], noise[ranges[tops]])
        return found[found.power > threshold * found.noise + _leakage(found, power.shape)]


@lru_cache
def _f_quantile(chance: float, channels: int, looks: float) -> float:
    # The cell under test is itself censored whenever it matters, so it is independent of the looks.
    share = 1 - special.betaincinv(channels * looks, channels, chance)
    return float(share / (1 - share) * looks)


def _leakage(peaks: Peaks, shape: tuple[int, ...]) -> Real:
    """The most power that each peak can owe to the window's sidelobes of the stronger ones."""
    rank = np.arange(len(peaks))
    coupling = (rank[:, None] > rank).astype(np.float32)
    for bins, size in zip((peaks.doppler_bins, peaks.range_bins), shape, strict=True):
        coupling *= _sidelobes(size)[bins[:, None] - bins]
    return np.asarray(coupling @ peaks.power)


@cache
def _sidelobes(size: int) -> Real:
    """An upper bound on the Hann window's relative sidelobe power, by offset in bins.

    It assumes that the tone is half a bin nearer than its peak cell, and adds a margin of 3 dB.
    """
    distance = np.maximum(np.minimum(np.arange(size), size - np.arange(size)) - 0.5, 1.2)
    return np.asarray(np.minimum(4 / (np.pi * distance * (distance**2 - 1)) ** 2, 1), np.float32)


def interpolate_peaks(power: Real, peaks: Peaks) -> tuple[Real, Real]:
    """Each peak's offset from its (Doppler, range) bin, by Grandke's formula for a Hann window.

    With amplitudes a, b and c before, at and after the peak, it is 2 (c - a) / (a + 2 b + c) bins.
    """
    offsets = []
    for axis, size in enumerate(power.shape):
        step = 1 if size >= MIN_WINDOWED else 0  # Without a window, the offset comes out as zero.
        steps = np.array([[-step], [0], [step]])
        bins = [peaks.doppler_bins, peaks.range_bins]
        bins[axis] = (bins[axis] + steps) % size
        before, top, after = np.sqrt(np.maximum(power[tuple(bins)] - peaks.noise, 0))
        offsets.append((2 * (after - before) / (before + 2 * top + after)).clip(-0.6, 0.6))
    return offsets[0], offsets[1]
