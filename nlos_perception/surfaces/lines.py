"""A straight surface, grown through the cells that lie along it."""

import numpy as np

from nlos_perception.core.arrays import Integer, Mask
from nlos_perception.core.surfaces import Surface, line_covariance
from nlos_perception.surfaces.cells import Cells

_ROUGHNESS = 0.08  # m RMS, of what passes for flat
MIN_CELLS = 6
_GAPS = (1.2, 3.0)  # m. A gap ends a surface if it is unusual for it, within these limits.
FLANK = 1.2  # m in front, which must be clearer than the surface
_CONTRAST = 2.5
# A post or a ghost at one end passes for a part of a line, and turns it by this over its length squared.
_STRAY = 1.5  # rad m^2
_POINTING = np.radians(0.2)  # What mounts and odometry leave of a surface's angle.


def grow_line(
    cells: Cells, free: Mask, start: complex, end: complex, limits: tuple[float, float] = _GAPS
) -> tuple[Integer, Surface | None]:
    """Take the unbroken run of cells along a line, refit the line to them, and reach farther."""
    centre = (start + end) / 2
    tangent = (end - start) / abs(end - start)
    half = abs(end - start) / 2
    beside = np.flatnonzero(np.abs(((cells.points - centre) / tangent).imag) < 4)
    cells, free = cells[beside], free[beside]
    variances = cells.variances(1j * tangent)
    band = np.minimum(2 * np.sqrt(variances + _ROUGHNESS**2), 0.6)
    run = np.zeros(0, int)
    for _ in range(4):
        local, before = (cells.points - centre) / tangent, len(run)
        run = np.flatnonzero(
            free & (np.abs(local.imag) < band) & (np.abs(local.real) < 2.5 * half + 1)
        )
        run = run[np.argsort(local.real[run])]
        if len(run) < 4:
            return beside[run], None
        along = local.real[run]
        widest = min(max(4 * (along[-1] - along[0]) / (len(run) - 1), limits[0]), limits[1])
        pieces = np.searchsorted(along[1:][along[1:] - along[:-1] > widest], along, "right")
        run = run[pieces == np.bincount(pieces, np.abs(along) < half + 1).argmax()]
        weights = 1 / (variances[run] / cells.hits[run] + _ROUGHNESS**2)
        middle = weights @ cells.points[run] / weights.sum()
        tangent = np.exp(0.5j * np.angle(weights @ (cells.points[run] - middle) ** 2))
        places = (cells.points[run] - middle) / tangent
        centre = middle + tangent * (places.real.max() + places.real.min()) / 2
        half = np.ptp(places.real) / 2
        if len(run) == before:
            break
    if len(run) < MIN_CELLS or not half:
        return beside[run], None

    if ((cells.eyes[run] - centre) / tangent).imag.mean() < 0:
        tangent, places = -tangent, -places
    local = (cells.points - centre) / tangent
    flank = (np.abs(local.real) < half - 0.5) & (local.imag > band) & (local.imag < band + FLANK)
    if cells.hits[run].sum() / (2 * band[run].mean()) < _CONTRAST * cells.hits[flank].sum() / FLANK:
        return beside[run], None
    tips = np.array([places.real.min(), places.real.max()])
    misfit = max(weights @ places.imag**2 / (len(run) - 2), 1)
    tilt = misfit / (weights @ places.real**2) + _POINTING**2
    tilt += (_STRAY / (2 * half) ** 2) ** 2
    across = misfit / weights.sum() + (_ROUGHNESS / 2) ** 2 + tilt * np.outer(tips, tips)
    start, end = centre - half * tangent, centre + half * tangent
    spacing = (4 * half / len(run)) ** 2 + 0.2**2
    return beside[run], Surface(start, end, line_covariance(start, end, across, (spacing, spacing)))
