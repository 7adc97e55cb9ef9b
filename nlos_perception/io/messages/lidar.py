"""A lidar's PointCloud2 and LaserScan."""

import math
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.lidar import LidarCloud, LidarScan
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, decode_header, encode_header
from nlos_perception.io.messages.point_table import check_count, pack_table

_FLOATS = {7: "f4", 8: "f8"}  # By PointField's constant.
_MAX_POINTS = 4_000_000  # Several sweeps of the densest lidars.
_FAR = 1e4  # m


def encode_lidar_cloud(cloud: LidarCloud) -> Fields:
    table = np.zeros(len(cloud.positions), [(axis, "f4") for axis in "xyz"])
    for axis, values in zip("xyz", np.transpose(cloud.positions), strict=True):
        table[axis] = values
    return pack_table(encode_header(cloud), table)


def decode_lidar_cloud(message: Any) -> LidarCloud:
    """Only x, y and z are read, and in place, since a sweep has far more points than a radar's."""
    count = message.width * message.height
    if count > _MAX_POINTS:
        raise InputError(f"a cloud of {count} points is more than the limit of {_MAX_POINTS}")
    if not count:
        return LidarCloud(*decode_header(message), np.zeros((0, 3)))
    with np.errstate(invalid="ignore"):  # A signalling NaN complains when it is widened.
        columns = np.array([_column(message, axis) for axis in "xyz"], float)
    return LidarCloud(*decode_header(message), columns[:, (np.abs(columns) < _FAR).all(axis=0)].T)


def _column(message: Any, axis: str) -> Real:
    field = next((each for each in message.fields if each.name.lower() == axis), None)
    if field is None or field.datatype not in _FLOATS:
        raise InputError(f"a lidar's cloud needs the field {axis}, as float32 or float64")
    kind = (">" if message.is_bigendian else "<") + _FLOATS[field.datatype]
    step = message.point_step
    row_step = max(message.row_step, message.width * step)  # Some drivers leave it at zero.
    if field.offset + np.dtype(kind).itemsize > step:
        raise InputError(f"the field '{axis}' ends beyond a point's {step} bytes")
    data = memoryview(message.data)
    if len(data) < (message.height - 1) * row_step + message.width * step:
        count = message.width * message.height
        raise InputError(f"a cloud of {count} points of {step} bytes has only {len(data)} bytes")
    shape = (message.height, message.width)
    return np.ndarray(shape, kind, data, field.offset, (row_step, step)).ravel()


def encode_lidar_scan(scan: LidarScan) -> Fields:
    return {
        "header": encode_header(scan),
        "angle_min": scan.angle_min,
        "angle_max": scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        "angle_increment": scan.angle_increment,
        "range_max": _FAR,
        "ranges": scan.ranges,
    }


def decode_lidar_scan(message: Any) -> LidarScan:
    """A range outside the scanner's stated limits is no return."""
    check_count(len(message.ranges))
    first, step = float(message.angle_min), float(message.angle_increment)
    if not (math.isfinite(first) and 0 < abs(step) < math.pi):
        raise InputError(f"a scan's angles are not usable: from {first:g} in steps of {step:g} rad")
    with np.errstate(invalid="ignore"):
        ranges = np.array(message.ranges, float)
    farthest = message.range_max if 0 < message.range_max < _FAR else _FAR
    is_return = (ranges > 0) & (ranges >= message.range_min) & (ranges < farthest)
    return LidarScan(*decode_header(message), first, step, np.where(is_return, ranges, np.nan))


LIDAR_CLOUD_CODEC = Codec("sensor_msgs/msg/PointCloud2", encode_lidar_cloud, decode_lidar_cloud)
LIDAR_SCAN_CODEC = Codec("sensor_msgs/msg/LaserScan", encode_lidar_scan, decode_lidar_scan)
