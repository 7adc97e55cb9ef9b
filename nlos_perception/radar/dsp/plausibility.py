"""Heuristic checks for samples that were decoded with the wrong settings.

Raw samples carry no description of their format, so a mistake shows only in their statistics.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.core.errors import InputError
from nlos_perception.radar.dsp.spectrum import Spectrum, window
from nlos_perception.radar.formats.chirp import Chirp
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.samples import decode_samples, frame_bytes

_LOOPS_TO_CORRELATE = 16
_LAYOUT_SIGNIFICANCE = 7  # standard deviations of the log of the ratio of sharpnesses, in noise
_DECISIVE_RATIO = 1.5  # of sharpnesses, however few the samples


def looks_iq_swapped(spectrum: Spectrum, chirp: Chirp) -> bool:
    """Whether I and Q seem swapped, which moves near echoes to the far end of the spectrum.

    A real board has antenna leakage in its first range bins and filters out its last ones, so the
    two ends of the range profile are compared first. If their powers are similar, its two halves
    are compared instead, since echoes fade with range.
    """
    if chirp.sampling == "real":
        return False
    profile = spectrum.profile
    floor = np.median(profile)
    echoes = np.where(profile > 3 * floor, profile - floor, 0)[1:]
    # An ADC offset lies in bin 0 and spills equally into both its neighbours.
    echoes[[0, -1]] -= echoes[[0, -1]].min()
    end_bins = max(len(profile) // 16, 2)
    half_bins = len(profile) // 2 - 1
    for bins in (end_bins, half_bins):
        near = echoes[:bins].sum() + floor
        far = echoes[-bins:].sum() + floor
        if not 1 / 4 < far / max(near, 1e-12) < 4:
            return bool(far > near)
    return False


def looks_misframed(cube: Complex) -> bool:
    """Whether the samples repeat at another period than the loop that the settings describe.

    Leakage and static clutter make measured samples repeat from loop to loop, which shows in their
    autocorrelation. If the whole scene moves, they repeat at no period and the answer is False.
    """
    loops, slots, receivers, samples = cube.shape
    if loops < _LOOPS_TO_CORRELATE:
        return False
    stream = cube[:_LOOPS_TO_CORRELATE].reshape(-1)
    period = slots * receivers * samples
    correlation = _autocorrelation(stream - stream.mean())
    lags = np.arange(samples // 2, 3 * period + 1)
    # The multiples of a true period correlate too, unlike those of a chance peak.
    periodicity = np.min([correlation[lags * multiple] for multiple in (1, 2, 3, 4)], axis=0)
    if periodicity.max() > 0.7 and correlation[period] < 0.7 * periodicity.max():
        return True
    # A part of a loop should not repeat, unless a single source makes all the channels alike.
    part_of_loop = max(correlation[period // parts] for parts in (2, 3, 4))
    repeats_early = part_of_loop > max(0.95 * correlation[period], 0.9)
    channels_differ = correlation[samples] < 0.6
    return bool(repeats_early and channels_differ)


def likelier_layout(frame: RawFrame, chirp: Chirp, cube: Complex, chosen: str = "") -> str:
    """Another sample layout that makes the first loops' echoes clearly sharper, or "" if none does.

    Layouts only reorder the words, so the log of the ratio of two sharpnesses is a log-likelihood
    ratio for each sample (Whittle's). A single echo changes few bins and gives a small ratio, so the
    ratio is judged against what noise would give, which falls with the root of the samples' number.
    """
    used = chosen or frame.layout
    has_idle_lanes = used == "four_lane" and len(chirp.receivers) != 4
    if used == "cascade" or has_idle_lanes or chirp.sampling == "real":
        return ""
    short_chirp = replace(chirp, loops=min(chirp.loops, 4), rx_interleaved=False)
    first_loops = replace(frame, data=frame.data[: frame_bytes(short_chirp, "pairs")])
    sharpness = {used: _sharpness(cube[: short_chirp.loops])}
    for layout in {"two_lane", "four_lane", "pairs"} - {used}:
        with suppress(InputError):  # That layout cannot carry these receivers in these bytes.
            decoded = decode_samples(replace(first_loops, layout=layout), short_chirp)
            sharpness[layout] = _sharpness(decoded)
    best = max(sharpness, key=lambda layout: sharpness[layout])
    noise_std = np.sqrt(2 / cube[: short_chirp.loops].size)
    needed_ratio = min(np.exp(_LAYOUT_SIGNIFICANCE * noise_std), _DECISIVE_RATIO)
    return best if sharpness[best] > needed_ratio * sharpness[used] else ""


def _sharpness(cube: Complex) -> float:
    """The inverse of the range profile's spectral flatness: its mean over its geometric mean.

    A wrong layout spreads each echo over many bins, which lowers this.
    """
    profile = power(np.fft.fft(cube * window(cube.shape[-1]))).mean(axis=(0, 1, 2)) + 1e-9
    return float(profile.mean() / np.exp(np.log(profile).mean()))


def _autocorrelation(stream: Complex) -> Real:
    """The magnitude of the unbiased autocorrelation at every lag, scaled to 1 at lag 0."""
    size = len(stream)
    sums = np.abs(np.fft.ifft(power(np.fft.fft(stream, 2 * size)))[:size])
    return np.asarray(sums / (size - np.arange(size)) / max(sums[0] / size, 1e-12))
