"""Radar points as PointCloud2 and RadarScan: ours going out, and any vendor's coming in."""

from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real, direction, length, unit
from nlos_perception.core.errors import InputError
from nlos_perception.core.records import RadarCloud
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, decode_header, encode_header

MAX_POINTS = 100_000
DOPPLER_NAMES = (
    *("doppler", "doppler_velocity", "v_doppler_mps", "range_rate", "radial_velocity"),
    *("radial_speed", "vr", "v_r", "velocity", "speed", "v"),
)
_VELOCITY_NAMES = (("vx", "vy"), ("v_x", "v_y"), ("velocity_x", "velocity_y"))
_STRENGTH_NAMES = ("snr", "snr_db", "rcs", "rcs_dbsm", "intensity", "power", "amplitude")
_ERROR_NAMES = ("range_std", "azimuth_std", "doppler_std")
_KINDS = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))  # PointField's.
_FLOAT32, _UINT8 = 7, 2
_FAR = 1e5  # m


def encode_cloud(cloud: RadarCloud) -> Fields:
    columns = dict(zip("xyz", cloud.positions.T, strict=True))
    columns |= {"doppler": cloud.doppler, "snr": cloud.snr}
    if cloud.errors is not None:
        columns |= dict(zip(_ERROR_NAMES, cloud.errors.T, strict=True))
    labels = {"ambiguous": cloud.ambiguous, **cloud.labels}
    kinds = [(name, "<f4") for name in columns] + [(name, "u1") for name in labels]
    points = np.zeros(len(cloud), np.dtype(kinds, align=True))
    for name, values in (*columns.items(), *labels.items()):
        points[name] = values
    return {
        "header": encode_header(cloud),
        "height": 1,
        "width": len(cloud),
        "fields": [
            {
                "name": name,
                "offset": offset,
                "datatype": _FLOAT32 if name in columns else _UINT8,
                "count": 1,
            }
            for name, (_, offset, *_) in dict(points.dtype.fields or {}).items()
        ],
        "point_step": points.itemsize,
        "row_step": points.nbytes,
        "data": points.view(np.uint8),
        "is_dense": True,
    }


def decode_cloud(message: Any) -> RadarCloud:
    """Fields are found by name, in any order, type and letter case. Points without a place go."""
    count = message.width * message.height
    if not count:
        return RadarCloud.of_positions(*decode_header(message), np.zeros((0, 3)))
    columns = _columns(message, count)

    def first(names: tuple[str, ...], absent: float) -> Real:
        return next((columns[name] for name in names if name in columns), np.full(count, absent))

    if not {"x", "y"} <= columns.keys():
        raise InputError(f"a cloud needs the fields x and y; it has {', '.join(columns) or 'none'}")
    positions = np.column_stack([first((axis,), 0.0) for axis in "xyz"])
    placed = np.asarray((np.abs(positions) < _FAR).all(axis=1))
    doppler = first(DOPPLER_NAMES, np.nan)
    parts = next((pair for pair in _VELOCITY_NAMES if set(pair) <= columns.keys()), None)
    if parts and not columns.keys() & set(DOPPLER_NAMES):
        looks = unit(np.where(placed[:, None], positions[:, :2], 0))
        doppler = columns[parts[0]] * looks[:, 0] + columns[parts[1]] * looks[:, 1]
    errors = np.column_stack([first((name,), 0.0) for name in _ERROR_NAMES])
    return RadarCloud(
        *decode_header(message),
        positions,
        doppler,
        snr=first(_STRENGTH_NAMES, np.nan),
        ambiguous=first(("ambiguous",), 0.0) > 0,
        errors=errors if errors.any() else None,
    )[placed]


def measures_doppler(message: Any) -> bool:
    """Whether a PointCloud2 has a speed for its points, as a radar's has and a lidar's has not."""
    names = {field.name.lower() for field in message.fields}
    return bool(names & set(DOPPLER_NAMES)) or any(set(pair) <= names for pair in _VELOCITY_NAMES)


def _columns(message: Any, count: int) -> dict[str, Real]:
    """Each field's first value for every point; NaN where it is not finite."""
    _check_count(count)
    data = memoryview(message.data)
    step = message.point_step
    order = "<>"[bool(message.is_bigendian)]
    # Some drivers leave row_step at zero.
    row_step = max(message.row_step, message.width * step) if message.height > 1 else 0
    if len(data) < (message.height - 1) * row_step + message.width * step:
        raise InputError(f"a cloud of {count} points of {step} bytes has only {len(data)} bytes")
    columns = {}
    for field in message.fields[:64]:
        if field.datatype not in _KINDS:
            continue
        kind = np.dtype(order + _KINDS[field.datatype])
        if field.offset + kind.itemsize > step:
            raise InputError(f"the field '{field.name}' ends beyond a point's {step} bytes")
        shape = (message.height, message.width)
        with np.errstate(invalid="ignore"):  # A signalling NaN complains when it is widened.
            values = np.ndarray(shape, kind, data, field.offset, (row_step, step)).astype(float)
        columns[field.name.lower()] = np.where(np.abs(values) < 1e30, values, np.nan).ravel()
    return columns


def encode_scan(cloud: RadarCloud) -> Fields:
    x, y, z = cloud.positions.T
    columns = {
        "range": length(cloud.positions),
        "azimuth": np.arctan2(y, x),
        "elevation": np.arctan2(z, np.hypot(x, y)),
        "doppler_velocity": cloud.doppler,
        "amplitude": cloud.snr,
    }
    rows = np.column_stack(list(columns.values())).tolist()
    return {
        "header": encode_header(cloud),
        "returns": [dict(zip(columns, row, strict=True)) for row in rows],
    }


def decode_scan(message: Any) -> RadarCloud:
    _check_count(len(message.returns))
    rows = np.reshape(
        [
            (r.range, r.azimuth, r.elevation, r.doppler_velocity, r.amplitude)
            for r in message.returns
        ],
        (-1, 5),
    )
    ranges, azimuths, elevations, doppler, strength = rows[
        (np.abs(rows[:, :3]) < _FAR).all(axis=1)
    ].T
    positions = (ranges * np.cos(elevations))[:, None] * direction(azimuths)
    positions[:, 2] = ranges * np.sin(elevations)
    return RadarCloud(
        *decode_header(message), positions, doppler, strength, np.zeros(len(ranges), bool)
    )


def _check_count(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"a cloud of {count} points is more than the limit of {MAX_POINTS}")


CLOUD_CODEC = Codec("sensor_msgs/msg/PointCloud2", encode_cloud, decode_cloud)
SCAN_CODEC = Codec("radar_msgs/msg/RadarScan", encode_scan, decode_scan)
