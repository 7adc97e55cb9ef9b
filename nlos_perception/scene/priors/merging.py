"""One list of surfaces from several sources, without doubles and with stable ids."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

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


def overlaps(surfaces: Sequence[Surface], others: Sequence[Surface]) -> tuple[Mask, Real, Real]:
    """Which pairs (surface, other) are one wall, and from where to where (m) along the surface."""
    starts, finishes = ends(list(surfaces))
    lengths = np.abs(finishes - starts)[:, None]
    to_local = np.conj(finishes - starts)[:, None] / lengths
    first, last = ((tip - starts[:, None]) * to_local for tip in ends(list(others)))
    chords = last - first
    parallel = np.abs(chords.real) > _PARALLEL * np.abs(chords)
    begins = np.maximum(np.minimum(first.real, last.real), 0)
    stops = np.minimum(np.maximum(first.real, last.real), lengths)
    slopes = chords.imag / np.where(parallel, chords.real, 1)
    gaps = np.abs(first.imag + slopes * ((begins + stops) / 2 - first.real))
    stds = np.hypot(offset_stds(surfaces)[:, None], offset_stds(others))
    return parallel & (stops > begins) & (gaps < np.clip(3 * stds, *_SAME_WALL)), begins, stops


def uncovered(surfaces: Sequence[Surface], others: Sequence[Surface]) -> list[list[Surface]]:
    """For each surface, its parts that none of the others gives already. An arc is never cut."""
    rests = [[surface] for surface in surfaces]
    if not (surfaces and others):
        return rests
    others = [chord for other in others for chord in _chords(other)]
    same, begins, stops = overlaps(surfaces, others)
    for index, surface in enumerate(surfaces):
        if surface.curvature:
            points = surface.outline()[:, None]
            gaps = np.abs(closest_on_segment(points, *ends(others)) - points).min(axis=1)
            rests[index] = [surface] if gaps.max() > _SAME_WALL[0] else []
    for index in np.flatnonzero(same.any(axis=1)):
        if not surfaces[index].curvature:
            covered = zip(begins[index, same[index]], stops[index, same[index]], strict=True)
            rests[index] = _parts(surfaces[index], sorted(covered))
    return rests


def with_inherited_ids(
    surfaces: list[Surface], earlier: list[Surface], new_ids: "count[int]"
) -> list[Surface]:
    """Each surface gets the id of the earlier one with which it shares the most, or a new one."""
    same, begins, stops = overlaps(surfaces, earlier)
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
    """Where sources give the same wall, an exact prior comes first, then the radar, then the rest."""

    def __init__(self) -> None:
        self._ids: dict[tuple[int, int, int], int] = {}  # By source, its own id, and part.
        self._new_ids = count()

    def merge(self, found: list[Surface], priors: list[list[Surface]], limit: int) -> list[Surface]:
        """``priors`` are in the order of preference, and only they are cut to fit the limit."""
        exact, vague = [], []
        for source, surfaces in enumerate(priors, start=1):
            is_exact = offset_stds(surfaces) <= _SHARP
            is_exact &= np.isfinite([each.opacity for each in surfaces])
            exact.append((source, [surfaces[each] for each in np.flatnonzero(is_exact)]))
            vague.append((source, [surfaces[each] for each in np.flatnonzero(~is_exact)]))
        merged: list[Surface] = []
        ids = {}
        room = max(limit - 2 * len(found), 0)  # A prior may cut a radar's surface in two.
        for source, surfaces in (*exact, (0, found), *vague):
            for parts in uncovered(surfaces, merged):
                if source:
                    parts = parts[:room]
                    room -= len(parts)
                for rank, part in enumerate(parts):
                    if source or rank:
                        key = (source, part.id, rank)
                        ids[key] = self._ids.get(key) or self._new_id()
                        part = _with_id(part, ids[key])
                    merged.append(part)
        self._ids = ids
        return merged[:limit]

    def _new_id(self) -> int:
        return FIRST_PRIOR_ID + next(self._new_ids) % FIRST_PRIOR_ID


def _with_id(surface: Surface, number: int) -> Surface:
    """As `dataclasses.replace`, which takes several times as long."""
    return Surface(**{**vars(surface), "id": number})


def _chords(surface: Surface) -> list[Surface]:
    if not surface.curvature:
        return [surface]
    points = surface.outline(9)
    pairs = zip(points[:-1], points[1:], strict=True)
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
