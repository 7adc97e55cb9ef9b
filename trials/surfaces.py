"""The six set-ups of Lou's thesis (2018), shared by the tests and the benchmark."""

from typing import NamedTuple

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.radar.dsp.detector import Detector
from nlos_perception.surfaces.shapes import SurfacePoints
from nlos_perception.surfaces.simulator.corridor import (
    TRACK,
    Box,
    Cylinder,
    simulate_stops,
    thesis_radar,
)

WALL = Box(-5 + 3j, 8 + 3j)
SETUPS = [  # The distance in m, and the box's tilt in degrees or None for the cylinder.
    (1.465, 0),
    (2.2, 0),
    (1.465, 6.18),
    (1.465, 12.42),
    (0.73, None),
    (1.465, None),
]


class SurfaceErrors(NamedTuple):
    """The errors of one estimated surface. Those that do not apply are NaN."""

    right_kind: bool
    edge: float = np.nan  # m, the mean of the two ends
    distance: float = np.nan  # m, the largest from the true surface
    orientation: float = np.nan  # degrees
    radius: float = np.nan  # m


RIGHT_KIND, EDGE, DISTANCE, ORIENTATION, RADIUS = range(5)  # The same, as columns of an array.


def make_object(distance, tilt, x):
    """The box or the cylinder of one of `SETUPS`, at ``x`` along the track."""
    if tilt is None:
        return Cylinder(x + 1j * (distance + Cylinder.radius))
    middle = x + 1j * distance
    half_front = 0.235 * np.exp(1j * np.radians(tilt))
    return Box(middle - half_front, middle + half_front)


def simulate_points(objects, transmitters, rng):
    """Simulate the samples at each stop, and detect points in them with the real radar chain."""
    radar = thesis_radar(transmitters)
    detector = Detector(radar)
    sensors = []
    positions = []
    for pose, cube in simulate_stops(radar, objects, rng):
        cloud = detector.points(detector.measure(cube))
        detected = to_complex(pose.apply(cloud.positions))
        sensors.extend([to_complex(pose.translation)] * len(detected))
        positions.extend(detected)
    return SurfacePoints(np.array(sensors), np.array(positions))


def surface_errors(truth, surfaces):
    """Score the surface that was found at the true object. None there, or several, is a failure."""
    true_ends = _true_ends(truth)
    near = [
        surface for surface in surfaces if abs(surface.outline().mean() - true_ends.mean()) < 0.4
    ]
    if len(near) != 1:
        return SurfaceErrors(right_kind=False)
    (found,) = near
    edge = np.abs([found.start, found.end] - true_ends).mean()
    if isinstance(truth, Box):
        chord = truth.left - truth.right
        distance = np.abs(((found.outline() - truth.right) * abs(chord) / chord).imag).max()
        orientation = abs(np.angle((found.end - found.start) / chord, deg=True))
        return SurfaceErrors(found.kind == "planar", edge, distance, orientation=orientation)
    distance = np.abs(np.abs(found.outline() - truth.centre) - truth.radius).max()
    radius = abs(1 / found.curvature - truth.radius) if found.curvature else np.nan
    return SurfaceErrors(found.kind == "curved", edge, distance, radius=radius)


def _true_ends(truth):
    """The start and end of the part of an object that the track can see."""
    if isinstance(truth, Box):
        return np.array([truth.right, truth.left])
    [(start, _)] = truth.scattering_centres(TRACK[-1])
    [(end, _)] = truth.scattering_centres(TRACK[0])
    return np.array([start, end])


def thesis_trial(seed, transmitters, estimators):
    """`SurfaceErrors` as (estimator, set-up, column), with the corridor's wall behind each object."""
    rng = np.random.default_rng(seed)
    rows = []
    for distance, tilt in SETUPS:
        truth = make_object(distance, tilt, rng.uniform(1, 1.8))
        points = simulate_points([truth, WALL], transmitters, rng)
        rows.append([surface_errors(truth, estimate(points)) for estimate in estimators])
    return np.array(rows, float).swapaxes(0, 1)
