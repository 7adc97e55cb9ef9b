"""The paper's front end, kept as the baseline: peaks in delay, then 2D MUSIC at each (section II-C)."""

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.v2v.radio import Radio, steering

_MAX_PEAKS = 24


def paths_by_music(response: Complex, radio: Radio, weakest: float) -> tuple[Real, Real]:
    """(aoa, aod, lag) of each path (3, path) in a response (rx, tx, lag), and their deviations."""
    from scipy.signal import resample  # It takes a second, which every node would otherwise pay.

    # The paper samples at twice the bandwidth. The taper keeps sidelobes from passing for paths.
    fine = resample(response, 2 * radio.window, axis=2, window="hamming")
    profile = power(fine).mean(axis=(0, 1))
    threshold = max(1.5 * np.median(profile), weakest * profile.max())
    peaks = np.flatnonzero(
        (profile > threshold) & (profile > np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
    )
    peaks = peaks[np.argsort(-profile[peaks])[:_MAX_PEAKS]]
    values = np.reshape([(*_music(fine[..., peak], radio), peak / 2) for peak in peaks], (-1, 3)).T
    return values, np.broadcast_to([[0.0], [0.0], [0.5 / np.sqrt(12)]], values.shape)


def _music(snapshot: Complex, radio: Radio) -> tuple[float, float]:
    """One snapshot spans a signal subspace of one dimension, and MUSIC peaks nearest to that."""
    aoa = aod = 0.0
    for offsets in (np.radians(np.arange(-180, 180, 2)), np.radians(np.linspace(-2, 2, 81))):
        arriving = steering(radio.layouts[1], aoa + offsets)
        leaving = steering(radio.layouts[0], aod + offsets)
        in_signal = power(arriving.conj() @ snapshot @ leaving.conj().T) / power(snapshot).sum()
        pseudospectrum = 1 / (snapshot.size * (1 + 1e-6) - in_signal)
        row, column = np.unravel_index(pseudospectrum.argmax(), pseudospectrum.shape)
        aoa, aod = aoa + float(offsets[row]), aod + float(offsets[column])
    return aoa, aod
