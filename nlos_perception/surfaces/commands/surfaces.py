"""Find flat and curved surfaces in radar points."""

import argparse
import json
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.plane import to_xy
from nlos_perception.core.surfaces import Surface
from nlos_perception.io.tables import read_table
from nlos_perception.surfaces.cells import Cells
from nlos_perception.surfaces.polynomial import fit_polynomials
from nlos_perception.surfaces.shapes import Glints
from nlos_perception.surfaces.specular import fit_specular
from nlos_perception.surfaces.street import Streets, find_walls

_COLUMNS = ("sensor_x", "sensor_y", "x", "y")
_MAX_POINTS = 200_000
_STREET_RANGE = 6.0  # m
_MOST_OBJECTS = 6  # smooth ones, that one place sees


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("points", metavar="POINTS.csv", help="sensor_x, sensor_y, x, y (m)")
    parser.add_argument(
        "--method",
        choices=("specular", "street", "polynomial"),
        help="default street (planes only) for rough walls along a road, else specular",
    )
    parser.add_argument("--json", action="store_true", help="print a JSON list")


def run(arguments: argparse.Namespace) -> None:
    glints = _read(arguments.points)
    if arguments.method == "polynomial":
        surfaces = fit_polynomials(glints)
    elif arguments.method == "street" or (not arguments.method and _is_street(glints)):
        surfaces = _walls(glints)
    else:
        surfaces = fit_specular(glints)
    surfaces.sort(key=lambda each: (each.start + each.end).real)
    if arguments.json:
        print(json.dumps([_fields(surface) for surface in surfaces]))
    else:
        print("\n".join(map(_sentence, surfaces)) or "no surface was found")


def _read(path: str) -> Glints:
    table = read_table(path, _COLUMNS)
    with error_context(path):
        if len(table.lines) > _MAX_POINTS:
            raise InputError(f"{len(table.lines)} points are more than the limit of {_MAX_POINTS}")
        sensor_x, sensor_y, x, y = values = np.array([table.numbers(name) for name in _COLUMNS])
        if (bad := ~(np.abs(values) < 1e8)).any():
            row, column = np.argwhere(bad.T)[0]
            raise InputError(
                f"line {table.lines[row]}: {_COLUMNS[column]} is empty, not finite or too large"
            )
    glints = Glints(sensor_x + 1j * sensor_y, x + 1j * y)
    return glints[np.abs(glints.rays) > 1e-3]


def _is_street(glints: Glints) -> bool:
    """Rough walls give each place many points, or new ones; a smooth object gives one, which glides."""
    if len(glints) < 2:
        return False
    track = np.abs(glints.sensors - glints.sensors.mean()).max()
    if max(np.median(np.abs(glints.rays)), track) < _STREET_RANGE:
        return False
    if len(glints) > _MOST_OBJECTS * len(np.unique(np.round(glints.sensors / 0.04))):
        return True
    pairs = np.hstack([to_xy(glints.sensors), to_xy(glints.points)])
    moves = KDTree(pairs).query(pairs, [2])[0]
    return bool(np.median(moves) > 1.6 * glints.step + 0.3)


def _walls(glints: Glints) -> list[Surface]:
    ones = np.ones(len(glints))
    errors = np.column_stack([0.15 * ones, np.radians(0.6) * np.abs(glints.rays)])
    cells = Cells.merge([Cells(glints.points, glints.sensors, errors, ones, 0 * ones, ones)])
    # Where the walls are seen over and over, what is seen once is clutter.
    firm = cells.hits > 1
    dense = cells.hits[firm].sum() > 2 * (~firm).sum()
    return find_walls(cells[firm] if dense else cells, Streets().min_length)


def _fields(surface: Surface) -> dict[str, Any]:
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


def _sentence(surface: Surface) -> str:
    start, end = (f"({point.real:.3f}, {point.imag:.3f})" for point in (surface.start, surface.end))
    radius = f", radius {1 / abs(surface.curvature):.3f} m" if surface.curvature else ""
    return f"{surface.kind} from {start} to {end} m{radius}"
