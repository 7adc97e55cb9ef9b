"""Whether a surface is a wall or a low barrier, judged by the still things that appear beyond it."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask
from nlos_perception.core.plane import reflect, to_xy
from nlos_perception.core.surfaces import OPAQUE, Surface, ends
from nlos_perception.surfaces.cells import Cells
from nlos_perception.surfaces.multipath import crossings, detours, unwatched

_MARGIN = 0.75  # m within a surface's ends at which a ray surely passes it
_DEPTH = 1.0  # m behind it, likewise
_SAME = 0.7  # m between a cell and where a ghost says that its source is
_RIVALS = 4  # cells there that are looked at
_FADING = 2.0  # dB by which a ghost may chance to be the stronger
_SEE_THROUGH = 0.12  # Real points behind a surface, for each of its own, at which opacity is 0.5.
_LATELY = 0.3  # s
_MAX_CELLS = 600


def weigh_opacity(
    surfaces: list[Surface], sizes: list[float], cells: Cells, tree: KDTree
) -> list[Surface]:
    """Only a cell that no reflection explains shows that the radar sees past a surface.

    ``sizes`` count each surface's own points. A surface that is itself seen in a wall is dropped.
    """
    if not surfaces:
        return []
    starts, finishes = ends(surfaces)
    stride = len(cells) // _MAX_CELLS + 1
    sample = cells[np.arange(0, len(cells), stride)]
    eyes, points = sample.eyes, sample.points

    def has_source(ghosts: Integer, places: Complex) -> Mask:
        """Whether something at each place is strong enough to have made that ghost."""
        nearest = tree.query(to_xy(places), _RIVALS, distance_upper_bound=_SAME)[1]
        strongest = np.r_[cells.strength, -np.inf][nearest].max(axis=1)
        return np.asarray(strongest > sample.strength[ghosts] - _FADING)

    passed, shares = crossings(eyes, points, starts, finishes, -_MARGIN, _DEPTH)
    behind = np.flatnonzero(passed.any(axis=1))
    first = np.where(passed, shares, np.inf)[behind].argmin(axis=1)
    originals = reflect(points[behind], starts[first], finishes[first])
    out_of_sight = crossings(eyes[behind], originals, starts, finishes, _MARGIN, 0)[0].any(axis=1)
    real = ~(out_of_sight | has_source(behind, originals))
    real[real] = _in_view(eyes[behind[real]], originals[real], cells)
    mixed = detours(eyes[behind[real]], points[behind[real]], starts, finishes)
    suspects = np.flatnonzero(real)[mixed.points]
    own = np.flatnonzero(mixed.surfaces == first[suspects])
    real[suspects[own]] &= _in_view(eyes[behind[suspects[own]]], mixed.sources[own], cells)
    real[suspects[has_source(behind[suspects], mixed.sources)]] = False
    seen_beyond = stride * sample.hits[behind[real]] @ passed[behind[real]]
    opacity = 1 / (1 + (seen_beyond / (_SEE_THROUGH * np.array(sizes))) ** 2)

    middles = (starts + finishes) / 2
    viewpoints = cells.eyes[tree.query(to_xy(middles))[1]]
    images = (
        crossings(viewpoints, middles, starts, finishes, _MARGIN, _DEPTH)[0] & (opacity >= OPAQUE)
    ).any(axis=1)
    return [
        replace(surfaces[index], opacity=float(opacity[index])) for index in np.flatnonzero(~images)
    ]


def _in_view(eyes: Complex, places: Complex, cells: Cells) -> Mask:
    """Whether the radar looks that way, and nothing stands between: a wall, say, too sparse to fit."""
    lately, rays = cells[cells.stamps > cells.stamps.max() - _LATELY], places - eyes
    local = (lately.points - eyes[:, None]) * np.exp(-1j * np.angle(rays))[:, None]
    between = (local.real > 0) & (local.real < np.abs(rays)[:, None] - _DEPTH)
    blocked = (between & (np.abs(local.imag) < _MARGIN)).sum(axis=1) > 1
    return np.asarray(~(blocked | unwatched(rays, lately.points - lately.eyes)))
