"""The still radar points of the last seconds, averaged in cells, for comparison with a map."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import to_xy
from nlos_perception.scene.planar_scan import AZIMUTH, RANGE, PlanarScan

CELL = 0.5  # m, about the error of a point at 50 m
_MEMORY = 4.0  # s, in which odometry drifts by less than a cell
_MEMORY_OF_ONE_HIT = 0.5  # s. Noise does not come twice in one place.
_MAX_HITS = 20  # Older hits fade, so that a cell follows the odometry's drift.
_MAX_CELLS = 4000
_MAX_SCANS = 200  # between two views


def cell_keys(points: Complex, size: float) -> Integer:
    """One number for each square of a grid, for points within a billion squares of the origin."""
    columns = np.floor(points.real / size).astype(np.int64)
    rows = np.floor(points.imag / size).astype(np.int64)
    return np.asarray((columns << 32) + rows)


@dataclass(frozen=True, eq=False)
class PointCells:
    points: Complex  # (cell,) m, the mean
    variances: Real  # m^2, of one of its points, in its worse direction
    hits: Real
    stamps: Real  # s, of the last hit

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, kept: Mask | Integer) -> "PointCells":
        return PointCells(*(column[kept] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class View:
    """What the radars have lately seen."""

    stamp: float  # s
    origin: complex  # m, the radar of the last scan
    cells: PointCells  # Those that were hit more than once.
    sectors: Real  # (radar, 2) rad: the middle bearing of each one's points, and their half-width

    def watches(self, points: Complex) -> Mask:
        turns = np.angle((points - self.origin)[:, None] * np.exp(-1j * self.sectors[:, 0]))
        return np.asarray((np.abs(turns) < self.sectors[:, 1]).any(axis=1))


class RecentPoints:
    def __init__(self, reach: float) -> None:
        self._reach = reach  # m
        self._cells = PointCells(np.zeros(0, complex), *np.zeros((3, 0)))
        self._scans: deque[PlanarScan] = deque(maxlen=_MAX_SCANS)

    def add(self, still: PlanarScan) -> None:
        self._scans.append(still)

    def view(self) -> View:
        """Take in the scans that were added since the last call, of which there must be one."""
        scans = list(self._scans)
        self._scans.clear()
        stamp, origin = scans[-1].stamp, scans[-1].origin
        cells = _merged([self._cells, *map(_cells_of, scans)])
        distances = np.abs(cells.points - origin)
        memory = np.where(cells.hits > 1, _MEMORY, _MEMORY_OF_ONE_HIT)
        kept = np.flatnonzero((distances < self._reach) & (stamp - cells.stamps < memory))
        if len(kept) > _MAX_CELLS:
            kept = kept[np.argsort(distances[kept] / cells.hits[kept])[:_MAX_CELLS]]
        self._cells = cells[kept]
        return View(stamp, origin, self._cells[self._cells.hits > 1], _sectors(scans))


def _cells_of(scan: PlanarScan) -> PointCells:
    stds = np.maximum(scan.errors[:, RANGE], np.abs(scan.rays) * scan.errors[:, AZIMUTH])
    return PointCells(scan.points, stds**2, np.ones(len(scan)), np.full(len(scan), scan.stamp))


def _merged(parts: list[PointCells]) -> PointCells:
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    points, variances, hits, stamps = map(np.concatenate, columns)
    keys, cell = np.unique(cell_keys(points, CELL), return_inverse=True)
    weights = hits / variances
    total_weights = np.bincount(cell, weights)
    total_hits = np.bincount(cell, hits)
    x, y = (np.bincount(cell, weights * axis) / total_weights for axis in to_xy(points).T)
    newest = np.zeros(len(keys))
    newest[cell] = stamps  # The parts are in the order of time, and the last one written stays.
    return PointCells(
        np.asarray(x + 1j * y),
        total_hits / total_weights,
        np.minimum(total_hits, _MAX_HITS),
        newest,
    )


def _sectors(scans: list[PlanarScan]) -> Real:
    sectors = []
    for scan in {scan.sensor: scan for scan in scans if len(scan)}.values():
        axis = np.angle(scan.rays[0]) - scan.azimuths[0]
        first, last = scan.azimuths.min(), scan.azimuths.max()
        sectors.append((axis + (first + last) / 2, (last - first) / 2))
    return np.reshape(sectors, (-1, 2))
