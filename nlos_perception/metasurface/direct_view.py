"""The rival explanation of an echo: an object in plain view, behind or between the panels.

Such an object sends each wave back the way that it came, so it has no cross paths. Its wavefront
is also flatter than a panel's, and it may be wider and taller than one.
"""

from functools import lru_cache

import numpy as np

from nlos_perception.core.arrays import Complex, Real, phasor, power, unit
from nlos_perception.metasurface.echoes import panel_span
from nlos_perception.metasurface.likelihood import Evidence
from nlos_perception.metasurface.view import View
from nlos_perception.radar.dsp.angles import VirtualArray
from nlos_perception.radar.dsp.snapshots import Snapshots

# RMS width and height, m: a pole or reflector, a person at the radar's level, a whole person, a car.
_OBJECTS = ((0.02, 0.02), (0.12, 0.05), (0.15, 0.5), (0.6, 0.4))
_SHARES = (0.1, 0.3, 0.4, 0.2)  # A small object that lines up with a panel is mostly covered by it.
_MODES = 8


def direct_log_evidence(
    evidence: Evidence, array: VirtualArray, view: View, path: float, snapshots: Snapshots
) -> float:
    """For an object in direct view against noise alone, if one is as likely along the row of
    panels as a hidden one is. Under a wrong fold, one well to the side can pass for a panel too."""
    samples, slots = evidence.samples[0], len(snapshots.tx_delays)
    turns = np.outer(np.arange(slots), snapshots.tx_delays / snapshots.loop_period)
    folded = (samples * phasor(-2 * np.pi * turns)[:, None, :, None]).reshape(
        slots, evidence.looks, -1
    )
    best_looks = np.argsort(-power(samples).sum(axis=(1, 2)))[:2]
    lefts, beams = array.azimuth_power(
        folded[:, best_looks].reshape(-1, array.channels), np.array(path)
    )
    beams = beams.reshape(slots, len(best_looks), -1).sum(axis=1)
    folds = np.argsort(-beams.max(axis=1))[:2]

    step = array.beamwidths[0] / 3
    ends = unit(view.site_pose.apply(np.outer(panel_span(view, 2), [0, 1, 0])))
    near_peak = lefts[beams[folds].argmax(axis=1), None] + step * np.arange(-2, 3)
    directions = np.stack([near_peak, np.full_like(near_peak, ends[:, 2].mean())], axis=-1)
    centred = (
        np.swapaxes(folded[folds], 0, 1)[:, :, None]
        * array.steering(directions, np.array(path)).conj()
    )
    # The shapes change slowly with range, so a few ranges serve for all.
    variances, axes = _object_modes(array, round(2 * float(np.log2(path))))
    projections = axes.reshape(-1, array.channels) @ centred.reshape(-1, array.channels).T
    scores = evidence.log_likelihood(
        variances, projections.reshape(*variances.shape, evidence.looks, -1)
    )
    prior = np.array(_SHARES)[:, None] * step / max(np.ptp(ends[:, 1]), 5 * step)
    return float(scores.max() + np.log((prior * np.exp(scores - scores.max())).sum()))


@lru_cache(maxsize=64)
def _object_modes(array: VirtualArray, half_octave: int) -> tuple[Real, Complex]:
    """Eigenvalues (object, mode) and conjugated eigenvectors (object, mode, channel)."""
    across, up = np.meshgrid(np.linspace(-1.65, 1.65, 21), np.linspace(-1.4, 1.4, 5))
    grid = np.stack([across.ravel(), up.ravel()], axis=1)  # Even, with an RMS of 1 each way.
    directions = np.array(_OBJECTS)[:, None] * grid / 2 ** (half_octave / 2)
    sources = array.steering(directions, np.full(directions.shape[:2], np.inf))
    _, strengths, axes = np.linalg.svd(sources, full_matrices=False)
    return strengths[:, :_MODES] ** 2, axes[:, :_MODES].conj()
