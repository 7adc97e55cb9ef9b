"""A row of parked vehicles, cut into its bodies."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.reflectors.kinds import LONGEST_CAR
from nlos_perception.scene.reflectors.likelihood import Members

END_VARIANCE = 0.4**2  # m^2, of where a body ends
_LENGTH, _LENGTH_STD = 4.4, 0.6  # m, of a car
_WIDTH = 1.8  # m
_CLEARANCE = 0.16  # m beneath a car
_DENSITY = 1.5  # scatterers a metre of its side
_CUT_COST = 2.0  # minus the log prior odds that a given scatterer is the last of its body
_OPEN_GAP = 2.2  # m without a scatterer, which no car's side has


@dataclass(frozen=True, eq=False)
class ParkedVehicle:
    """A box behind the side that was seen. Its width and clearance are those of a usual car."""

    side: Surface
    width: float = _WIDTH  # m
    clearance: float = _CLEARANCE  # m between the road and its underside

    @property
    def corners(self) -> Complex:
        """(4,) m, starting with the ends of the side."""
        start, end = self.side.start, self.side.end
        depth = -1j * self.width * (end - start) / abs(end - start)
        return np.array([start, end, end + depth, start + depth])


def split_rows(members: Members, rows: Integer) -> tuple[Integer, Real]:
    """The arc (body,) of each body in the arcs ``rows``, and its ends' u (body, 2)."""
    owners, ends = [], []
    for row in rows:
        along = np.sort(members.along[(members.arcs == row) & (members.weights > 0.3)])
        bodies = _bodies(along.tolist())
        owners += [row] * len(bodies)
        ends += bodies
    return np.array(owners, int), np.reshape(ends, (-1, 2))


def _bodies(along: list[float]) -> list[tuple[float, float]]:
    """The likeliest cuts of sorted places (m), by dynamic programming.

    A body's length is Gaussian, and each metre of a gap is spared the scatterers that a side has.
    """
    count = len(along)
    scores, stops = [0.0] * (count + 1), [0] * count  # For a body that starts at each scatterer.
    for first in reversed(range(count)):
        scores[first] = -np.inf
        for last in range(first, bisect_right(along, along[first] + LONGEST_CAR)):
            gap = along[last + 1] - along[last] if last + 1 < count else 0.0
            misfit = ((along[last] - along[first] - _LENGTH) / _LENGTH_STD) ** 2 / 2
            # A body may be partly hidden, so no length is worse than three standard deviations.
            score = _DENSITY * gap - min(misfit, 4.5) - _CUT_COST + scores[last + 1]
            if score > scores[first]:
                scores[first], stops[first] = score, last
            if gap > _OPEN_GAP:
                break
    bodies, first = [], 0
    while first < count:
        bodies.append((along[first], along[stops[first]]))
        first = stops[first] + 1
    return bodies
