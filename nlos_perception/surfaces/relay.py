"""Moving detections beyond a wall: hidden road users, ghosts, or real things seen over it."""

from collections import deque
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.doppler import Stillness
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import meeting, reflect
from nlos_perception.core.sweep import Sweep
from nlos_perception.surfaces.surface import Surface, ends

_DEPTH = 0.7  # m behind a surface, within which a point may be in front of it after all
_SLACK = 0.7  # m by which the end of a surface is in doubt
_OPAQUE = 0.5
_RECENT = 0.25  # s for which a detection in plain view can explain a ghost
_GHOST_GATE = 1.2  # m, beyond the points' own errors
_EGO = 3.0  # m. An image that unfolds this close is of the vehicle itself.
_MAX_MOVERS = 300


class Verdict(IntEnum):
    """The ``verdict`` field of ``relay/points``."""

    DIRECT = 0
    HIDDEN = 1
    GHOST = 2
    BEYOND_BARRIER = 3
    UNEXPLAINED = 4  # Beyond what seems opaque, yet no reflection fits. It is left in place.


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
        self._in_view: deque[tuple[float, Complex, Real]] = deque(maxlen=64)  # Stamp, places, speeds.

    def judge(self, sweep: Sweep, stillness: Stillness, surfaces: list[Surface]) -> Movers:
        """Find the rays that cross a planar surface, and ask of each what its mirror image would be."""
        moving = np.abs(stillness.misses) > np.maximum(self.settings.min_speed, 4 * stillness.spreads)
        indices = np.flatnonzero(moving)
        indices = indices[np.argsort(np.abs(sweep.rays[indices]), kind="stable")[:_MAX_MOVERS]]
        seen, speeds = sweep[indices], stillness.misses[indices]
        starts, finishes = ends(surfaces)
        opaque = np.array([each.opacity >= _OPAQUE for each in surfaces], bool)

        crossed, shares = _crossings(seen.origin, seen.points, starts, finishes, _SLACK / 2, _DEPTH)
        crossed &= np.array([not each.curvature for each in surfaces], bool)
        barred = (crossed & opaque).any(axis=1)
        verdicts = np.select([barred, crossed.any(axis=1)], [Verdict.UNEXPLAINED, Verdict.BEYOND_BARRIER])
        self._in_view.append((sweep.stamp, seen.points[verdicts == 0], speeds[verdicts == 0]))

        point, wall = np.nonzero(crossed)
        ghosts = point[self._are_ghosts(seen[point], speeds[point], starts[wall], finishes[wall], opaque[wall])]
        walls, places, legs = np.full(len(seen), -1), seen.points, seen.rays / np.abs(seen.rays)
        if barred.any():
            point = np.setdiff1d(np.flatnonzero(barred), ghosts)
            wall = np.where(crossed & opaque, shares, np.inf)[point].argmin(axis=1)
            bounces = seen.origin + shares[point, wall] * seen.rays[point]
            unfolded = reflect(seen.points[point], starts[wall], finishes[wall])
            others = opaque & (np.arange(len(surfaces)) != wall[:, None])
            shaded = (_crossings(seen.origin, unfolded, starts, finishes, _SLACK, 0)[0] & others).any(axis=1)
            blocked = (_crossings(bounces, unfolded, starts, finishes, -_SLACK, _DEPTH / 2)[0] & others).any(axis=1)
            found = shaded & ~blocked
            hidden = point[found]
            verdicts[hidden], walls[hidden], places[hidden] = Verdict.HIDDEN, wall[found], unfolded[found]
            legs[hidden] = np.exp(1j * np.angle(unfolded - bounces))[found]
        verdicts[ghosts] = Verdict.GHOST
        return Movers(indices, seen, speeds, stillness.spreads[indices], verdicts, walls, places, legs)

    def _are_ghosts(self, seen: Sweep, speeds: Real, starts: Complex, finishes: Complex, opaque: Mask) -> Mask:
        """Whether each point is an image, in its surface, of the vehicle or of a mover in plain view."""
        recent = [(places, rates) for stamp, places, rates in self._in_view if abs(seen.stamp - stamp) < _RECENT]
        places, rates = (np.concatenate(column)[-2 * _MAX_MOVERS :] for column in zip(*recent, strict=True))
        rays, direct = seen.rays[:, None], places - seen.origin
        images = reflect(places, starts[:, None], finishes[:, None]) - seen.origin
        # A wave may also go one way straight and the other by the wall, which halves the detour.
        mixed = images * (1 + np.abs(direct) / np.abs(images)) / 2
        misses = np.minimum(np.abs(images - rays), np.where(opaque[:, None], np.abs(mixed - rays), np.inf))
        near = misses < _GHOST_GATE + 2 * (seen.errors[:, 1] * np.abs(seen.rays))[:, None]
        # Both Dopplers are parts of one velocity, so they differ only as much as their legs do.
        along = (finishes - starts)[:, None]
        turn = np.abs(np.exp(1j * np.angle(along * np.conj(rays / along))) - np.exp(1j * np.angle(direct)))
        alike = np.abs(speeds[:, None] - rates) < 1 + turn * np.where(opaque[:, None], np.abs(rates) + 6, 0.5 * np.abs(rates))
        own = np.abs(reflect(seen.points, starts, finishes) - seen.origin) < _EGO
        return np.asarray((near & alike).any(axis=1) | (own & opaque))


def _crossings(
    sources: Complex | complex, targets: Complex, starts: Complex, finishes: Complex, slack: float, depth: float
) -> tuple[Mask, Real]:
    """Which surfaces (ray, surface) each ray passes, by more than ``depth``; and how far along it.

    Each surface is taken to be ``slack`` longer at both ends.
    """
    ray, side = meeting(np.asarray(sources)[..., None], targets[:, None], starts, finishes)
    lengths = np.abs(finishes - starts)
    deep = np.abs(((targets[:, None] - starts) * np.conj(finishes - starts)).imag) > depth * lengths
    return (ray > 0) & (ray < 1) & (np.abs(side - 0.5) < 0.5 + slack / lengths) & deep, ray
