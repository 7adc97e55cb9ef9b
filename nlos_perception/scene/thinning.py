"""Reduces a dense cloud, so that what has many points gives some up and what has few keeps them."""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.clusters import Groups, cluster

_FINEST_CELL = 0.125  # m, less than an automotive radar resolves
_OBJECT_CELL = 1.0  # m, and m/s. Moving points in cells that touch are of one object.
_TOUCHING = 1.75  # cells: just over the diagonal of a cube
_MOVING_SHARE = 0.3  # At the default budget, this is as many as the wall relay takes.
_CORE = 4  # The points that give an object a size. A lone point, which may be noise, comes next.


def thin_by_cell(rays: Complex, strength: Real, budget: int) -> Integer:
    """The ascending indices of at most ``budget`` points: the strongest in each cell of a grid.

    The cells grow until the points fit, so every occupied place keeps a point.
    """
    if len(rays) <= budget:
        return np.arange(len(rays))
    kept = np.argsort(-strength)
    corner = complex(rays.real.min(), rays.imag.min())
    cell = _FINEST_CELL
    while len(kept) > budget:
        # The cells that lines fill fall with the cell's size, and those of areas with its square.
        cell *= min(max(np.sqrt(len(kept) / budget), 1.2), 2)
        keys = cell_keys(rays[kept] - corner, cell)
        kept = kept[np.sort(np.unique(keys, return_index=True)[1])]
    return np.sort(kept)


def thin_by_object(rays: Complex, speeds: Real, strength: Real, budget: int) -> Integer:
    """The ascending indices of at most ``budget`` moving points, shared fairly among the objects.

    Each object takes a point in turn, so a small one keeps all that it has. Within an object the
    cells take turns, strongest point first, so it keeps its outline. Only if there are more objects
    than points to give do the farthest go without.
    """
    if len(rays) <= budget:
        return np.arange(len(rays))
    order = np.argsort(-strength)
    rays = rays[order]
    coordinates = np.floor(np.column_stack([rays.real, rays.imag, speeds[order]]) / _OBJECT_CELL)
    cells = Groups((coordinates @ [2.0**32, 2.0**16, 1]).astype(np.int64))
    objects = cluster(coordinates[cells.firsts], _TOUCHING).labels[cells.labels]

    by_turn = np.argsort(_ranks(cells.labels), kind="stable")
    turns = np.empty(len(rays))
    turns[by_turn] = _ranks(objects[by_turn])
    turns[np.bincount(objects)[objects] == 1] = _CORE - 1
    distances = np.abs(rays)
    priority = turns + distances / (distances.max() + 1)
    return np.sort(order[np.argpartition(priority, budget)[:budget]])


def thin(rays: Complex, speeds: Real, strength: Real, still: Mask, budget: int) -> Integer:
    """The ascending indices of at most ``budget`` points. ``speeds`` (m/s) are over ground.

    Still and moving points are each sure of a share of the budget, and may use what the others leave.
    """
    if len(rays) <= budget:
        return np.arange(len(rays))
    standing, moving = np.flatnonzero(still), np.flatnonzero(~still)
    for_moving = max(round(_MOVING_SHARE * budget), budget - len(standing))
    moving = moving[thin_by_object(rays[moving], speeds[moving], strength[moving], for_moving)]
    standing = standing[thin_by_cell(rays[standing], strength[standing], budget - len(moving))]
    return np.sort(np.concatenate([standing, moving]))


def evenly(count: int, budget: int) -> slice:
    """At most ``budget`` of ``count`` items, as a fair sample for statistics."""
    return slice(None, None, max(-(-count // budget), 1))


def cell_keys(points: Complex, cell: float) -> Integer:
    """A number for each point (m), which it shares with those in the same square of this side."""
    columns = np.floor(points.real / cell).astype(np.int64)
    rows = np.floor(points.imag / cell).astype(np.int64)
    return np.asarray((columns << 32) + rows)


def _ranks(labels: Integer) -> Integer:
    """For each item, the number of earlier ones with its label. Labels count from 0."""
    counts = np.bincount(labels)
    starts = np.cumsum(counts) - counts
    ranks = np.empty(len(labels), int)
    ranks[np.argsort(labels, kind="stable")] = np.arange(len(labels)) - np.repeat(starts, counts)
    return ranks
