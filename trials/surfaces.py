"""The thesis's six set-ups, shared by the tests and the benchmark."""

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.radar.dsp.detector import Detector
from nlos_perception.surfaces.shapes import Glints
from nlos_perception.surfaces.simulator.corridor import TRACK, Box, Cylinder, stops, thesis_radar

WALL = Box(-5 + 3j, 8 + 3j)
SETUPS = [  # Distance in m, and tilt in degrees or None for the cylinder.
    (1.465, 0),
    (2.2, 0),
    (1.465, 6.18),
    (1.465, 12.42),
    (0.73, None),
    (1.465, None),
]


def place(distance, tilt, x):
    if tilt is None:
        return Cylinder(x + 1j * (distance + Cylinder.radius))
    half = 0.235 * np.exp(1j * np.radians(tilt))
    return Box(x + 1j * distance - half, x + 1j * distance + half)


def scan(objects, transmitters, rng):
    """Through the real radar chain."""
    radar = thesis_radar(transmitters)
    detector, sensors, points = Detector(radar), [], []
    for pose, cube in stops(radar, objects, rng):
        seen = to_complex(pose.apply(detector.points(detector.measure(cube)).positions))
        sensors.extend([to_complex(pose.translation)] * len(seen))
        points.extend(seen)
    return Glints(np.array(sensors), np.array(points))


def errors(truth, surfaces):
    """Right kind; and errors of the edges (mean), distance (largest), orientation and radius."""
    flat = isinstance(truth, Box)
    tips = np.array(
        [truth.right, truth.left] if flat else [truth.glints(x)[0][0] for x in TRACK[[-1, 0]]]
    )
    near = [each for each in surfaces if abs(each.outline().mean() - tips.mean()) < 0.4]
    if len(near) != 1:
        return 0, np.nan, np.nan, np.nan, np.nan
    (found,) = near
    edge = np.abs([found.start, found.end] - tips).mean()
    if flat:
        chord = truth.left - truth.right
        distance = np.abs(((found.outline() - truth.right) * abs(chord) / chord).imag).max()
        tilt = abs(np.angle((found.end - found.start) / chord, deg=True))
        return found.kind == "planar", edge, distance, tilt, np.nan
    distance = np.abs(np.abs(found.outline() - truth.centre) - truth.radius).max()
    radius = abs(1 / found.curvature - truth.radius) if found.curvature else np.nan
    return found.kind == "curved", edge, distance, np.nan, radius


def thesis_trial(seed, transmitters, estimators):
    """Errors (estimator, set-up, 5), with the corridor's wall behind each object."""
    rng, rows = np.random.default_rng(seed), []
    for distance, tilt in SETUPS:
        truth = place(distance, tilt, rng.uniform(1, 1.8))
        glints = scan([truth, WALL], transmitters, rng)
        rows.append([errors(truth, estimate(glints)) for estimate in estimators])
    return np.array(rows, float).swapaxes(0, 1)
