"""From judged points to one observation for each road user."""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.clusters import cluster
from nlos_perception.core.doppler import Stillness
from nlos_perception.core.plane import (
    as_pairs,
    lifted,
    meeting,
    nearest_on,
    outer,
    polar_covariance,
)
from nlos_perception.core.records import Observation
from nlos_perception.core.sweep import AZIMUTH, RANGE, Sweep
from nlos_perception.surfaces.relay import Movers, Verdict
from nlos_perception.surfaces.surface import Surface, ends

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
_LOOSE = 1.0  # m RMS that a surface may leave of a place, before its reflections count half
_STILL_CHANCE = 0.2
_AHEAD = np.radians(25)
_ROADWAY = 6.0  # m to each side of the radar's course
_CLEAR = 1.0  # m from any surface
_MAX_STILL = 8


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
        mirror = surfaces[wall].opacity / (1 + np.trace(shared) / _LOOSE**2) if wall >= 0 else 1
        confidence = 1 - (1 - _CHANCE[verdict] * mirror) ** min(len(group), 6)
        observations.append(_observe(*points, shared, confidence, hidden=bool(wall >= 0)))
    return observations


def observe_crossers(
    sweep: Sweep, stillness: Stillness, surfaces: list[Surface], reach: float
) -> list[Observation]:
    """Small, lone things ahead that have no Doppler. The tracker reports one only if it moves."""
    course = stillness.velocity / abs(stillness.velocity) if abs(stillness.velocity) > 1 else None
    if course is None:
        return []
    local = sweep.rays / course
    ahead = np.flatnonzero(
        (np.abs(np.angle(local)) < _AHEAD)
        & (np.abs(local) < reach)
        & (np.abs(local.imag) < _ROADWAY)
        & (np.abs(stillness.misses) < np.maximum(0.4, 4 * stillness.spreads))
    )
    starts, finishes = ends(surfaces)
    points = sweep.points[ahead, None]
    feet = nearest_on(points, starts, finishes)
    ray, side = meeting(sweep.origin, points, starts, finishes)
    screened = (ray > 0) & (ray < 1) & (side > 0) & (side < 1)
    ahead = ahead[~((np.abs(points - feet) < _CLEAR / 2) | screened).any(axis=1)]
    lone = [ahead[group] for group in cluster(as_pairs(sweep.points[ahead]), _CLEAR)]
    lone = [
        group
        for group in lone
        if np.abs(sweep.rays[group] - sweep.rays[group].mean()).max() < _CLEAR
    ]
    lone.sort(key=lambda group: abs(local[group[0]].imag))
    noise, legs = sweep.covariances, sweep.rays / np.abs(sweep.rays)
    return [
        _observe(
            *(
                sweep.points[group],
                noise[group],
                legs[group],
                stillness.misses[group],
                stillness.spreads[group],
            ),
            np.zeros((2, 2)),
            _STILL_CHANCE,
            hidden=False,
        )
        for group in lone[:_MAX_STILL]
    ]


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


def _observe(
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
