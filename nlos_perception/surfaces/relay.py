"""Moving detections beyond a wall: hidden road users, ghosts, or real things seen over it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.doppler import Stillness
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import reflect
from nlos_perception.core.sweep import Sweep
from nlos_perception.surfaces.ghosts import Ghosts
from nlos_perception.surfaces.multipath import crossings
from nlos_perception.surfaces.surface import OPAQUE, Surface, ends

_DEPTH = 0.7  # m behind a surface, within which a point may be in front of it after all
_SLACK = 0.7  # m by which the end of a surface is in doubt
_MAX_MOVERS = 300


class Verdict(IntEnum):
    """The ``verdict`` field of ``relay/points``."""

    DIRECT = 0
    HIDDEN = 1
    GHOST = 2
    BEYOND_BARRIER = 3
    DOUBTFUL = (
        4  # Beyond a wall with no reflection that fits, or perhaps a ghost. It is left in place.
    )


@dataclass(frozen=True, kw_only=True)
class Relaying(Parameters):
    """How detections become road users."""

    min_speed: float = parameter(
        0.4, help="Doppler over ground from which a point moves", unit="m/s", low=0.01, high=20
    )
    crossing_range: float = parameter(
        40.0,
        help="How far ahead lone still points are reported, since whoever crosses there has no Doppler",
        unit="m",
        low=0,
        high=200,
    )


@dataclass(frozen=True, eq=False)
class Movers:
    """A sweep's moving points, and what became of each."""

    indices: Integer  # In the sweep.
    seen: Sweep
    speeds: Real  # m/s over ground along the last leg
    speed_errors: Real
    verdicts: Integer
    walls: Integer  # The surface that a hidden point was unfolded in; otherwise -1.
    places: Complex  # m, where it really is
    legs: Complex  # The unit vector along the last leg.


class WallRelay:
    def __init__(self, settings: Relaying | None = None) -> None:
        self.settings = settings or Relaying()
        self._ghosts = Ghosts()

    def judge(self, sweep: Sweep, stillness: Stillness, surfaces: list[Surface]) -> Movers:
        """Find the rays that cross a planar surface, set the ghosts aside, and unfold the rest."""
        moving = np.abs(stillness.misses) > np.maximum(
            self.settings.min_speed, 4 * stillness.spreads
        )
        indices = np.flatnonzero(moving)
        indices = indices[np.argsort(np.abs(sweep.rays[indices]), kind="stable")[:_MAX_MOVERS]]
        seen, speeds, errors = sweep[indices], stillness.misses[indices], stillness.spreads[indices]
        starts, finishes = ends(surfaces)
        flat = np.array([not each.curvature for each in surfaces], bool)
        opaque = flat & np.array([each.opacity >= OPAQUE for each in surfaces], bool)

        crossed, shares = crossings(seen.origin, seen.points, starts, finishes, _SLACK / 2, _DEPTH)
        crossed &= flat
        barred = (crossed & opaque).any(axis=1)
        verdicts = np.select(
            [barred, crossed.any(axis=1)], [Verdict.DOUBTFUL, Verdict.BEYOND_BARRIER]
        )
        known = (starts, finishes), crossed, opaque
        ghosts = self._ghosts.find(sweep[~moving], seen, speeds, errors, stillness.velocity, *known)
        suspects = np.flatnonzero(~(ghosts | barred))
        doubted = suspects[
            self._ghosts.between_still_things(
                seen[suspects], speeds[suspects], errors[suspects], stillness.velocity
            )
        ]
        verdicts[doubted] = Verdict.DOUBTFUL
        # What is in plain view is never dropped.
        verdicts[ghosts] = np.where(crossed.any(axis=1), Verdict.GHOST, Verdict.DOUBTFUL)[ghosts]

        walls, places, legs = np.full(len(seen), -1), seen.points, seen.rays / np.abs(seen.rays)
        if len(point := np.flatnonzero(barred & ~ghosts)):
            wall = np.where(crossed & opaque, shares, np.inf)[point].argmin(axis=1)
            bounces = seen.origin + shares[point, wall] * seen.rays[point]
            unfolded = reflect(seen.points[point], starts[wall], finishes[wall])
            others = opaque & (np.arange(len(surfaces)) != wall[:, None])
            shaded = crossings(seen.origin, unfolded, starts, finishes, _SLACK, 0)[0] & others
            blocked = (
                crossings(bounces, unfolded, starts, finishes, -_SLACK, _DEPTH / 2)[0] & others
            )
            found = shaded.any(axis=1) & ~blocked.any(axis=1)
            hidden = point[found]
            verdicts[hidden], walls[hidden] = Verdict.HIDDEN, wall[found]
            places[hidden], legs[hidden] = (
                unfolded[found],
                np.exp(1j * np.angle(unfolded - bounces))[found],
            )
        return Movers(indices, seen, speeds, errors, verdicts, walls, places, legs)
