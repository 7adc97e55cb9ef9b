"""One list of surfaces from several sources, without doubles and with stable ids."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import compress, count
from typing import Any, NamedTuple

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.core.surfaces import Surface, chords

FIRST_PRIOR_ID = 1 << 31  # The radar's own surfaces keep their ids, which are lower.
_SAME_WALL = (0.6, 1.5)  # m: the least and the most by which two estimates of one wall may differ
_PARALLEL = np.cos(np.radians(15))
_SHARP = 0.35  # m. A prior that is this exact takes the place of the radar's shorter estimate.
_MIN_REST = 1.5  # m, of what is kept of a surface where another does not cover it


def offset_stds(surfaces: Sequence[Surface]) -> Real:
    """The standard deviation (surface,) of each one's middle along its normal, in m."""
    return Layer(surfaces).stds


class Overlap(NamedTuple):
    own: int
    other: int
    begin: float  # m along the own surface
    stop: float


class Layer:
    """Surfaces, with the arrays by which they are compared with others."""

    def __init__(self, surfaces: Sequence[Surface] = ()) -> None:
        self.surfaces = list(surfaces)
        self.starts = np.array([each.start for each in surfaces], complex)
        self.ends = np.array([each.end for each in surfaces], complex)
        self._lengths = np.abs(self.ends - self.starts)
        self._tangents = (self.ends - self.starts) / self._lengths
        covariances = np.array([each.covariance for each in surfaces]).reshape(-1, 2, 2, 2, 2)
        normals = to_xy(1j * self._tangents)
        variances = np.einsum("si,saibj,sj->s", normals, covariances, normals) / 4
        self.stds: Real = np.sqrt(np.maximum(variances, 0))  # m, as `offset_stds` says
        self.arcs = [index for index, each in enumerate(self.surfaces) if each.curvature]

    @cached_property
    def chords(self) -> "Layer":
        """The same, with straight pieces in the place of each arc."""
        if not self.arcs:
            return self
        return Layer([chord for surface in self.surfaces for chord in chords(surface)])

    def overlaps(self, others: "Layer") -> list[Overlap]:
        """Every pair of an own surface and another's that are one wall."""
        to_local = np.conj(self._tangents)
        turns = others._tangents * to_local[:, None]
        own, other = np.nonzero(np.abs(turns.real) > _PARALLEL)
        turns = turns[own, other]
        first = (others.starts[other] - self.starts[own]) * to_local[own]
        last = first.real + turns.real * others._lengths[other]
        begins = np.maximum(np.minimum(first.real, last), 0)
        stops = np.minimum(np.maximum(first.real, last), self._lengths[own])
        gaps = np.abs(first.imag + turns.imag / turns.real * ((begins + stops) / 2 - first.real))
        limits = np.maximum(3 * np.hypot(self.stds[own], others.stds[other]), _SAME_WALL[0])
        same = np.flatnonzero((stops > begins) & (gaps < np.minimum(limits, _SAME_WALL[1])))
        return list(map(Overlap, *(each[same].tolist() for each in (own, other, begins, stops))))

    def uncovered(self, others: "Layer") -> list[list[Surface]]:
        """For each surface, its parts that none of the others gives already. No arc is cut."""
        rests = [[surface] for surface in self.surfaces]
        if not (self.surfaces and others.surfaces):
            return rests
        others = others.chords
        covered = defaultdict(list)
        for overlap in self.overlaps(others):
            covered[overlap.own].append((overlap.begin, overlap.stop))
        for index in covered.keys() - self.arcs:
            rests[index] = _parts(self.surfaces[index], sorted(covered[index]))
        for index in self.arcs:
            points = self.surfaces[index].outline()[:, None]
            gaps = np.abs(closest_on_segment(points, others.starts, others.ends) - points)
            if gaps.min(axis=1).max() < _SAME_WALL[0]:
                rests[index] = []
        return rests


def with_inherited_ids(
    surfaces: list[Surface], earlier: list[Surface], new_ids: "count[int]"
) -> list[Surface]:
    """Each surface gets the id of the earlier one with which it shares the most, or a new one."""
    overlaps = Layer(surfaces).overlaps(Layer(earlier))
    ids: dict[int, int] = {}
    for index, ancestor, *_ in sorted(overlaps, key=lambda each: each.begin - each.stop):
        if index not in ids and earlier[ancestor].id not in ids.values():
            ids[index] = earlier[ancestor].id
    return [
        _changed(surface, id=ids[index] if index in ids else next(new_ids))
        for index, surface in enumerate(surfaces)
    ]


class SurfaceMerger:
    """Where sources give the same wall, an exact prior comes first, then the radar, then the rest.

    The priors change less often than the radar's surfaces, so they are merged only when they do.
    """

    def __init__(self) -> None:
        new_ids = count()
        self._prior_ids, self._part_ids = _Ids(new_ids), _Ids(new_ids)
        self._priors: list[Sequence[Surface]] = []
        self._exact = self._vague = Layer()

    def merge(
        self, found: list[Surface], priors: list[Sequence[Surface]], limit: int
    ) -> list[Surface]:
        """``priors`` are in the order of preference, and only they are dropped to fit the limit."""
        if priors != self._priors:
            self._merge_priors(priors)
        room = max(limit - 2 * len(found), 0)  # A prior may cut a radar's surface in two.
        exact = self._exact
        if len(exact.surfaces) > room:
            exact = Layer(exact.surfaces[:room])
        radar = Layer(found)
        merged = list(exact.surfaces)
        for parts in (*radar.uncovered(exact), *self._vague.uncovered(radar)):
            merged += parts[:1]
            merged += [self._part_ids.named(part, rank) for rank, part in enumerate(parts[1:])]
        self._part_ids.forget_unused()
        return merged[:limit]

    def _merge_priors(self, priors: list[Sequence[Surface]]) -> None:
        self._priors = priors
        exact, vague = [], []
        for surfaces in priors:
            is_exact = offset_stds(surfaces) <= _SHARP
            is_exact &= np.isfinite([each.opacity for each in surfaces])
            exact.append(list(compress(surfaces, is_exact)))
            vague.append(list(compress(surfaces, ~is_exact)))
        self._exact = Layer(self._stacked(exact, []))
        self._vague = Layer(self._stacked(vague, self._exact.surfaces))
        self._prior_ids.forget_unused()

    def _stacked(self, sources: list[list[Surface]], above: list[Surface]) -> list[Surface]:
        """What each source adds to the surfaces ``above``, and to the sources before it."""
        added: list[Surface] = []
        for source, surfaces in enumerate(sources):
            if surfaces:
                for parts in Layer(surfaces).uncovered(Layer(above + added)):
                    for rank, part in enumerate(parts):
                        added.append(self._prior_ids.named(part, source, rank))
        return added


class _Ids:
    """Gives a surface the same new id for as long as it keeps coming under the same key."""

    def __init__(self, new_ids: "count[int]") -> None:
        self._new_ids = new_ids
        self._earlier: dict[tuple[int, ...], int] = {}
        self._used: dict[tuple[int, ...], int] = {}

    def named(self, surface: Surface, *key: int) -> Surface:
        key = (surface.id, *key)
        number = self._earlier.get(key) or FIRST_PRIOR_ID + next(self._new_ids) % FIRST_PRIOR_ID
        self._used[key] = number
        return _changed(surface, id=number)

    def forget_unused(self) -> None:
        self._earlier, self._used = self._used, {}


def _changed(surface: Surface, **changes: Any) -> Surface:
    """As `dataclasses.replace`, which takes twice as long."""
    return Surface(**vars(surface) | changes)


def _parts(surface: Surface, covered: list[tuple[float, float]]) -> list[Surface]:
    """What lies outside these spans (m), which are in order. The longest part comes first."""
    length = abs(surface.end - surface.start)
    spans, reached = [], 0.0
    for begin, stop in [*covered, (length, length)]:
        if begin - reached >= _MIN_REST:
            spans.append((reached / length, begin / length))
        reached = max(reached, stop)
    spans.sort(key=lambda span: span[0] - span[1])
    return [_part(surface, *span) for span in spans]


def _part(surface: Surface, first: float, last: float) -> Surface:
    chord = surface.end - surface.start
    weights = np.array(
        [
            [1 - first, 0, first, 0],
            [0, 1 - first, 0, first],
            [1 - last, 0, last, 0],
            [0, 1 - last, 0, last],
        ]
    )
    return _changed(
        surface,
        start=surface.start + first * chord,
        end=surface.start + last * chord,
        covariance=weights @ surface.covariance @ weights.T,
    )
