"""Turning a bag's messages into those of ROS 2 that the stages read."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.io.bags.compression import ZSTD_MAGIC, unpacked
from nlos_perception.io.bags.storage import Channel
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.point_table import pack_table
from nlos_perception.io.messages.serialization import Serialized, parse, serialize, type_store

OLD_CLOUD = "sensor_msgs/msg/PointCloud"
_RENAMED = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}
_HEADER = "std_msgs/msg/Header"
_SAME_BYTES = {"byte": "int8", "octet": "int8", "char": "int8", "uint8": "int8", "bool": "int8"}


def stored_type(channel: Channel) -> str:
    """The channel's type, as ROS 2 names it."""
    name = _with_msg(channel.type_name)
    return _RENAMED.get(name, name)


def translated_type(channel: Channel) -> str:
    """The type of what `translate` gives."""
    name = stored_type(channel)
    return CLOUD_CODEC.type_name if name == OLD_CLOUD else name


@cache
def obstacle(channel: Channel) -> str:
    """Why the channel's messages cannot be translated, or nothing if they can."""
    if channel.encoding not in ("cdr", "ros1"):
        return f"its encoding is '{channel.encoding}', and not that of ROS"
    if channel.encoding == "ros1" and not _has_same_layout(channel):
        return f"ROS 1's {channel.type_name} has another layout than ROS 2's"
    return ""


def translate(channel: Channel, data: bytes) -> Serialized:
    """The message in ROS 2's bytes. If it is too damaged for that, they are empty."""
    name = stored_type(channel)
    if channel.encoding == "ros1":
        try:
            message = Serialized(type_store().ros1_to_cdr(data, name))
        except Exception:  # The generated code fails in whatever way the bytes lead it to.
            return Serialized(b"")
    else:
        message = Serialized(unpacked(data, "zstd") if data.startswith(ZSTD_MAGIC) else data)
    if name != OLD_CLOUD:
        return message
    try:
        return _as_point_cloud2(parse(name, message))
    except InputError:
        return Serialized(b"")


def _as_point_cloud2(cloud: Any) -> Serialized:
    """Each channel that has a value for every point becomes a field."""
    positions = np.reshape([(point.x, point.y, point.z) for point in cloud.points], (-1, 3))
    columns = dict(zip("xyz", positions.T, strict=True))
    for channel in cloud.channels:
        if channel.name and len(channel.values) == len(positions):
            columns.setdefault(channel.name.lower(), channel.values)
    table = np.zeros(len(positions), [(name, "f4") for name in columns])
    for name, values in columns.items():
        table[name] = values
    stamp = {"sec": cloud.header.stamp.sec, "nanosec": cloud.header.stamp.nanosec}
    fields = pack_table({"stamp": stamp, "frame_id": cloud.header.frame_id}, table)
    dense = bool(np.isfinite(positions).all())
    return serialize(CLOUD_CODEC.type_name, fields | {"is_dense": dense})


def _with_msg(type_name: str) -> str:
    return type_name.replace("/", "/msg/") if type_name.count("/") == 1 else type_name


def _has_same_layout(channel: Channel) -> bool:
    """Names and constants may differ. Without both definitions, each message must show it."""
    from rosbags.typesys import get_types_from_msg

    ours, name = type_store().fielddefs, stored_type(channel)
    if name not in ours or not channel.definition.strip():
        return True
    try:
        theirs = {**ours, **get_types_from_msg(channel.definition, name)}
        return _layout(name, theirs) == _layout(name, ours)
    except Exception:  # The parser has several kinds, and a definition may refer to itself.
        return True


def _layout(type_name: str, definitions: Mapping[str, Any]) -> list[Any]:
    """The types of the fields, down to numbers and strings."""
    if type_name == _HEADER:  # The conversion knows how the two differ.
        return [_HEADER]
    _, fields = definitions[type_name]
    return [_field_layout(description, definitions) for _, description in fields]


def _field_layout(description: Any, definitions: Mapping[str, Any]) -> Any:
    node, details = description
    if node.name == "NAME":
        return _layout(details, definitions)
    if node.name == "BASE":
        return _SAME_BYTES.get(details[0], details[0])
    inner, size = details
    return node.name, size if node.name == "ARRAY" else 0, _field_layout(inner, definitions)
