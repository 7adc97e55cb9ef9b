"""Facades, barriers and the sides of parked vehicles, in sparse automotive clouds."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import to_xy
from nlos_perception.core.surfaces import Surface, ends
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.surfaces.cells import Cells
from nlos_perception.surfaces.lines import FLANK, MIN_CELLS, grow_line
from nlos_perception.surfaces.multipath import crossings
from nlos_perception.surfaces.opacity import weigh_opacity
from nlos_perception.surfaces.rails import find_rails

_NEIGHBOURS = 12  # cells that give a seed its direction
_NEIGHBOURHOOD = 3.0  # m
_RIVAL = 0.7  # The share of a line's support with which one in front of it takes its place.
_RAGGED = 0.22  # m from a line, beyond which what stands in front is posts and not a wall
_ALIKE = np.radians(12)
_MAX_SEEDS, _MAX_CELLS = 40, 3000


@dataclass(frozen=True, kw_only=True)
class Streets(Parameters):
    """How still points become walls."""

    reach: float = parameter(
        50.0,
        help="Surfaces are found and kept within this distance of the radar.",
        unit="m",
        low=2,
        high=150,
    )
    memory: float = parameter(
        10.0,
        help="How long a static point is remembered after it was last detected.",
        unit="s",
        low=0.1,
        high=600,
    )
    period: float = parameter(
        0.25, help="The time between fits of the surfaces.", unit="s", low=0, high=60
    )
    min_length: float = parameter(
        2.5, help="The length of the shortest surface that is reported.", unit="m", low=0.5, high=50
    )


class WallFinder:
    def __init__(self, settings: Streets | None = None) -> None:
        self.settings = settings or Streets()
        self.surfaces: list[Surface] = []
        self._cells, self._ids = list[Cells](), count(1)
        self._began, self._fitted_at = np.inf, -np.inf

    def add(self, still: PlanarScan) -> bool:
        """Take a sweep's still points, in a fixed frame. True if the surfaces were fitted anew."""
        settings = self.settings
        self._cells.append(Cells.of_sweep(still[np.abs(still.rays) < settings.reach]))
        self._began = min(self._began, still.stamp)
        # At first each sweep adds much to what is known, so the fits come sooner.
        wait = min(settings.period, (still.stamp - self._began) / 3)
        if still.stamp - self._fitted_at < wait - 1e-6 and len(self._cells) < 200:
            return False
        cells = Cells.merge(self._cells)
        distances = np.abs(cells.points - still.origin)
        life = np.where(cells.hits > 1, settings.memory, min(settings.memory, 2))
        kept = (distances < settings.reach) & (still.stamp - cells.stamps < life)
        self._cells, self._fitted_at = [cells[kept]], still.stamp
        firm = np.flatnonzero(kept & (cells.hits > 1))
        firm = firm[np.argsort(distances[firm] / cells.hits[firm], kind="stable")[:_MAX_CELLS]]
        found = find_walls(cells[firm], settings.min_length, self.surfaces)
        self.surfaces = [each if each.id else replace(each, id=next(self._ids)) for each in found]
        return True


def find_walls(
    cells: Cells, min_length: float, known: list[Surface] | None = None
) -> list[Surface]:
    """Grow a line from each known surface and each straight patch; keep those that stand out."""
    if len(cells) < MIN_CELLS:
        return []
    rails = [each for each in known or [] if each.opacity == 0]
    known = [each for each in known or [] if each.opacity != 0]
    tree = KDTree(to_xy(cells.points))
    free, untried = np.ones((2, len(cells)), bool)
    found: list[Surface] = []
    sizes: list[float] = []

    def attempt(start: complex, end: complex, identity: int) -> None:
        members, surface = grow_line(cells, free, start, end)
        untried[members] = False
        if surface and (nearer := _in_front(cells, members, surface)):
            others, rival = grow_line(cells, free, *nearer)
            if rival and cells.hits[others].sum() > _RIVAL * cells.hits[members].sum():
                members, surface = others, rival
        if surface and abs(surface.end - surface.start) >= min_length:
            found.append(replace(surface, id=identity))
            sizes.append(cells.hits[members].sum())
            local = _along(cells.points, surface)
            free[
                (np.abs(local.imag) < 0.8)
                & (local.real > 0.3)
                & (local.real < abs(surface.end - surface.start) - 0.3)
            ] = False

    for surface in _by_precedence(known, cells.eyes[cells.stamps.argmax()]):
        attempt(surface.start, surface.end, surface.id)
    seeds, tangents = _seeds(cells, tree)
    for _ in range(max(_MAX_SEEDS - len(known), 12)):
        if not (open_ := (untried & free)[seeds]).any():
            break
        seed, tangent = seeds[open_.argmax()], tangents[open_.argmax()]
        untried[np.abs(cells.points - cells.points[seed]) < 1] = False
        attempt(cells.points[seed] - 1.5 * tangent, cells.points[seed] + 1.5 * tangent, 0)
    return weigh_opacity(found, sizes, cells, tree) + find_rails(cells[free], rails)


def _by_precedence(known: list[Surface], eye: complex) -> list[Surface]:
    """The longest take their cells first, but not a ghost that another line like it partly covers."""
    starts, finishes = ends(known)
    chords = finishes - starts
    samples = starts[:, None] + chords[:, None] * np.linspace(0.1, 0.9, 5)
    crossed = crossings(eye, samples.ravel(), starts, finishes, 0, 0.3)[0]
    behind = crossed.reshape(*samples.shape, len(known)).any(axis=1)
    alike = np.abs(np.angle(chords[:, None] / chords)) < _ALIKE
    covered = (behind & alike).any(axis=1)
    return [known[index] for index in np.lexsort([-np.abs(chords), covered])]


def _along(points: Complex, surface: Surface) -> Complex:
    """Metres along the surface from its start, and in front of it."""
    chord = surface.end - surface.start
    return np.asarray((points - surface.start) * (abs(chord) / chord))


def _in_front(cells: Cells, members: Integer, surface: Surface) -> tuple[complex, complex] | None:
    """The ends of a line through the nearest firm cells, if a good many lie before the surface.

    Echoes by way of another wall draw a second line just behind the true one, never before it.
    """
    local, span = _along(cells.points, surface), abs(surface.end - surface.start)
    near = np.flatnonzero(
        (local.real > 0) & (local.real < span) & (local.imag > -0.3) & (local.imag < FLANK)
    )
    near = near[cells.hits[near] >= np.median(cells.hits[members])]
    if cells.hits[near[local.imag[near] > 0.35]].sum() < 0.1 * cells.hits[members].sum():
        return None
    near = near[np.argsort(-local.imag[near], kind="stable")]
    front = local[near[np.unique(local.real[near] // 1, return_index=True)[1]]]
    if len(front) < 4:
        return None
    line = np.polyfit(front.real, front.imag, 1)
    if np.quantile(np.abs(front.imag - np.polyval(line, front.real)), 0.8) > _RAGGED:
        return None
    offsets = np.polyval(line, [0, span])
    start, end = surface.start + (surface.end - surface.start) / span * ([0, span] + 1j * offsets)
    return start, end


def _seeds(cells: Cells, tree: KDTree) -> tuple[Integer, Complex]:
    """Cells whose neighbours lie in a line, the straightest first, and that line's direction."""
    distances, nearest = tree.query(
        tree.data, min(_NEIGHBOURS, len(cells)), distance_upper_bound=_NEIGHBOURHOOD
    )
    near = np.isfinite(distances)
    weights, points = near * cells.hits[nearest * near], cells.points[nearest * near]
    offsets = points - ((weights * points).sum(axis=1) / weights.sum(axis=1))[:, None]
    moment = (weights * offsets**2).sum(axis=1)
    straightness = np.abs(moment) / ((weights * np.abs(offsets) ** 2).sum(axis=1) + 1e-9)
    seeds = np.flatnonzero((straightness > 0.5) & (near.sum(axis=1) >= 4))
    seeds = seeds[np.argsort(-(straightness**4 * weights.sum(axis=1))[seeds], kind="stable")]
    return seeds, np.exp(0.5j * np.angle(moment[seeds]))
