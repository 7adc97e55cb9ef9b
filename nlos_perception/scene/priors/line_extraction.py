"""Straight lines in a range scan, by splitting and merging, and their covariance."""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer
from nlos_perception.core.surfaces import Surface, line_covariance

_STRAIGHT = 0.2  # m from its chord, beyond which a run of points is split
_MIN_POINTS = 6
_GRAZING = np.radians(3)  # Points that would lie on a flatter wall belong to two things.
_GAP = (0.5, 5.0)  # m between neighbours on a wall: what is always allowed, and what never is
_SHADOW = 2.0  # m: the widest shadow of a post or a walker that a wall is continued across
_SHARED = 0.05  # m, assumed: what all points have in common, from the mount and the timing
_SHARED_TURN = np.radians(0.2)  # assumed, likewise


def straight_runs(rays: Complex, bearing_step: float) -> list[Integer]:
    """The indices of each line's points. ``rays`` (m) are in anticlockwise order, all round."""
    if len(rays) < _MIN_POINTS:
        return []
    gaps = np.abs(rays - np.roll(rays, 1))
    allowed = np.clip(np.abs(rays) * bearing_step / np.sin(_GRAZING), *_GAP)
    breaks = gaps > allowed
    first = breaks.argmax() if breaks.any() else np.abs(rays).argmax()  # The farthest is a corner.
    order = np.roll(np.arange(len(rays)), -first)
    pending = np.split(order, np.flatnonzero(breaks[order]))[::-1]
    runs: list[Integer] = []
    while pending:
        run = pending.pop()
        if len(run) < _MIN_POINTS:
            continue
        worst, distance = _farthest_from_chord(rays[run])
        if distance <= _STRAIGHT:
            runs.append(run)
        else:
            pending += [run[worst:], run[: worst + 1]]
    return runs


def joined(rays: Complex, runs: list[Integer]) -> list[Integer]:
    """The runs, with neighbours on one line made one."""
    lines: list[Integer] = []
    for run in runs:
        for back, line in enumerate(lines[:-4:-1], start=1):
            both = np.concatenate([line, run])
            is_near = abs(rays[run[0]] - rays[line[-1]]) < _SHADOW
            if is_near and _farthest_from_chord(rays[both])[1] <= _STRAIGHT:
                lines[-back] = both
                break
        else:
            lines.append(run)
    return lines


def fit_line(rays: Complex, origin: complex, opacity: float) -> Surface:
    """Total least squares. The rays are in anticlockwise order, so the sensor is on the left."""
    inner = rays[1:-1]  # An end may lie round the corner.
    centre = inner.mean()
    tangent = np.exp(0.5j * np.angle(((inner - centre) ** 2).sum()))
    tangent *= np.sign(((rays[-1] - rays[0]) / tangent).real) or 1
    local = (inner - centre) / tangent
    tips = ((rays[[0, -1]] - centre) / tangent).real
    variance = (local.imag**2).sum() / (len(inner) - 2)
    across = variance * (1 / len(inner) + np.outer(tips, tips) / (local.real**2).sum())
    levers = tips + (centre / tangent).real  # m along the wall, from the foot of the sensor
    across += _SHARED**2 + _SHARED_TURN**2 * np.outer(levers, levers)
    spacings = np.abs(rays[[0, -1]] - rays[[1, -2]])  # The wall may go on for one more beam.
    along = spacings**2 + _SHARED**2
    start, end = (complex(each) for each in origin + centre + tangent * tips)
    covariance = line_covariance(start, end, across, (along[0], along[1]))
    return Surface(start, end, covariance, opacity=opacity)


def _farthest_from_chord(points: Complex) -> tuple[int, float]:
    chord = points[-1] - points[0]
    offsets = points[1:-1] - points[0]
    distances = np.abs((offsets * np.conj(chord)).imag) / abs(chord) if chord else np.abs(offsets)
    return int(distances.argmax()) + 1, float(distances.max())
