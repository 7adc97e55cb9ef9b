"""Reflectors in a saved cloud, whose points have no times or strengths."""

from itertools import count

import numpy as np

from nlos_perception.core.arrays import Complex
from nlos_perception.core.clusters import Groups
from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.births import propose
from nlos_perception.scene.reflectors.exposure import Exposure
from nlos_perception.scene.reflectors.images import explain
from nlos_perception.scene.reflectors.kinds import classify
from nlos_perception.scene.reflectors.likelihood import refit
from nlos_perception.scene.reflectors.merging import merge
from nlos_perception.scene.reflectors.model import Streets
from nlos_perception.scene.reflectors.outlines import as_surfaces
from nlos_perception.scene.reflectors.scatterers import CELL, Scatterers, cell_keys

_SIGHT = 80.0  # m, that of a facade
_SURE = 4.0  # log odds
_LEAST_STEPS, _MOST_STEPS = 20, 200
_SCATTERERS_A_STEP = 40
_JUDGED_A_STEP = 1000
_MOST_ARCS = 300
_MOST_SCATTERERS = 20_000


def fit_saved(
    positions: Complex, viewpoints: Complex, range_std: float, azimuth_std: float
) -> list[Surface]:
    """Repeat the steps that follow a scan until the points (m) have all had their turn.

    Nothing says what was in view, so each surface ends at its last scatterer.
    """
    apart = positions != viewpoints
    if not apart.any():
        return []
    scatterers = _gathered(positions[apart], viewpoints[apart], range_std, azimuth_std)
    tree, everything = scatterers.tree(), np.arange(len(scatterers))
    stride = len(scatterers) // _JUDGED_A_STEP + 1
    exposure = Exposure(reach=1)
    exposure.fill()
    arcs, ids = Arcs.none(), count(1)
    steps = min(_LEAST_STEPS + len(scatterers) // _SCATTERERS_A_STEP, _MOST_STEPS)
    for step in range(steps + _LEAST_STEPS):
        if step < steps:
            arcs = arcs.joined(propose(arcs, scatterers, step / steps))
        members = refit(arcs, scatterers, exposure)
        arcs.name(ids)
        classify(arcs, members, scatterers)
        if step < steps:
            merge(arcs, members, scatterers, step)
        arcs = arcs.likeliest(_MOST_ARCS)
        rows = everything[step % stride :: stride]
        explain(scatterers, rows, arcs[arcs.log_odds > 0], tree, exposure)
    arcs = arcs[(arcs.log_odds > 0) & (arcs.lengths >= Streets().min_length)]
    return as_surfaces(arcs, arcs.spans, np.full(arcs.spans.shape, CELL**2))


def _gathered(
    positions: Complex, viewpoints: Complex, range_std: float, azimuth_std: float
) -> Scatterers:
    """One for each cell. Where the walls are seen over and over, what is seen once is clutter."""
    cells = Groups(cell_keys(positions))
    means, seen_from = cells.mean(positions), viewpoints[cells.firsts]
    errors = np.array([range_std, azimuth_std]) / np.sqrt(np.minimum(cells.counts, 4))[:, None]
    scatterers = Scatterers.of_rays(
        seen_from, means - seen_from, errors, 0, np.full(len(cells), _SIGHT)
    )
    scatterers.log_odds[:] = _SURE
    repeated = cells.counts > 1
    if cells.counts[repeated].sum() > 2 * (~repeated).sum():
        scatterers.log_odds[~repeated] = -_SURE
    return scatterers[np.sort(np.argsort(-cells.counts, kind="stable")[:_MOST_SCATTERERS])]
