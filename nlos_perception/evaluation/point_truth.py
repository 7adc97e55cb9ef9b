"""The recent labelled points of a drive, each with the road user whose echo it is."""

from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass, fields
from operator import attrgetter

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.clusters import cluster
from nlos_perception.core.labels import NOBODY, LabelledPoints, Route
from nlos_perception.core.plane import to_complex, to_xy

_STAMP = attrgetter("stamp")
# Points without an id are one road user's if they are of one kind, and a chain of them joins them.
_LINK_GAP = (
    4.0  # m. It is less than a car and the gap to the next, and more than a car moves in a scan.
)
_LINK_MEMORY = 2.0  # s for which a road user may give no echo
_FIRST_LINKED_ID = 1 << 32  # It is above any id that a bag can store.


@dataclass(frozen=True, eq=False)
class Echoes:
    """Labelled echoes of road users, in the truth's frame. Each array has the axis (echo,)."""

    stamps: Real  # s
    positions: Complex  # m
    ids: Integer
    kinds: Integer
    direct: Mask

    @classmethod
    def joined(cls, parts: "list[Echoes]") -> "Echoes":
        nothing = cls(*(np.zeros(0, kind) for kind in (float, complex, int, int, bool)))
        columns = (
            [getattr(each, column.name) for each in (nothing, *parts)] for column in _COLUMNS
        )
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, kept: Mask) -> "Echoes":
        return Echoes(*(getattr(self, column.name)[kept] for column in _COLUMNS))


_COLUMNS = fields(Echoes)


def is_linked(number: int) -> bool:
    """Whether an id was made here, because the labels gave none."""
    return number >= _FIRST_LINKED_ID


def name_of(number: int) -> str:
    return f"linked {number - _FIRST_LINKED_ID + 1}" if is_linked(number) else str(number)


@dataclass(frozen=True, eq=False)
class _Scan:
    stamp: float
    echoes: Echoes


class PointHistory:
    def __init__(self) -> None:
        self.has_scans = False
        self._scans: list[_Scan] = []  # In order of time.
        self._last_seen: dict[int, _Scan] = {}  # Each linked road user's latest echoes.
        self._next_id = _FIRST_LINKED_ID

    def add(self, scan: LabelledPoints) -> None:
        points = scan[scan.on_road_users]
        direct = points.routes == Route.DIRECT
        stamps = np.full(len(points), scan.stamp)
        ids = points.ids.astype(np.int64)
        echoes = Echoes(stamps, to_complex(points.positions), ids, points.kinds, direct)
        nameless = direct & (ids == NOBODY)
        if nameless.any():
            ids[nameless] = self._link(scan.stamp, echoes[nameless])
        insort(self._scans, _Scan(scan.stamp, echoes), key=_STAMP)
        self.has_scans = True

    def forget(self, before: float) -> None:
        del self._scans[: bisect_left(self._scans, before, key=_STAMP)]

    def covers(self, start: float, end: float) -> bool:
        """Whether any scan in this span of time (s) was labelled."""
        return bool(self._between(start, end))

    def echoes(self, start: float, end: float) -> Echoes:
        """Those after ``start`` and up to ``end`` (s)."""
        return Echoes.joined([scan.echoes for scan in self._between(start, end)])

    def _between(self, start: float, end: float) -> list[_Scan]:
        first, last = (bisect_right(self._scans, stamp, key=_STAMP) for stamp in (start, end))
        return self._scans[first:last]

    def _link(self, stamp: float, echoes: Echoes) -> Integer:
        """Give each cluster the id of the nearest road user of its kind that was lately there."""
        self._last_seen = {
            number: seen
            for number, seen in self._last_seen.items()
            if abs(stamp - seen.stamp) < _LINK_MEMORY
        }
        known = Echoes.joined([seen.echoes for seen in self._last_seen.values()])
        features = np.column_stack([to_xy(echoes.positions), 2 * _LINK_GAP * echoes.kinds])
        for members in cluster(features, _LINK_GAP).members():
            gaps = np.abs(echoes.positions[members, None] - known.positions).min(axis=0)
            gaps[known.kinds != echoes.kinds[members[0]]] = np.inf
            if gaps.min(initial=np.inf) < _LINK_GAP:
                echoes.ids[members] = known.ids[gaps.argmin()]
            else:
                echoes.ids[members] = self._next_id
                self._next_id += 1
        for number in np.unique(echoes.ids).tolist():
            self._last_seen[number] = _Scan(stamp, echoes[echoes.ids == number])
        return echoes.ids
