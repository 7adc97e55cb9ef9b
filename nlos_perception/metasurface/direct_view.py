"""The alternative hypothesis for an echo: an object in direct view, behind or between the panels.

Such an object sends each wave back the way that it came, so it has no cross paths. Its wavefront
is also flatter than a panel's, and it may be wider and taller than one.
"""

from functools import lru_cache

import numpy as np

from nlos_perception.core.arrays import Complex, Real, phasor, power, unit
from nlos_perception.metasurface.echoes import panel_span
from nlos_perception.metasurface.geometry import SiteGeometry
from nlos_perception.metasurface.likelihood import WhitenedEcho
from nlos_perception.radar.dsp.angles import VirtualArray
from nlos_perception.radar.dsp.snapshots import Snapshots

_OBJECT_SIZES = (  # m, root-mean-square width and height
    (0.02, 0.02),  # a pole or a reflector
    (0.12, 0.05),  # a person, at the radar's level only
    (0.15, 0.5),  # a whole person
    (0.6, 0.4),  # a car
)
# The smallest has a low prior, since a panel mostly covers a small object that lines up with it.
_OBJECT_PRIORS = (0.1, 0.3, 0.4, 0.2)
_COMPONENTS = 8  # The eigenvectors kept of each object's covariance.


def direct_view_log_bayes_factor(
    echo: WhitenedEcho,
    array: VirtualArray,
    geometry: SiteGeometry,
    path_length: float,
    snapshots: Snapshots,
) -> float:
    """The log Bayes factor for an object in direct view, against noise alone.

    The object is a Gaussian extended source at the range ``path_length``. Its likelihood ratio is
    summed over four sizes, the two strongest folds, and five azimuths about each fold's peak. The
    prior makes such an object as likely, along the row of panels, as a hidden target is.
    """
    # Under a wrong fold, an object well to the side can pass for a panel, so every fold is tried.
    samples = echo.samples[0]
    fold_count = len(snapshots.tx_delays)
    cycles = np.outer(np.arange(fold_count), snapshots.tx_delays / snapshots.loop_period)
    by_fold = samples * phasor(-2 * np.pi * cycles)[:, None, :, None]
    by_fold = by_fold.reshape(fold_count, echo.look_count, -1)  # (fold, look, channel)

    best_looks = np.argsort(-power(samples).sum(axis=(1, 2)))[:2]
    azimuth_sines, spectra = array.azimuth_power(
        by_fold[:, best_looks].reshape(-1, array.channels), np.array(path_length)
    )
    spectra = spectra.reshape(fold_count, len(best_looks), -1).sum(axis=1)  # (fold, azimuth)
    best_folds = np.argsort(-spectra.max(axis=1))[:2]
    peaks = spectra[best_folds].argmax(axis=1)

    # Steer the samples to each direction near those peaks, at the elevation of the panels.
    step = array.beamwidths[0] / 3
    row_ends = unit(geometry.site_pose.apply(np.outer(panel_span(geometry, 2), [0, 1, 0])))
    azimuths = azimuth_sines[peaks, None] + step * np.arange(-2, 3)
    elevations = np.full_like(azimuths, row_ends[:, 2].mean())
    steering = array.steering(np.stack([azimuths, elevations], axis=-1), np.array(path_length))
    by_look = np.swapaxes(by_fold[best_folds], 0, 1)
    steered = by_look[:, :, None] * steering.conj()  # (look, fold, azimuth, channel)

    # The models change slowly with range, so one for each half octave is enough.
    eigenvalues, eigenvectors = _object_models(array, round(2 * float(np.log2(path_length))))
    projections = eigenvectors.reshape(-1, array.channels) @ steered.reshape(-1, array.channels).T
    projections = projections.reshape(*eigenvalues.shape, echo.look_count, -1)
    log_ratios = echo.log_likelihood_ratio(eigenvalues, projections)

    row_width = max(np.ptp(row_ends[:, 1]), 5 * step)
    prior = np.array(_OBJECT_PRIORS)[:, None] * step / row_width
    largest = log_ratios.max()
    return float(largest + np.log((prior * np.exp(log_ratios - largest)).sum()))


@lru_cache(maxsize=64)
def _object_models(array: VirtualArray, half_octaves: int) -> tuple[Real, Complex]:
    """The covariance of each object on boresight, at a range of 2^(half_octaves / 2) m.

    Returns eigenvalues (object, component) and conjugated eigenvectors (object, component, channel).
    """
    # An even grid of scatterers, with a root mean square of 1 along each axis.
    across, up = np.meshgrid(np.linspace(-1.65, 1.65, 21), np.linspace(-1.4, 1.4, 5))
    grid = np.stack([across.ravel(), up.ravel()], axis=1)
    distance = 2 ** (half_octaves / 2)
    directions = np.array(_OBJECT_SIZES)[:, None] * grid / distance
    steering = array.steering(directions, np.full(directions.shape[:2], np.inf))
    _, singular_values, eigenvectors = np.linalg.svd(steering, full_matrices=False)
    return singular_values[:, :_COMPONENTS] ** 2, eigenvectors[:, :_COMPONENTS].conj()
