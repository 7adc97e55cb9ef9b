"""Signs that samples were decoded with the wrong settings. Nothing in the bytes says so outright."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.core.errors import InputError
from nlos_perception.radar.dsp.spectrum import Spectrum, window
from nlos_perception.radar.formats.chirp import Chirp
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.samples import decode_samples, frame_bytes


def looks_mirrored(spectrum: Spectrum, chirp: Chirp) -> bool:
    """Whether I and Q seem swapped, which moves near echoes to the far end of the spectrum.

    A real board has antenna leakage in its first bins and filters out its last ones, so the two
    ends decide if they differ. Failing that, echoes fade with range, so the halves do.
    """
    if chirp.sampling == "real":
        return False
    profile = spectrum.profile
    floor = np.median(profile)
    echoes = np.where(profile > 3 * floor, profile - floor, 0)[1:]
    # An ADC offset lies in bin 0 and spills equally into both its neighbours.
    echoes[[0, -1]] -= echoes[[0, -1]].min()
    for reach in (max(len(profile) // 16, 2), len(profile) // 2 - 1):
        near, far = echoes[:reach].sum() + floor, echoes[-reach:].sum() + floor
        if not 1 / 4 < far / max(near, 1e-12) < 4:
            return bool(far > near)
    return False


def looks_misframed(cube: Complex) -> bool:
    """Whether the bytes repeat at another period than the loop that the settings describe.

    Leakage and static clutter make real samples repeat from loop to loop. A scene that moves as a
    whole repeats at no period, and then nothing can be said.
    """
    loops, slots, receivers, samples = cube.shape
    if loops < 16:
        return False
    stream, period = cube[:16].reshape(-1), slots * receivers * samples
    likeness = _self_likeness(stream - stream.mean())
    lags = np.arange(samples // 2, 3 * period + 1)
    # A true period also holds several times over, which chance likeness of neighbours does not.
    steady = np.min([likeness[lags * times] for times in (1, 2, 3, 4)], axis=0)
    if steady.max() > 0.7 and likeness[period] < 0.7 * steady.max():
        return True
    # One source alone makes all channels alike; otherwise only a whole loop should repeat.
    sooner = max(likeness[period // parts] for parts in (2, 3, 4))
    return bool(sooner > max(0.95 * likeness[period], 0.9) and likeness[samples] < 0.6)


def likelier_layout(frame: RawFrame, chirp: Chirp, cube: Complex, chosen: str = "") -> str:
    """Another sample order under which the first chirps' echoes are far sharper, if there is one."""
    used = chosen or frame.layout
    if used == "cascade" or len(chirp.receivers) != 4 or chirp.sampling == "real":
        return ""
    others = {"two_lane", "four_lane", "pairs"} - {used}
    short = replace(chirp, loops=min(chirp.loops, 4), rx_interleaved=False)
    start = replace(frame, data=frame.data[: frame_bytes(short, "pairs")])
    with suppress(InputError):
        rivals = {
            name: _sharpness(decode_samples(replace(start, layout=name), short)) for name in others
        }
        best = max(rivals, key=lambda name: rivals[name])
        return best if rivals[best] > 1.5 * _sharpness(cube[: short.loops]) else ""
    return ""


def _sharpness(cube: Complex) -> float:
    """The mean of the range profile over its geometric mean. A wrong order scatters each echo."""
    profile = power(np.fft.fft(cube * window(cube.shape[-1]))).mean(axis=(0, 1, 2)) + 1e-9
    return float(profile.mean() / np.exp(np.log(profile).mean()))


def _self_likeness(stream: Complex) -> Real:
    """The normalised autocorrelation's magnitude at every lag."""
    size = len(stream)
    lags = np.abs(np.fft.ifft(power(np.fft.fft(stream, 2 * size)))[:size])
    return np.asarray(lags / (size - np.arange(size)) / max(lags[0] / size, 1e-12))
