"""The rival explanation of an echo: an object in plain view, behind or between the panels.

Such an object sends each wave back the way that it came, so it has no cross paths. Its wavefront
is also flatter than a panel's, and it may be wider and taller than one.
"""

from functools import lru_cache

import numpy as np

from nlos_perception.core.arrays import Complex, Real, unit
from nlos_perception.metasurface.echoes import panel_span
from nlos_perception.metasurface.likelihood import Evidence, log_mean
from nlos_perception.metasurface.view import View
from nlos_perception.radar.angles import VirtualArray

# RMS width and height, m: a pole or reflector, a person at the radar's level, a whole person, a car.
_OBJECTS = ((0.02, 0.02), (0.12, 0.05), (0.15, 0.5), (0.6, 0.4))
_MODES = 10


def direct_log_evidence(evidence: Evidence, array: VirtualArray, view: View, path: float) -> float:
    """For an object in direct view anywhere along the row of panels, against noise alone."""
    ends = view.site_pose.apply(np.outer(panel_span(view, 2), [0, 1, 0]))
    first, last = unit(ends)[:, 1:]
    beyond = unit(last - first) * array.beamwidths[0]
    count = int(2.5 * abs(last - first)[0] / array.beamwidths[0]) + 7
    directions = np.linspace(first - beyond, last + beyond, count)
    towards = array.steering(directions, np.full(count, path)).conj()
    # The shapes change slowly with range, so a few ranges serve for all.
    variances, axes = _object_modes(array, round(2 * float(np.log2(path))))

    speeds, looks = evidence.samples.shape[:2]
    centred = evidence.samples.reshape(speeds, 1, looks, -1) * towards[:, None]
    projections = axes.reshape(-1, array.channels) @ centred.reshape(-1, array.channels).T
    scores = evidence.log_likelihood(variances, projections.reshape(*variances.shape, -1, looks))
    return log_mean(scores) + float(np.log(speeds))


@lru_cache(maxsize=64)
def _object_modes(array: VirtualArray, half_octave: int) -> tuple[Real, Complex]:
    """Eigenvalues (object, mode) and conjugated eigenvectors (object, mode, channel)."""
    across, up = np.meshgrid(np.linspace(-1.65, 1.65, 21), np.linspace(-1.4, 1.4, 5))
    grid = np.stack([across.ravel(), up.ravel()], axis=1)  # Even, with an RMS of 1 each way.
    directions = np.array(_OBJECTS)[:, None] * grid / 2 ** (half_octave / 2)
    sources = array.steering(directions, np.full(directions.shape[:2], np.inf))
    _, strengths, axes = np.linalg.svd(sources, full_matrices=False)
    return strengths[:, :_MODES] ** 2, axes[:, :_MODES].conj()
