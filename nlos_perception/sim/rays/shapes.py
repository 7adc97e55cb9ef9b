"""Walls, vehicles and bridges as triangles (face, corner, 3), in metres."""

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.outlines import box_outline
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.sim.bodies import Body
from nlos_perception.sim.rays.scenario import Bridge

# The proportions of vehicles and bridges are assumed, typical values.
_CAR_CLEARANCE = 0.16  # m beneath a car
_CAR_WAIST = 0.95  # m, where a car's windows begin
_TRUCK_CLEARANCE = 0.35  # m
_TALLEST_CAR = 2.0  # m
_TYRE = (0.45, 0.2)  # m: the length and width of the part that shows beneath the body
AXLE = 0.3  # Each axle is this fraction of the length from the middle.
DECK_DEPTH = 1.2  # m from a bridge's underside to the top of its parapet


def upright(ends: Real, bottom: float, top: float) -> Real:
    """Walls on the segments (segment, end, 2)."""
    points = to_complex(ends)
    return _between(to_xyz(points, bottom), to_xyz(points, top))


def sides_of(line: Real) -> Real:
    """The segments (segment, end, axis) of a line of points (point, axis)."""
    return np.stack([line[:-1], line[1:]], axis=1)


def level(outline: Real) -> Real:
    """The two triangles that fill a closed outline (5, 3)."""
    return np.asarray(outline[[[0, 1, 2], [2, 3, 0]]])


def vehicle(body: Body) -> Real:
    """A vehicle on its own axes: a box on four wheels, with a sloping cabin if it is a car."""
    is_car = body.height < _TALLEST_CAR
    clearance = _CAR_CLEARANCE if is_car else _TRUCK_CLEARANCE
    waist = _CAR_WAIST if is_car else body.height
    parts = [_box(Pose(), body.length, body.width, clearance, waist)]
    if is_car:
        sill = box_outline(
            Pose.planar(-0.05 * body.length, 0, 0, waist), 0.75 * body.length, body.width
        )
        roof = box_outline(
            Pose.planar(-0.1 * body.length, 0, 0, body.height),
            0.45 * body.length,
            0.75 * body.width,
        )
        parts += [_between(sides_of(sill), sides_of(roof)), level(roof)]
    track = body.width / 2 - _TYRE[1] / 2
    for x in (-AXLE * body.length, AXLE * body.length):
        for y in (-track, track):
            tyre = box_outline(Pose.planar(x, y, 0), *_TYRE)
            parts.append(upright(sides_of(tyre), 0, clearance))
    return np.concatenate(parts)


def deck_outline(bridge: Bridge) -> Real:
    """The closed outline (5, 3) of a bridge's underside."""
    start, end = complex(*bridge.start), complex(*bridge.end)
    middle = (start + end) / 2
    pose = Pose.planar(middle.real, middle.imag, float(np.angle(end - start)), bridge.clearance)
    return box_outline(pose, abs(end - start), bridge.width)


def deck(bridge: Bridge) -> Real:
    underside = deck_outline(bridge)
    return _solid(underside, underside + [0, 0, DECK_DEPTH])


def _box(pose: Pose, length: float, width: float, bottom: float, top: float) -> Real:
    outline = box_outline(pose, length, width)
    return _solid(outline + [0, 0, bottom], outline + [0, 0, top])


def _solid(lower: Real, upper: Real) -> Real:
    """The faces between and across two closed outlines (5, 3)."""
    return np.concatenate([_between(sides_of(lower), sides_of(upper)), level(lower), level(upper)])


def _between(lower: Real, upper: Real) -> Real:
    """Two triangles between each lower segment (segment, end, 3) and the upper one."""
    first = np.stack([lower[:, 0], lower[:, 1], upper[:, 1]], axis=1)
    second = np.stack([upper[:, 1], upper[:, 0], lower[:, 0]], axis=1)
    return np.concatenate([first, second])
