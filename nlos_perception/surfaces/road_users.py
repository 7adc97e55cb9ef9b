"""From judged points to one observation for each road user."""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.clusters import cluster
from nlos_perception.core.plane import (
    as_pairs,
    lifted,
    outer,
    polar_covariance,
)
from nlos_perception.core.records import Observation
from nlos_perception.core.sweep import AZIMUTH, RANGE
from nlos_perception.surfaces.relay import Movers, Verdict
from nlos_perception.surfaces.surface import Surface

_GAP, _SPEED_GAP = (
    1.6,
    2.5,
)  # m and m/s between the points of one road user, swinging limbs included
_BODY = 0.2  # m RMS from a scatterer to the middle of a person
_CHANCE = {  # That one point is what its verdict says.
    Verdict.DIRECT: 0.3,
    Verdict.HIDDEN: 0.25,
    Verdict.BEYOND_BARRIER: 0.2,
    Verdict.DOUBTFUL: 0.02,
}
_AROUND, _MUCH = 10.0, 5  # m round a reflection, and the doubtful points there that halve its worth
_LOOSE = 1.0  # m RMS that a surface may leave of a place, before its reflections count half


def observe_movers(movers: Movers, surfaces: list[Surface]) -> list[Observation]:
    kept = np.flatnonzero(movers.verdicts != Verdict.GHOST)
    # Points that took different paths are of different observations.
    route = 1e3 * np.where(movers.verdicts == Verdict.DOUBTFUL, -2, movers.walls)
    features = np.column_stack([as_pairs(movers.places), movers.speeds * _GAP / _SPEED_GAP, route])
    ranges, errors = np.abs(movers.seen.rays), movers.seen.errors
    noise = polar_covariance(ranges * movers.legs, errors[:, RANGE], errors[:, AZIMUTH])
    observations = []
    for group in (kept[each] for each in cluster(features[kept], _GAP)):
        verdict, wall = Verdict(movers.verdicts[group].min()), movers.walls[group[0]]
        shared = _wall_error(surfaces[wall], movers, group) if wall >= 0 else np.zeros((2, 2))
        points = (
            movers.places[group],
            noise[group],
            movers.legs[group],
            movers.speeds[group],
            movers.speed_errors[group],
        )
        mirror = _trust(surfaces[wall], shared, movers, group) if wall >= 0 else 1
        confidence = 1 - (1 - _CHANCE[verdict] * mirror) ** min(len(group), 6)
        observations.append(observe_points(*points, shared, confidence, hidden=bool(wall >= 0)))
    return observations


def _trust(wall: Surface, error: Real, movers: Movers, group: Integer) -> float:
    """Less for a wall that may be low or is loosely placed, or beyond which much is unexplained."""
    doubtful = movers.seen.points[movers.verdicts == Verdict.DOUBTFUL]
    clutter = (np.abs(doubtful - movers.seen.points[group].mean()) < _AROUND).sum()
    return float(wall.opacity / (1 + np.trace(error) / _LOOSE**2) / (1 + clutter / _MUCH))


def _wall_error(wall: Surface, movers: Movers, group: Integer) -> Real:
    """A mirror that is d out at a point's foot, and turned by a, moves its image by 2 d and 2 a x depth."""
    chord = wall.end - wall.start
    tangent, local = chord / abs(chord), (movers.places[group].mean() - wall.start) / chord
    by_start, by_end = (
        2 * tangent * (1j * (1 - local.real) + local.imag),
        2 * tangent * (1j * local.real - local.imag),
    )
    slopes = np.hstack(
        [np.outer(as_pairs(by), as_pairs(1j * tangent)) for by in (by_start, by_end)]
    )
    return np.asarray(slopes @ wall.covariance @ slopes.T)


def observe_points(
    places: Complex,
    noise: Real,
    legs: Complex,
    speeds: Real,
    speed_errors: Real,
    shared: Real,
    confidence: float,
    *,
    hidden: bool,
) -> Observation:
    count, centre, speed = len(places), places.mean(), speeds.mean()
    offsets = places - centre
    scatter = outer(as_pairs(offsets)).sum(axis=0) / count
    covariance = np.eye(3)
    covariance[:2, :2] = (
        (noise.sum(axis=0) / count + scatter) / count + shared + _BODY**2 * np.eye(2)
    )
    turned = offsets * np.exp(-0.5j * np.angle((offsets**2).sum()))
    length, width = (np.ptp(turned.real), np.ptp(turned.imag)) if count > 3 else (np.nan, np.nan)
    return Observation(
        position=lifted(centre),
        covariance=covariance,
        hidden=hidden,
        confidence=confidence,
        leg=lifted(np.exp(1j * np.angle(legs.sum()))),
        doppler=speed,
        # Limbs and wheels run ahead of the body and behind it.
        doppler_variance=(speed_errors**2).mean()
        + (speeds.var() + min(0.3 * abs(speed), 0.5) ** 2) / count,
        length=length,
        width=width,
        size_variance=1.0 if count > 3 else np.nan,
    )
