"""Find flat and curved surfaces in radar points."""

import argparse
import json
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.plane import to_xy
from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.reflectors.saved_points import fit_saved
from nlos_perception.surfaces.commands._point_files import read_points
from nlos_perception.surfaces.polynomial import fit_polynomials
from nlos_perception.surfaces.shapes import SurfacePoints
from nlos_perception.surfaces.specular import fit_specular

_STREET_RANGE = 6.0  # m. A street has ranges, or a track, that reach at least this far.
_MAX_SMOOTH_OBJECTS = 6  # that one sensor position sees
_SAME_SENSOR_POSITION = 0.04  # m
_RANGE_STD = 0.15  # m, assumed for the points of a street
_AZIMUTH_STD = np.radians(0.6)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "points",
        metavar="POINTS",
        help="A PCD file, the CSV file of nlos points, or a table with the columns sensor_x, "
        "sensor_y, x and y in metres. Without the first two, the sensor is at the origin.",
    )
    parser.add_argument(
        "--method",
        choices=("specular", "street", "polynomial"),
        help="How surfaces are fitted. The default is 'street' if the "
        "points look like rough walls along a road, and 'specular' otherwise.",
    )
    parser.add_argument("--json", action="store_true", help="Print the surfaces as a JSON list.")


def run(arguments: argparse.Namespace) -> None:
    points = read_points(arguments.points)
    if arguments.method == "polynomial":
        surfaces = fit_polynomials(points)
    elif arguments.method == "street" or (not arguments.method and _is_street(points)):
        surfaces = _fit_walls(points)
    else:
        surfaces = fit_specular(points)
    surfaces.sort(key=lambda surface: (surface.start + surface.end).real)
    if arguments.json:
        print(json.dumps([_json_fields(surface) for surface in surfaces]))
    else:
        print("\n".join(map(_text_line, surfaces)) or "no surface was found")


def _is_street(points: SurfacePoints) -> bool:
    """Whether the points look like rough walls along a road, and not like smooth objects.

    A rough wall gives each sensor position many points, or different ones each time. A smooth
    object gives one point, which moves no farther than the sensor does.
    """
    if len(points) < 2:
        return False
    track_radius = np.abs(points.sensors - points.sensors.mean()).max()
    if track_radius < _SAME_SENSOR_POSITION:  # From one place, only a rough surface shows a shape.
        return True
    if max(np.median(np.abs(points.rays)), track_radius) < _STREET_RANGE:
        return False
    position_count = len(np.unique(np.round(points.sensors / _SAME_SENSOR_POSITION)))
    if len(points) > _MAX_SMOOTH_OBJECTS * position_count:
        return True
    sensors_and_points = np.hstack([to_xy(points.sensors), to_xy(points.positions)])
    neighbour_distances, _ = KDTree(sensors_and_points).query(sensors_and_points, k=[2])
    return bool(np.median(neighbour_distances) > 1.6 * points.sensor_step + 0.3)


def _fit_walls(points: SurfacePoints) -> list[Surface]:
    return fit_saved(points.positions, points.sensors, _RANGE_STD, _AZIMUTH_STD)


def _json_fields(surface: Surface) -> dict[str, Any]:
    orientation, orientation_std = surface.orientation
    curvature = abs(surface.curvature)
    radius_std = np.sqrt(surface.curvature_variance) / curvature**2 if curvature else np.nan
    return {
        "kind": surface.kind,
        "start": [surface.start.real, surface.start.imag],
        "end": [surface.end.real, surface.end.imag],
        "radius": 1 / curvature if curvature else None,
        "radius_std": radius_std if np.isfinite(radius_std) else None,
        "curvature": surface.curvature,
        "sweep": surface.sweep,
        "orientation": orientation,
        "orientation_std": orientation_std,
        "covariance": surface.covariance.tolist(),
    }


def _text_line(surface: Surface) -> str:
    start, end = (f"({point.real:.3f}, {point.imag:.3f})" for point in (surface.start, surface.end))
    radius = f", radius {1 / abs(surface.curvature):.3f} m" if surface.curvature else ""
    return f"{surface.kind} from {start} to {end} m{radius}"
