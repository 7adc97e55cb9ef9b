"""One list of surfaces from several sources, without doubles and with stable ids."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, count, pairwise

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.core.surfaces import Surface, ends

FIRST_PRIOR_ID = 1 << 31  # The radar's own surfaces keep their ids, which are lower.
_SAME_WALL = (0.6, 1.5)  # m: the least and the most by which two estimates of one wall may differ
_PARALLEL = np.cos(np.radians(15))
_SHARP = 0.35  # m. A prior that is this exact takes the place of the radar's shorter estimate.
_MIN_REST = 1.5  # m, of what is kept of a surface where another does not cover it


def offset_stds(surfaces: Sequence[Surface]) -> Real:
    """The standard deviation (surface,) of each one's middle along its normal, in m."""
    starts, finishes = ends(list(surfaces))
    normals = to_xy(1j * (finishes - starts) / np.abs(finishes - starts))
    levers = np.hstack([normals, normals]) / 2
    covariances = np.reshape([each.covariance for each in surfaces], (-1, 4, 4))
    return np.asarray(np.sqrt(np.einsum("si,sij,sj->s", levers, covariances, levers).clip(0)))


class Layer:
    """Surfaces, with the arrays by which they are compared with others."""

    def __init__(self, surfaces: Sequence[Surface] = ()) -> None:
        self.surfaces = list(surfaces)
        self.starts, self.ends = ends(self.surfaces)
        self.stds = offset_stds(self.surfaces)
        self.arcs = [index for index, each in enumerate(self.surfaces) if each.curvature]

    @cached_property
    def chords(self) -> "Layer":
        """The same, with straight pieces in the place of each arc."""
        if not self.arcs:
            return self
        return Layer([chord for surface in self.surfaces for chord in _chords(surface)])

    def overlaps(self, others: "Layer") -> tuple[Mask, Real, Real]:
        """Which pairs (own, other) are one wall, and from where to where (m) along the own one."""
        starts = self.starts[:, None]
        lengths = np.abs(self.ends - self.starts)[:, None]
        to_local = np.conj(self.ends - self.starts)[:, None] / lengths
        first, last = (others.starts - starts) * to_local, (others.ends - starts) * to_local
        chords = last - first
        parallel = np.abs(chords.real) > _PARALLEL * np.abs(others.ends - others.starts)
        begins = np.maximum(np.minimum(first.real, last.real), 0)
        stops = np.minimum(np.maximum(first.real, last.real), lengths)
        slopes = chords.imag / np.where(parallel, chords.real, 1)
        gaps = np.abs(first.imag + slopes * ((begins + stops) / 2 - first.real))
        limits = np.clip(3 * np.sqrt(self.stds[:, None] ** 2 + others.stds**2), *_SAME_WALL)
        return parallel & (stops > begins) & (gaps < limits), begins, stops

    def uncovered(self, others: "Layer") -> list[list[Surface]]:
        """For each surface, its parts that none of the others gives already. No arc is cut."""
        rests = [[surface] for surface in self.surfaces]
        if not (self.surfaces and others.surfaces):
            return rests
        others = others.chords
        same, begins, stops = self.overlaps(others)
        same[self.arcs] = False
        covered = defaultdict(list)
        spans = zip(begins[same].tolist(), stops[same].tolist(), strict=True)
        for index, span in zip(np.nonzero(same)[0].tolist(), spans, strict=True):
            covered[index].append(span)
        for index, own_spans in covered.items():
            rests[index] = _parts(self.surfaces[index], sorted(own_spans))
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
    same, begins, stops = Layer(surfaces).overlaps(Layer(earlier))
    pairs = np.argwhere(same)[np.argsort((begins - stops)[same], kind="stable")]
    ids: dict[int, int] = {}
    for index, ancestor in pairs.tolist():
        if index not in ids and earlier[ancestor].id not in ids.values():
            ids[index] = earlier[ancestor].id
    return [
        replace(surface, id=ids[index] if index in ids else next(new_ids))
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
        return Surface(**{**vars(surface), "id": number})  # `replace` takes twice as long.

    def forget_unused(self) -> None:
        self._earlier, self._used = self._used, {}


def _chords(surface: Surface) -> list[Surface]:
    if not surface.curvature:
        return [surface]
    points = surface.outline(9)
    pairs = pairwise(points)
    return [Surface(start, end, surface.covariance) for start, end in pairs if start != end]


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
    return replace(
        surface,
        start=surface.start + first * chord,
        end=surface.start + last * chord,
        covariance=weights @ surface.covariance @ weights.T,
    )
