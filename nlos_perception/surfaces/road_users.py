"""From judged points to one observation for each road user."""

from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Real, wrap
from nlos_perception.core.clusters import Groups, cluster
from nlos_perception.core.plane import outer, polar_covariance, to_xy, to_xyz
from nlos_perception.core.records import Observation
from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.planar_scan import AZIMUTH, RANGE
from nlos_perception.surfaces.relay import Movers, Verdict

_GAP = 1.6  # m between the points of one road user
_SPEED_GAP = 2.5  # m/s between them, swinging limbs included
_ENOUGH_FOR_A_SIZE = 4  # points
_BODY = 0.2  # m RMS from a scatterer to the middle of a person
_ACROSS = 2.0  # A road user's speed across a reflected leg, over that along it
_CHANCE = {  # That one point is what its verdict says.
    Verdict.DIRECT: 0.3,
    Verdict.HIDDEN: 0.3,
    Verdict.BEYOND_BARRIER: 0.2,
    Verdict.DOUBTFUL: 0.02,
}
_AROUND, _MUCH = 10.0, 5  # m round a reflection, and the doubtful points there that halve its worth
_LOOSE = 1.0  # m RMS that a surface may leave of a place, before its reflections count half


def observe_movers(movers: Movers, surfaces: list[Surface], period: float) -> list[Observation]:
    """If Doppler folds with a ``period`` (m/s), speeds are clustered on a circle."""
    clutter = movers.seen.points[movers.verdicts == Verdict.DOUBTFUL]
    movers = movers[movers.verdicts != Verdict.GHOST]
    # Points that took different paths are of different observations.
    route = 1e3 * np.where(movers.verdicts == Verdict.DOUBTFUL, -2, movers.walls)
    speeds = movers.speeds
    if period:
        speeds = to_xy(np.exp(2j * np.pi * speeds / period)) * period / (2 * np.pi)
    features = np.column_stack([to_xy(movers.places), speeds * _GAP / _SPEED_GAP, route])
    groups = cluster(features, _GAP)
    if period:
        first = movers.speeds[groups.firsts][groups.labels]
        movers = replace(movers, speeds=first + wrap(movers.speeds - first, period))

    chances = np.array([_CHANCE[each] for each in groups.reduce(np.minimum, movers.verdicts)])
    walls, shared = movers.walls[groups.firsts], np.zeros((len(groups), 2, 2))
    places, apparent = groups.mean(movers.places), groups.mean(movers.seen.points)
    leg_errors = np.zeros(len(groups))
    for group in np.flatnonzero(walls >= 0):
        wall = surfaces[walls[group]]
        shared[group] = _wall_error(wall, places[group])
        leg_errors[group] = 2 * wall.orientation[1]
        chances[group] *= _trust(wall, shared[group], np.abs(clutter - apparent[group]))
    confidence = 1 - (1 - chances) ** groups.counts.clip(max=6)
    return observe_groups(movers, groups, confidence, shared, leg_errors)


def observe_groups(
    points: Movers,
    groups: Groups,
    confidence: Real,
    shared: Real | float = 0.0,
    leg_errors: Real | float = 0.0,
) -> list[Observation]:
    """A group's points have two errors in common: ``shared`` (group, 2, 2) m^2, and ``leg_errors`` rad."""
    counts, errors = groups.counts, points.seen.errors
    noise = polar_covariance(
        np.abs(points.seen.rays) * points.legs, errors[:, RANGE], errors[:, AZIMUTH]
    )
    offsets, covariances = groups.deviations(points.places), np.tile(np.eye(3), (len(groups), 1, 1))
    scatter = groups.mean(noise + outer(to_xy(offsets)))
    covariances[:, :2, :2] = scatter / counts[:, None, None] + shared + _BODY**2 * np.eye(2)

    speeds = groups.mean(points.speeds)
    # Limbs and wheels run ahead of a body, and behind.
    swing = np.minimum(0.3 * np.abs(speeds), 0.5)
    spread = groups.mean(groups.deviations(points.speeds) ** 2) + swing**2
    speed_variances = groups.mean(points.speed_errors**2) + spread / counts
    # A leg that points wrongly picks up some of the speed across it, which may be the greater part.
    speed_variances += (leg_errors * _ACROSS * speeds) ** 2

    turned = to_xy(offsets * np.exp(-0.5j * np.angle(groups.mean(offsets**2)))[groups.labels])
    sizes = groups.reduce(np.maximum, turned) - groups.reduce(np.minimum, turned)
    sizes[counts < _ENOUGH_FOR_A_SIZE] = np.nan
    positions = to_xyz(groups.mean(points.places))
    legs = to_xyz(np.exp(1j * np.angle(groups.mean(points.legs))))
    return [
        Observation(
            position=positions[group],
            covariance=covariances[group],
            hidden=bool(points.walls[first] >= 0),
            confidence=confidence[group],
            leg=legs[group],
            doppler=speeds[group],
            doppler_variance=speed_variances[group],
            length=sizes[group, 0],
            width=sizes[group, 1],
            size_variance=1.0 if counts[group] >= _ENOUGH_FOR_A_SIZE else np.nan,
        )
        for group, first in enumerate(groups.firsts)
    ]


def _trust(wall: Surface, error: Real, to_clutter: Real) -> float:
    """Less for a wall that may be low or is loosely placed, or beyond which much is unexplained."""
    clutter = (to_clutter < _AROUND).sum()
    return float(wall.opacity / (1 + np.trace(error) / _LOOSE**2) / (1 + clutter / _MUCH))


def _wall_error(wall: Surface, place: complex) -> Real:
    """A mirror that is d out at a point's foot, and turned by a, moves its image by 2 d and 2 a x depth."""
    chord = wall.end - wall.start
    tangent, local = chord / abs(chord), (place - wall.start) / chord
    by_start = 2 * tangent * (1j * (1 - local.real) + local.imag)
    by_end = 2 * tangent * (1j * local.real - local.imag)
    slopes = np.hstack([np.outer(to_xy(by), to_xy(1j * tangent)) for by in (by_start, by_end)])
    return np.asarray(slopes @ wall.covariance @ slopes.T)
