"""The ways in which a flat surface makes a point appear where nothing is."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import line_intersection, reflect

_LEAST_DETOUR = 0.5  # m. With less, a ghost is only a part of what made it.
UNSEEN = 3.0  # m by which a surface may go on beyond what was found of it
_BLIND = np.radians(70)  # No radar looks where so wide a sector has nothing in it.


@dataclass(frozen=True, eq=False)
class Detours:
    """Each row is a point, taken for a wave that went one way straight and the other by a surface."""

    points: Integer
    surfaces: Integer
    sources: Complex  # What would have returned it.
    others: Complex  # The unit vector from the radar along the way that the point does not show.


def crossings(
    sources: Complex | complex,
    targets: Complex,
    starts: Complex,
    finishes: Complex,
    slack: float,
    depth: float,
) -> tuple[Mask, Real]:
    """Which surfaces (ray, surface) each ray passes, by more than ``depth``; and how far along it.

    Each surface is taken to be ``slack`` longer at both ends.
    """
    ray, side = line_intersection(
        np.asarray(sources)[..., None], targets[:, None], starts, finishes
    )
    lengths = np.abs(finishes - starts)
    deep = np.abs(((targets[:, None] - starts) * np.conj(finishes - starts)).imag) > depth * lengths
    return (ray > 0) & (ray < 1) & (np.abs(side - 0.5) < 0.5 + slack / lengths) & deep, ray


def unwatched(rays: Complex, seen: Complex) -> Mask:
    """Which rays point out of the radars' field of view, judged by the rays that have lately ``seen``."""
    bearings = np.sort(np.angle(seen)) if len(seen) else np.zeros(1)
    around = np.r_[bearings[-1] - 2 * np.pi, bearings, bearings[0] + 2 * np.pi]
    return np.asarray(np.diff(around)[np.searchsorted(bearings, np.angle(rays))] > _BLIND)


def detours(
    eyes: Complex | complex, points: Complex, starts: Complex, finishes: Complex
) -> Detours:
    """The source lies on an ellipse whose foci are the radar and its image, as does the source's image."""
    eye, rays = np.asarray(eyes)[..., None], (points - eyes)[:, None]
    ranges, gap = np.abs(rays), reflect(eye, starts, finishes) - eye
    room = 4 * ranges**2 - np.abs(gap) ** 2
    shown = room / np.maximum(4 * ranges - 2 * (np.conj(rays) * gap).real / ranges, 1e-6)
    point, surface = np.nonzero((room > 0) & (np.abs(shown - ranges) > _LEAST_DETOUR))

    eye = np.broadcast_to(eyes, points.shape)[point]
    start = starts[surface]
    finish = finishes[surface]
    scale = (shown / ranges)[point, surface]
    one = eye + scale * rays[point, 0]
    other = reflect(one, start, finish)
    source, image = np.where(scale < 1, [one, other], [other, one])
    side = line_intersection(eye, image, start, finish)[1]
    lit = np.abs(side - 0.5) < 0.5 + UNSEEN / np.abs(finish - start)
    return Detours(point[lit], surface[lit], source[lit], np.exp(1j * np.angle(other - eye))[lit])
