"""The speed from which the vehicle can stop for whoever may come out of a blind place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d, minimum_filter1d

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import to_complex, to_xy, to_xyz
from nlos_perception.core.records import Track
from nlos_perception.core.visibility import BARRIER, CLEARED, OCCUPIED, Cells, SafeSpeed, Visibility
from nlos_perception.risk.ego import Ego

_STEP = 0.5  # m between the samples of the grid, along the path and across it
_HIDING_PLACE = 1.5  # m on each side. Behind anything smaller, some part of a person shows.
_BESIDE_BARRIER = 1.5  # m before a wall that a radar cannot tell from the wall, at a grazing angle
_VEHICLE_WIDTH, _VEHICLE_LENGTH = 2.5, 4.5  # m of room that a car needs
_FARTHEST_ASIDE = 25.0  # m
_MOVING = 1.0  # m/s
_TRACK_MARGIN = 1.5  # m round a track, for its error and for the margin of its shadow


@dataclass(frozen=True, kw_only=True)
class SafeSpeedSettings(Parameters):
    """How the vehicle stops, and who may come out."""

    braking: float = parameter(
        7.0, help="The deceleration of an emergency stop.", unit="m/s^2", low=0.5, high=12
    )
    delay: float = parameter(
        0.7,
        help="The time from when someone comes into view until the brakes act in full.",
        unit="s",
        low=0,
        high=5,
    )
    pedestrian_speed: float = parameter(
        1.5,
        help="The speed at which someone may step out. With 0, nobody does.",
        unit="m/s",
        low=0,
        high=10,
    )
    vehicle_speed: float = parameter(
        8.3,
        help="The speed at which a vehicle or a cyclist may come out, where there is room for a car. "
        "With 0, none does.",
        unit="m/s",
        low=0,
        high=50,
    )
    min_speed: float = parameter(
        2.0,
        help="No blind place beside the path lowers the limit below this, since the vehicle could "
        "otherwise never pass one that is close.",
        unit="m/s",
        low=0,
        high=15,
    )
    max_bearing_deg: float = parameter(
        45.0,
        help="Blind places that lie farther to the side than this are left out. Keep it within the "
        "radars' field of view, since slowing down never brings the others into sight.",
        unit="deg",
        low=5,
        high=90,
    )
    moving_shadows: bool = parameter(
        False,
        help="If true, the places behind moving road users limit the speed too. Every oncoming car then "
        "slows the vehicle.",
    )


@dataclass(frozen=True)
class Outline:
    """The ego vehicle round its base frame (m)."""

    front: float
    rear: float
    width: float


@dataclass(frozen=True)
class _Limit:
    speed: float  # m/s
    place: complex  # m
    cause: str
    reason: str


def stopping_speed(distances: Real, braking: float, delay: float) -> Real:
    """The speed v (m/s) for which v delay + v^2 / (2 braking) is each distance (m)."""
    return np.asarray(np.sqrt((braking * delay) ** 2 + 2 * braking * distances) - braking * delay)


def safe_speed(
    grid: Visibility,
    tracks: Sequence[Track],
    ego: Ego,
    outline: Outline,
    settings: SafeSpeedSettings,
) -> SafeSpeed:
    """The least stopping speed over the places from which someone could reach the vehicle's path in time.

    The vehicle stays on its present circle. Someone comes straight across at the speed u, from the nearest
    hiding place that lies g beside the path and s ahead. The vehicle's front passes before he arrives if
    its speed is above s u / g. So the place sets the limit `stopping_speed`(s), unless that limit or the
    present speed is above s u / g already.
    """
    reach = min(grid.values.shape) * grid.resolution / 2
    ahead = np.arange(_STEP, reach - max(outline.front, outline.rear), _STEP)
    aside = np.arange(-_FARTHEST_ASIDE, _FARTHEST_ASIDE + _STEP / 2, _STEP)
    bumper = -outline.rear if ego.reverses else outline.front
    path, directions = ego.ahead(abs(bumper) + np.r_[0, ahead])
    places = path[1:, None] + 1j * directions[1:, None] * aside  # (ahead, aside)
    values = grid.at(places)
    in_sector = np.abs(aside) < ahead[:, None] * math.tan(math.radians(settings.max_bearing_deg))
    if not settings.moving_shadows:
        doubtful = (values > CLEARED) & (values < BARRIER) & in_sector
        doubtful[doubtful] = _behind_movers(places[doubtful], path[0], tracks, grid)
        values[doubtful] = 0

    on_path = np.abs(aside) < _STEP / 2
    hiding = _hiding_places(values)
    stopping = stopping_speed(ahead, settings.braking, settings.delay)
    shut = (hiding | (values == BARRIER))[:, on_path].any(axis=1)
    sight = int(np.append(shut[:-1], True).argmax())
    reason = f"the way ahead is known to be clear for {ahead[sight]:.0f} m"
    limits = [_Limit(float(stopping[sight]), complex(path[1 + sight]), "sight", reason)]

    for side, name in ((aside > 0, "left"), (aside < 0, "right")):
        outwards = np.flatnonzero(side & ~on_path)[np.argsort(np.abs(aside[side & ~on_path]))]
        gaps = np.maximum(np.abs(aside[outwards]) - outline.width / 2, _STEP / 5)
        starts = _starts(values[:, outwards], (hiding & in_sector)[:, outwards])
        for cause, speed in (
            ("pedestrian", settings.pedestrian_speed),
            ("vehicle", settings.vehicle_speed),
        ):
            rows = np.flatnonzero(starts[cause] < len(gaps))
            columns = starts[cause][rows]
            passing = ahead[rows] * speed / gaps[columns]
            binding = passing > np.maximum(stopping[rows], abs(ego.velocity))
            if binding.any():
                row, column = rows[binding][0], columns[binding][0]
                reason = (
                    f"a {cause} may come out {ahead[row]:.0f} m ahead, {gaps[column]:.1f} m to the "
                    f"{name} of the path"
                )
                limit = max(float(stopping[row]), settings.min_speed)
                limits.append(_Limit(limit, complex(places[row, outwards[column]]), cause, reason))
    least = min(limits, key=lambda each: each.speed)
    return SafeSpeed(
        grid.stamp, grid.frame, least.speed, to_xyz(least.place), least.cause, least.reason
    )


def unknown_speed(stamp: float, frame: str, reason: str) -> SafeSpeed:
    return SafeSpeed(stamp, frame, 0.0, np.full(3, np.nan), "unknown", reason)


def _samples(metres: float) -> int:
    return round(metres / _STEP)


def _first(found: Mask) -> Integer:
    """The first true column of each row, or the number of columns if there is none."""
    return np.asarray(np.column_stack([found, np.ones(len(found), bool)]).argmax(axis=1))


def _hiding_places(values: Cells) -> Mask:
    """(ahead, aside): what is blind or occupied, and large enough to hide someone."""
    size = _samples(_HIDING_PLACE)
    return np.asarray(binary_opening(values > CLEARED, np.ones((size, size), bool)))


def _starts(values: Cells, hiding: Mask) -> dict[str, Integer]:
    """For each row (ahead, outwards), the column from which each kind of road user may come out."""
    nearest = _first(hiding)
    none = values.shape[1]
    # A wall that is drawn on one grid and sampled on another has holes of one sample.
    barrier = _first(maximum_filter1d(values == BARRIER, 3, axis=0))
    obstacle = _first(values >= OCCUPIED)
    on_foot = np.where(
        (barrier > nearest + _samples(_BESIDE_BARRIER)) | (barrier == none), nearest, none
    )
    has_room = (obstacle > nearest + _samples(_VEHICLE_LENGTH)) & (nearest < none)
    width = _samples(_VEHICLE_WIDTH)
    lane = minimum_filter1d(has_room, width)
    return {
        "pedestrian": on_foot,
        "vehicle": np.where(lane, maximum_filter1d(nearest, width), none),
    }


def _behind_movers(
    places: Complex, viewpoint: complex, tracks: Sequence[Track], grid: Visibility
) -> Mask:
    """The places that a moving road user covers or hides, if the view up to him is clear."""
    covered = np.zeros(places.shape, bool)
    for track in tracks:
        velocity, centre = to_complex([track.velocity, track.position]).tolist()
        if track.hidden or abs(velocity) < _MOVING:
            continue
        half = np.array([track.length, track.width]) / 2 + _TRACK_MARGIN
        to_local = abs(velocity) / velocity
        eye = (viewpoint - centre) * to_local
        (entry,) = _entries(eye, np.array([-eye]), half)
        if entry > 0 and grid.at(viewpoint + entry * (centre - viewpoint)) <= CLEARED:
            covered |= _entries(eye, (places - viewpoint) * to_local, half) <= 1
    return covered


def _entries(start: complex, rays: Complex, half: Real) -> Real:
    """The share of each ray at which it enters a box round the origin, or infinity. It is the slab test."""
    steps = to_xy(rays)
    steps = np.where(steps == 0, 1e-12, steps)
    one, other = ((side * half - to_xy(start)) / steps for side in (-1, 1))
    entries, exits = np.maximum(*np.minimum(one, other).T), np.minimum(*np.maximum(one, other).T)
    return np.where((entries <= exits) & (exits > 0), entries, np.inf)
