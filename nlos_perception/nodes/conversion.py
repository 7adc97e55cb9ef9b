"""Conversions between records and rclpy's messages.

Clouds and transforms go through ROS's own helpers. Every other message is filled from the fields
that its codec gives.
"""

import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import tf_transformations
from sensor_msgs.msg import PointCloud2, PointField
from sensor_msgs_py import point_cloud2

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import NlosError
from nlos_perception.core.pose import Pose, check_rigid
from nlos_perception.core.records import RadarCloud
from nlos_perception.io.messages.clouds import CLOUD_CODEC, cloud_table, decode_cloud
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, encode_header
from nlos_perception.io.messages.point_table import Layout, Table, fields_of
from nlos_perception.io.messages.serialization import Serialized
from nlos_perception.io.messages.standard import (
    TRANSFORMS_CODEC,
    decode_transforms,
    encode_transforms,
)


@cache
def message_class(type_name: str) -> Any:
    package, *_, name = type_name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise NlosError(f"the message type {type_name} is not installed or not built") from None


def encode(codec: Codec, record: Any) -> Any:
    """What a publisher takes: a message, or its bytes."""
    if isinstance(record, Serialized):
        return bytes(record.data)
    if codec == CLOUD_CODEC:
        return _cloud_message(record)
    if codec == TRANSFORMS_CODEC:
        return build_message(codec.type_name, encode_transforms(record, _quaternion))
    assert codec.encode, "this type is only ever passed on"
    return build_message(codec.type_name, codec.encode(record))


def decode(codec: Codec, message: Any) -> Any:
    if codec == CLOUD_CODEC:
        return decode_cloud(message, _read_points)
    if codec == TRANSFORMS_CODEC:
        return decode_transforms(message, _pose)
    assert codec.decode, "a stage reads only types that can be decoded"
    return codec.decode(message)


def build_message(type_name: str, fields: Fields) -> Any:
    message = message_class(type_name)()
    _fill(message, fields)
    return message


def _cloud_message(cloud: RadarCloud) -> Any:
    table = cloud_table(cloud)
    header = build_message("std_msgs/msg/Header", encode_header(cloud))
    padded = _with_padding_named(table)
    message = point_cloud2.create_cloud(header, _point_fields(padded), padded)
    message.fields = _point_fields(table)
    message.is_dense = True
    return message


def _with_padding_named(table: Table) -> Table:
    """The same bytes. Humble's ``create_cloud`` ends a point with its last field, so this adds some."""
    types = [(field.name, table.dtype[field.name]) for field in fields_of(table)]
    padding = table.itemsize - np.dtype(types).itemsize
    types += [(f"padding_{number}", np.dtype(np.uint8)) for number in range(padding)]
    return table.view(types)


def _point_fields(table: Table) -> list[Any]:
    return [PointField(**field._asdict(), count=1) for field in fields_of(table)]


def _read_points(layout: Layout) -> Table:
    tidy = PointCloud2(
        height=1,
        width=layout.width,
        fields=[PointField(**field._asdict(), count=1) for field in layout.fields],
        is_bigendian=layout.is_bigendian,
        point_step=layout.point_step,
        row_step=len(layout.data),
    )
    tidy.data.frombytes(layout.data)
    return np.asarray(point_cloud2.read_points(tidy))


def _quaternion(pose: Pose) -> Real:
    matrix = np.eye(4)
    matrix[:3, :3] = pose.rotation
    return np.asarray(tf_transformations.quaternion_from_matrix(matrix))


def _pose(translation: Real, quaternion: Real) -> Pose:
    check_rigid(translation, quaternion)
    return Pose(translation, tf_transformations.quaternion_matrix(quaternion)[:3, :3])


def _fill(message: Any, fields: Fields) -> None:
    for name, value in fields.items():
        default = getattr(message, name)
        if isinstance(value, dict):
            _fill(default, value)
        elif isinstance(default, array.array):
            # Assigning would check every element in Python, which takes a second for a raw frame.
            default.frombytes(np.ascontiguousarray(value, default.typecode).data.cast("B"))
        elif isinstance(default, np.ndarray):
            default[:] = value
        elif isinstance(default, list):
            item_type = message.get_fields_and_field_types()[name].removeprefix("sequence<")[:-1]
            default.extend(
                build_message(item_type, item) if isinstance(item, dict) else item for item in value
            )
        else:
            setattr(message, name, type(default)(value))
