"""Signs that samples were decoded with the wrong settings. Nothing in the bytes says so outright."""

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.radar.chirp import Chirp
from nlos_perception.radar.spectrum import Spectrum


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
    stream, period = cube.reshape(-1)[: 1 << 17], slots * receivers * samples
    if loops < 4 or len(stream) < 16 * period:
        return False
    likeness = _self_likeness(stream - stream.mean())
    lags = np.arange(samples // 2, 3 * period + 1)
    # A true period also holds several times over, which chance likeness of neighbours does not.
    steady = np.min([likeness[lags * times] for times in (1, 2, 3, 4)], axis=0)
    return bool(steady.max() > 0.7 and likeness[period] < 0.7 * steady.max())


def _self_likeness(stream: Complex) -> Real:
    """The normalised autocorrelation's magnitude at every lag."""
    size = len(stream)
    lags = np.abs(np.fft.ifft(power(np.fft.fft(stream, 2 * size)))[:size])
    return np.asarray(lags / (size - np.arange(size)) / max(lags[0] / size, 1e-12))
