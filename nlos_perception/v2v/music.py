"""The front end of Han et al. (2018, section II-C), kept as the baseline."""

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.v2v.radio import RadioSettings, steering_vectors

_MAX_PEAKS = 24
_OVERSAMPLING = 2  # The paper samples at twice the bandwidth.
_COARSE_OFFSETS = np.radians(np.arange(-180, 180, 2))
_FINE_OFFSETS = np.radians(np.linspace(-2, 2, 81))


def paths_by_music(
    response: Complex, radio: RadioSettings, min_power_ratio: float
) -> tuple[Real, Real]:
    """Pick the peaks of the power delay profile, and find the two angles of each by 2D MUSIC.

    ``response`` is (rx, tx, lag). The results are both (3, path): the aoa (rad), aod (rad) and lag
    (samples) of each path, and their standard deviations, of which only the lag's is estimated.
    """
    from scipy.signal import resample  # It takes a second, which every node would otherwise pay.

    # The taper keeps sidelobes from passing for paths.
    oversampled = resample(response, _OVERSAMPLING * radio.window, axis=2, window="hamming")
    profile = power(oversampled).mean(axis=(0, 1))
    threshold = max(1.5 * np.median(profile), min_power_ratio * profile.max())
    is_local_maximum = (profile > np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
    peaks = np.flatnonzero((profile > threshold) & is_local_maximum)
    strongest = np.argsort(-profile[peaks])[:_MAX_PEAKS]

    paths = []
    for peak in peaks[strongest]:
        aoa, aod = _music_angles(oversampled[..., peak], radio)
        paths.append((aoa, aod, peak / _OVERSAMPLING))
    estimates = np.reshape(paths, (-1, 3)).T
    quantisation_std = 1 / _OVERSAMPLING / np.sqrt(12)
    return estimates, np.broadcast_to([[0.0], [0.0], [quantisation_std]], estimates.shape)


def _music_angles(channel: Complex, radio: RadioSettings) -> tuple[float, float]:
    """The aoa and aod at the peak of the MUSIC pseudospectrum of one channel matrix H (rx, tx).

    One matrix spans a signal subspace of one dimension. With the steering vectors a and b, and N
    entries in H, the pseudospectrum is therefore 1 / (N - |a^H H conj(b)|^2 / |H|^2).
    """
    aoa = 0.0
    aod = 0.0
    for offsets in (_COARSE_OFFSETS, _FINE_OFFSETS):
        arrival = steering_vectors(radio.rx_layout, aoa + offsets)
        departure = steering_vectors(radio.tx_layout, aod + offsets)
        projection = power(arrival.conj() @ channel @ departure.conj().T) / power(channel).sum()
        pseudospectrum = 1 / (channel.size * (1 + 1e-6) - projection)
        row, column = np.unravel_index(pseudospectrum.argmax(), pseudospectrum.shape)
        aoa += float(offsets[row])
        aod += float(offsets[column])
    return aoa, aod
