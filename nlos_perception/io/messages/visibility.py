"""The visibility grid, cleared regions and the safe speed."""

from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.visibility import BARRIER, BLIND, ClearedRegion, SafeSpeed, Visibility
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    copy_fields,
    decode_header,
    decode_points,
    decode_pose,
    decode_xyz,
    encode_header,
    encode_xyz,
)

_MAX_CORNERS = 1000
_MIN_RESOLUTION = 0.01  # m
_SAFE_SPEED = "speed cause reason"


def encode_visibility(grid: Visibility) -> Fields:
    height, width = grid.values.shape
    origin = {
        "position": {"x": grid.corner.real, "y": grid.corner.imag},
        "orientation": {"w": 1.0},
    }
    info = {"resolution": grid.resolution, "width": width, "height": height, "origin": origin}
    return {"header": encode_header(grid), "info": info, "data": grid.values.ravel()}


def decode_visibility(message: Any) -> Visibility:
    """A cell that is unknown, or has any value outside 0 to 100, is blind."""
    info = message.info
    values = np.asarray(message.data, np.int8)
    if not len(values) or len(values) != info.width * info.height:
        raise InputError(f"a grid of {info.width} by {info.height} cells has {len(values)} values")
    if not _MIN_RESOLUTION <= info.resolution < np.inf:
        raise InputError(f"a grid's resolution is {info.resolution:g} m")
    origin = decode_pose(info.origin.position, info.origin.orientation)
    if not np.allclose(origin.rotation, np.eye(3), atol=1e-6):
        raise InputError("a grid is rotated in its frame")
    values = np.where((values < 0) | (values > BARRIER), np.int8(BLIND), values)
    return Visibility(
        *decode_header(message),
        corner=complex(*origin.translation[:2]),
        resolution=float(info.resolution),
        values=values.reshape(info.height, info.width),
    )


def encode_cleared_region(region: ClearedRegion) -> Fields:
    points = [encode_xyz(corner) for corner in region.outline]
    return {"header": encode_header(region), "polygon": {"points": points}}


def decode_cleared_region(message: Any) -> ClearedRegion:
    if not 3 <= (count := len(message.polygon.points)) <= _MAX_CORNERS:
        raise InputError(f"a polygon has {count} corners, and needs 3 to {_MAX_CORNERS}")
    outline = decode_points(message.polygon.points)
    if not (np.abs(outline) < 1e8).all():
        raise InputError("a corner of a polygon is not finite")
    return ClearedRegion(*decode_header(message), outline)


def encode_safe_speed(limit: SafeSpeed) -> Fields:
    place = encode_xyz(limit.place)
    return {"header": encode_header(limit), "place": place, **copy_fields(limit, _SAFE_SPEED)}


def decode_safe_speed(message: Any) -> SafeSpeed:
    if not message.speed >= 0:
        raise InputError(f"a safe speed is {message.speed:g} m/s")
    place = decode_xyz(message.place)
    return SafeSpeed(*decode_header(message), place=place, **copy_fields(message, _SAFE_SPEED))


VISIBILITY_CODEC = Codec("nav_msgs/msg/OccupancyGrid", encode_visibility, decode_visibility)
CLEARED_REGION_CODEC = Codec(
    "geometry_msgs/msg/PolygonStamped", encode_cleared_region, decode_cleared_region
)
SAFE_SPEED_CODEC = Codec("nlos_perception/msg/SafeSpeed", encode_safe_speed, decode_safe_speed)
