"""Candidates for new reflectors, through scatterers that no reflector explains."""

import numpy as np

from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.likelihood import CLUTTER, ROUGHNESS
from nlos_perception.scene.reflectors.priors import squareness
from nlos_perception.scene.reflectors.scatterers import Scatterers

_SEEDS = 16  # that are tried in each scan
_BIRTHS = 6  # of them that are fitted
_NEIGHBOURS = 14
_RADIUS = 9.0  # m
_STEP = np.radians(5)
_DIRECTIONS = np.exp(1j * np.arange(0, np.pi, _STEP))
_DENSITY = 0.5  # scatterers a metre
_LEAST_GAIN = 2.0  # log likelihood ratio, beside that of the seed itself


def propose(arcs: Arcs, scatterers: Scatterers, stamp: float) -> Arcs:
    """The best line through each of a few scatterers, by a Hough transform of its neighbours.

    Those that have waited longest are tried, so the work of a scan is bounded.
    """
    weights = scatterers.weights()
    rows = np.flatnonzero((scatterers.owners == 0) & (weights > 0.3))
    if len(rows) < 2:
        return Arcs.none()
    ranges = np.abs(scatterers.positions[rows] - scatterers.viewpoints[rows])
    waited = np.minimum(stamp - scatterers.last_tried[rows], 2)
    seeds = rows[np.argsort(-waited * weights[rows] / (ranges + _RADIUS), kind="stable")[:_SEEDS]]
    scatterers.last_tried[seeds] = stamp
    places = scatterers.positions[seeds]

    offsets = scatterers.positions[rows] - places[:, None]
    count = min(_NEIGHBOURS, len(rows))
    nearest = np.argpartition(np.abs(offsets), count - 1, axis=1)[:, :count]
    offsets = np.take_along_axis(offsets, nearest, axis=1)
    distances = np.abs(offsets)
    votes = weights[rows[nearest]] * (distances > 0) * (distances < _RADIUS)
    variances = scatterers.variances[rows[nearest]] + scatterers.variances[seeds, None]
    variances += ROUGHNESS**2 + (distances * _STEP / 2) ** 2
    # A far neighbour counts for less, by the chance of so long a gap.
    peaks = _DENSITY / CLUTTER / np.sqrt(2 * np.pi * variances) * np.exp(-_DENSITY * distances / 2)
    misses = (offsets[:, None] * _DIRECTIONS.conj()[:, None]).imag  # (seed, direction, neighbour)
    ratios = peaks[:, None] * np.exp(-(misses**2) / (2 * variances[:, None]))
    gains = (np.log1p(ratios) @ votes[..., None])[..., 0]
    gains += squareness(arcs, places, np.broadcast_to(_DIRECTIONS, gains.shape))[1]

    tangents, gains = _DIRECTIONS[gains.argmax(axis=1)], gains.max(axis=1)
    apart = (places[:, None] - places) * tangents.conj()
    repeats = (np.abs(apart.imag) < 5 * ROUGHNESS) & (np.abs(apart.real) < _RADIUS)
    gains[(repeats & (gains > gains[:, None])).any(axis=1)] = 0
    best = np.argsort(-gains, kind="stable")[:_BIRTHS]
    best = best[gains[best] > _LEAST_GAIN]
    seen_from = ((scatterers.viewpoints[seeds] - places) * tangents.conj()).imag
    return Arcs.through(places[best], np.where(seen_from < 0, -tangents, tangents)[best])
