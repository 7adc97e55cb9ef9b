"""Guard rails. A rail is smooth, so only its posts echo: too sparsely for a wall, but in an even row."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex
from nlos_perception.core.clusters import cluster
from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.core.surfaces import Surface
from nlos_perception.surfaces.cells import Cells
from nlos_perception.surfaces.lines import grow_line

_POST = 0.9  # m, within which the cells of one post lie
_POST_GAP = 4.8  # m at most
_SHORTEST_RAIL = 15.0  # m
_MAX_RAILS = 12


def find_rails(cells: Cells, known: list[Surface]) -> list[Surface]:
    """Grown from each known rail and each even row. Their opacity is 0, which no wall's ever is."""
    found, free = [], np.ones(len(cells), bool)
    starts = [(each.start, each.end, each.id) for each in known]
    for start, end, identity in starts + [(*pair, 0) for pair in _even_rows(cells)]:
        beside = np.abs(cells.points - closest_on_segment(cells.points, start, end)) < _POST / 2
        if not (free & beside).any():
            continue
        members, rail = grow_line(cells, free, start, end, (_POST_GAP, _POST_GAP))
        free[members] = free[beside] = False
        if rail and abs(rail.end - rail.start) >= _SHORTEST_RAIL:
            found.append(replace(rail, id=identity, opacity=0.0))
    return found


def _even_rows(cells: Cells) -> Complex:
    """The ends (row, 2) of five posts that stand evenly in a line, the truest rows first."""
    groups = cluster(to_xy(cells.points), _POST)
    if len(groups) < 5:
        return np.zeros((0, 2), complex)
    posts = groups.mean(cells.hits * cells.points) / groups.mean(cells.hits)
    tree = KDTree(to_xy(posts))
    one, other = posts[tree.query_pairs(_POST_GAP, output_type="ndarray").T]
    rows = one[:, None] + (other - one)[:, None] * np.array([-2, -1, 2])
    misses = tree.query(to_xy(rows))[0].max(axis=1)
    best = np.argsort(misses, kind="stable")[:_MAX_RAILS]
    return np.asarray(rows[best[misses[best] < _POST / 2]][:, [0, 2]])
