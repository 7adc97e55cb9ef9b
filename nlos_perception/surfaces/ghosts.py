"""Points that seem to move, but only repeat something that is in plain view."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, wrap
from nlos_perception.core.plane import reflect, to_xy
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan
from nlos_perception.surfaces.multipath import UNSEEN, crossings, detours, unwatched

_RECENT = 0.25  # s for which a detection in plain view can explain a ghost
_GATE, _STILL_GATE = 1.2, 0.5  # m, beyond the points' own errors
_EGO = 3.0  # m. An image that unfolds this close is of the vehicle itself.
_CROSSING_SPEED = 6.0  # m/s across the line of sight, which Doppler does not show
_UNLIKE = 0.3  # m/s
_VEHICLE = 3.0  # m between the points of one
_BESIDE = 0.3  # m from a ray, within which a still thing may have turned it
_STRIP = 0.7  # m. A screen has still things in three strips: along a ray, and to each side.
_SCREEN_DEPTH = 1.0  # m
_MOST_PAIRS = 400
_MOST = 1500  # points of each kind that are remembered


@dataclass(frozen=True, eq=False)
class _Seen:
    stamp: float
    places: Complex
    strength: Real
    speeds: Real

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(to_xy(self.places), balanced_tree=False, compact_nodes=False)


class Ghosts:
    """It remembers what the last few sweeps saw directly, since echoes fade in and out.

    For each sweep, `find` comes first.
    """

    def __init__(self) -> None:
        self._still: deque[_Seen] = deque(maxlen=64)
        self._still_rays = np.zeros(0, complex)  # To what has lately stood still, thinned.
        self._movers: deque[_Seen] = deque(maxlen=64)

    def find(
        self,
        still: PlanarScan,
        seen: PlanarScan,
        speeds: Real,
        errors: Real,
        velocity: complex,
        walls: tuple[Complex, Complex],
        crossed: Mask,
        opaque: Mask,
        period: float,
    ) -> tuple[Mask, Mask]:
        """Which of the moving points ``seen`` a surface explains, and which it only may.

        ``crossed`` is (point, surface). If Doppler folds, speeds are compared modulo ``period``.

        A wave that leaves in one direction and returns from another has the Doppler of neither,
        so from a moving radar even a parked car beside a wall looks like a runner.
        """
        starts, finishes = walls
        ghosts, suspects = np.zeros((2, len(seen)), bool)
        looks = np.exp(1j * np.angle(seen.rays))
        mixed = detours(seen.origin, seen.points, starts, finishes)
        splits = looks[mixed.points] - mixed.others

        def explain(rows: Integer) -> None:
            """Beyond a low barrier there is real traffic, which such a path often fits by chance."""
            suspects[mixed.points[rows]] = True
            ghosts[mixed.points[rows[opaque[mixed.surfaces[rows]]]]] = True

        rest = speeds[mixed.points] - (np.conj(splits) * velocity).real / 2

        sources = _recall(
            self._still, _Seen(seen.stamp, still.points, still.strength, np.zeros(len(still)))
        )
        self._still_rays = _thinned(sources.places - seen.origin)
        fits = np.flatnonzero(
            _difference(rest, 0, period)
            < 3 * errors[mixed.points] + 0.1 * np.abs(speeds[mixed.points])
        )
        explain(
            fits[_matches(seen[mixed.points[fits]], mixed.sources[fits], sources, _STILL_GATE)[0]]
        )

        direct = ~(crossed.any(axis=1) | ghosts)
        sources = _recall(
            self._movers,
            _Seen(seen.stamp, seen.points[direct], seen.strength[direct], speeds[direct]),
        )
        pair, source = _of_movers(
            seen[mixed.points],
            mixed.sources,
            rest,
            np.abs(splits) / 2,
            _CROSSING_SPEED,
            sources,
            period,
        )
        # In plain view, a point as fast as its supposed source is likelier to be more of that vehicle.
        point = mixed.points[pair]
        unlike = _difference(
            speeds[point], sources.speeds[source], period
        ) > _UNLIKE + 0.15 * np.abs(speeds[point])
        explain(pair[unlike | crossed[point].any(axis=1)])

        # A rough wall is found in pieces, and mirrors between them too.
        point, wall = np.nonzero(crossings(seen.origin, seen.points, *walls, UNSEEN, _GATE / 2)[0])
        originals = reflect(seen.points[point], starts[wall], finishes[wall])
        along = (finishes - starts)[wall]
        turns = np.abs(
            along * np.conj(looks[point] / along) - np.exp(1j * np.angle(originals - seen.origin))
        )
        # Beyond a low barrier a real road user is likely, so its speed must agree more closely.
        pair, _ = _of_movers(
            seen[point],
            originals,
            speeds[point],
            turns,
            _CROSSING_SPEED * opaque[wall],
            sources,
            period,
        )
        ghosts[point[pair]] = True
        ghosts[point[(np.abs(originals - seen.origin) < _EGO) & opaque[wall]]] = True
        # Echoes fade, so part of a ghost outshines its source and escapes the tests.
        beside = np.abs(seen.points[:, None] - seen.points[ghosts]) < _VEHICLE
        beside &= _difference(speeds[:, None], speeds[ghosts], period) < _UNLIKE
        return ghosts, suspects | (beside.any(axis=1) & crossed.any(axis=1))

    def between_still_things(
        self, seen: PlanarScan, speeds: Real, errors: Real, velocity: complex, period: float
    ) -> Integer:
        """Points that a wave explains which went from one still thing to another, and then home.

        It needs no surface, so it serves for short ones and from the first sweep; but chance meets it often.
        """
        rays = self._still_before(seen)
        ranges, looks = np.abs(rays) + 1e-9, np.exp(1j * np.angle(seen.rays))
        closing = (np.conj(rays) * velocity).real / ranges
        widths = _BESIDE + seen.errors[:, AZIMUTH] * np.abs(seen.rays)
        point, first, local = _near_rays(seen.rays, rays, widths)
        on_ray = np.abs(local.imag) < _BESIDE + seen.errors[point, AZIMUTH] * ranges[first]
        on_ray &= (local.real > 0) & (ranges[first] < np.abs(seen.rays)[point])
        kept = np.flatnonzero(on_ray)[:: on_ray.sum() // _MOST_PAIRS + 1]
        point, first = point[kept], first[kept]
        wanted = (np.conj(looks) * velocity).real - 2 * speeds
        tested, row = np.unique(point, return_inverse=True)
        fits = _difference(wanted[tested, None], closing, 2 * period) < 5 * errors[tested, None]
        pair, second = np.nonzero(fits[row])
        point, first = point[pair], first[pair]
        paths = (ranges[first] + np.abs(rays[first] - rays[second]) + ranges[second]) / 2
        return np.asarray(point[np.abs(paths - np.abs(seen.rays[point])) < _STILL_GATE])

    def unwatched(self, rays: Complex) -> Mask:
        return unwatched(rays, self._still_rays)

    def screened(self, seen: PlanarScan) -> Mask:
        """Points whose ray passes through a row of still things: a wall, perhaps, that is not fitted yet.

        At a junction, new walls come into sight faster than they can be fitted.
        """
        widths = np.full(len(seen), 1.5 * _STRIP)
        point, _, local = _near_rays(seen.rays, self._still_before(seen), widths)
        before = (local.real > _EGO) & (local.real < np.abs(seen.rays)[point] - _SCREEN_DEPTH)
        point, local = point[before], local[before]
        depths = (local.real // _SCREEN_DEPTH).astype(int)
        strips = np.rint(local.imag / _STRIP).astype(int)
        filled = np.zeros((len(seen), depths.max(initial=0) + 2, 3), bool)
        filled[point, depths, strips] = filled[point, depths + 1, strips] = True
        return np.asarray(np.any(filled.all(axis=2), axis=1))

    def _still_before(self, seen: PlanarScan) -> Complex:
        """The rays to those still things that are near enough to lie on the path of some point."""
        reach = np.abs(seen.rays).max(initial=0) + _STILL_GATE
        return np.asarray(self._still_rays[np.abs(self._still_rays) < reach])


def _near_rays(rays: Complex, things: Complex, widths: Real) -> tuple[Integer, Integer, Complex]:
    """Pairs of a ray and a thing within its width (m) of its line; and the thing along and across it."""
    looks = np.exp(1j * np.angle(rays))
    # One product in single precision gives every distance, in widths.
    normals = to_xy(1j * looks / widths).astype(np.float32)
    across = normals @ to_xy(things).astype(np.float32).T
    ray, thing = np.divmod(np.flatnonzero(np.abs(across, out=across) < 1), max(len(things), 1))
    return ray, thing, things[thing] * np.conj(looks)[ray]


def _difference(first: Real, second: Real | float, period: float) -> Real:
    """The size (m/s) of the difference of two speeds, modulo ``period`` unless that is 0."""
    return np.abs(wrap(first - second, period) if period else first - second)


def _thinned(rays: Complex) -> Complex:
    columns, rows = np.rint(to_xy(rays) / _STILL_GATE).astype(int).T
    return np.asarray(rays[np.unique((columns << 32) + rows, return_index=True)[1]])


def _recall(memory: deque[_Seen], new: _Seen) -> _Seen:
    memory.append(new)
    while abs(new.stamp - memory[0].stamp) > _RECENT:
        memory.popleft()
    columns = zip(*((each.places, each.strength, each.speeds) for each in memory), strict=True)
    return _Seen(new.stamp, *(np.concatenate(column)[-_MOST:] for column in columns))


def _matches(
    seen: PlanarScan, originals: Complex, sources: _Seen, gate: float
) -> tuple[Integer, Integer]:
    """Pairs of a point and a source that lies where its original would, and is no weaker."""
    if not (len(seen) and len(sources.places)):
        return np.zeros(0, int), np.zeros(0, int)
    distances, nearest = sources.tree.query(
        to_xy(originals), np.arange(1, min(len(sources.places), 8) + 1)
    )
    gates = gate + 2 * seen.errors[:, AZIMUTH] * np.abs(seen.rays)
    point, rank = np.nonzero(
        (distances < gates[:, None]) & (sources.strength[nearest] >= seen.strength[:, None])
    )
    return point, nearest[point, rank]


def _of_movers(
    seen: PlanarScan,
    originals: Complex,
    speeds: Real,
    turns: Real,
    unseen: Real | float,
    sources: _Seen,
    period: float,
) -> tuple[Integer, Integer]:
    """Both Dopplers are parts of one velocity, so they differ only as much as their legs do."""
    point, source = _matches(seen, originals, sources, _GATE)
    rates = sources.speeds[source]
    room = 1 + turns[point] * (0.5 * np.abs(rates) + np.broadcast_to(unseen, len(seen))[point])
    apart = np.abs(seen.points[point] - sources.places[source]) > _GATE
    kept = apart & (_difference(speeds[point], rates, period) < room)
    return point[kept], source[kept]
