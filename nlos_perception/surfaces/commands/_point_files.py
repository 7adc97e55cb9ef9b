"""The files of points that ``nlos surfaces`` reads."""

import logging

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.plane import to_complex
from nlos_perception.io.pcd import is_pcd, read_pcd
from nlos_perception.io.tables import Table, read_table
from nlos_perception.surfaces.shapes import SurfacePoints

log = logging.getLogger(__name__)

_SENSOR_COLUMNS = ("sensor_x", "sensor_y")
_MAX_POINTS = 200_000
_MAX_COORDINATE = 1e8  # m, more than any map projection gives
_MAX_STATIC_DOPPLER = 0.3  # m/s: above a radar's noise, and below a walker's speed


def read_points(path: str) -> SurfacePoints:
    """The points of a table or a PCD file, less those that lie at the sensor itself."""
    with error_context(path):
        points = _pcd_points(path) if is_pcd(path) else _table_points(path)
    return points[np.abs(points.rays) > 1e-3]


def _pcd_points(path: str) -> SurfacePoints:
    cloud = read_pcd(path)
    positions = cloud.positions[np.isfinite(cloud.positions).all(axis=1)]
    if len(cloud.positions) and not len(positions):
        raise InputError("none of its points is finite")
    _check_count(len(positions))
    if np.abs(np.vstack([positions, cloud.viewpoint])).max() >= _MAX_COORDINATE:
        raise InputError(f"it has a coordinate beyond {_MAX_COORDINATE:g} m")
    return SurfacePoints(
        np.full(len(positions), to_complex(cloud.viewpoint)), to_complex(positions)
    )


def _table_points(path: str) -> SurfacePoints:
    table = read_table(path, ("x", "y"), optional=_SENSOR_COLUMNS)
    _check_count(len(table.lines))
    positions = _coordinates(table, "x") + 1j * _coordinates(table, "y")
    if "sensor_x" in table.columns:
        sensors = _coordinates(table, "sensor_x") + 1j * _coordinates(table, "sensor_y")
        return SurfacePoints(sensors, positions)

    if "frame" not in table.columns:  # nlos points gives that, and is known to use this origin.
        log.warning(
            "%s has no sensor_x and sensor_y; the sensor is taken to be at the origin", path
        )
    moving = np.abs(table.numbers("doppler")) > _MAX_STATIC_DOPPLER
    if moving.sum() > len(moving) / 2:
        log.warning(
            "%s: %d of its %d points move, and are left out. If the radar itself moved, give "
            "sensor_x, sensor_y, x and y in a fixed frame",
            path,
            moving.sum(),
            len(moving),
        )
    return SurfacePoints(np.zeros_like(positions), positions)[~moving]


def _coordinates(table: Table, name: str) -> Real:
    values = table.numbers(name)
    bad = ~(np.abs(values) < _MAX_COORDINATE)  # This includes NaN.
    if bad.any():
        line = table.lines[bad.argmax()]
        raise InputError(f"line {line}: {name} is empty, not finite or too large")
    return values


def _check_count(count: int) -> None:
    if count > _MAX_POINTS:
        raise InputError(f"{count} points are more than the limit of {_MAX_POINTS}")
