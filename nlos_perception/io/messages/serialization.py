"""Messages without ROS: rosbags' classes filled from the codecs' fields, and their bytes."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError, optional_import
from nlos_perception.io.files import shipped
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, encode_time

_NUMBERS = {"byte": "uint8", "char": "uint8"}  # numpy knows ROS's other numbers by their names.
_PLAIN = {"string": str, "bool": bool, "float32": float, "float64": float}


@dataclass(frozen=True)
class Serialized:
    """A message as the bytes (CDR) that DDS carries."""

    data: bytes | memoryview


@cache
def type_store() -> Any:
    """Jazzy's types, radar_msgs' and this package's."""
    with optional_import("rosbags"):
        from rosbags.typesys import Stores, get_typestore
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(_read_definitions("nlos_perception", shipped("msg")))
    store.register(_read_definitions("radar_msgs", shipped("msg") / "radar_msgs"))
    return store


def register(codec: Codec) -> None:
    """Make the type of another package's codec known to the type store."""
    store = type_store()
    if codec.type_name in store.types:
        return
    if codec.definitions:
        store.register(_read_definitions(codec.type_name.partition("/")[0], codec.definitions))
    if codec.type_name not in store.types:
        raise InputError(f"{codec.type_name} is unknown: set 'definitions' in its Codec")


def _read_definitions(package: str, folder: Path) -> dict[str, Any]:
    from rosbags.typesys import get_types_from_msg

    types: dict[str, Any] = {}
    for path in sorted(Path(folder).glob("*.msg")):
        types |= get_types_from_msg(path.read_text(), f"{package}/msg/{path.stem}")
    return types


def pack(codec: Codec, record: Any) -> Serialized:
    if isinstance(record, Serialized):
        return record
    assert codec.encode, "this type is only ever passed on"
    register(codec)
    return serialize(codec.type_name, codec.encode(record))


def serialize(type_name: str, fields: Fields) -> Serialized:
    return Serialized(type_store().serialize_cdr(_builder(type_name)(fields), type_name))


def unpack(codec: Codec, message: Serialized) -> Any:
    assert codec.decode, "this type is only ever written"
    register(codec)
    return codec.decode(parse(codec.type_name, message))


def stamped(message: Serialized, time: float) -> Serialized:
    """The message, with this time in its header if that was left at zero."""
    if any(message.data[4:12]):  # The stamp comes first, after four bytes that name the encoding.
        return message
    order = "<" if message.data[1:2] == b"\x01" else ">"
    stamp = struct.pack(order + "iI", *encode_time(time).values())
    return Serialized(b"".join([message.data[:4], stamp, message.data[12:]]))


def parse(type_name: str, message: Serialized) -> Any:
    try:
        return type_store().deserialize_cdr(message.data, type_name)
    except Exception:  # The generated code fails in whatever way the bytes lead it to.
        raise InputError(f"a message is not a well-formed {type_name}") from None


@cache
def _builder(type_name: str) -> Callable[[Fields | None], Any]:
    """As with rclpy's classes, a field that is not given is zero or empty."""
    store = type_store()
    kind = store.types[type_name]
    parts = [
        (name, _converter(*description)) for name, description in store.fielddefs[type_name][1]
    ]
    return lambda fields: kind(
        *[convert(fields.get(name) if fields else None) for name, convert in parts]
    )


def _converter(node: Any, details: Any) -> Callable[[Any], Any]:
    if node.name == "NAME":
        return _builder(details)
    if node.name == "BASE":
        plain = _PLAIN.get(details[0], int)
        return lambda value: plain() if value is None else plain(value)
    (inner_node, inner), size = details
    if inner_node.name == "BASE" and inner[0] != "string":
        number = _NUMBERS.get(inner[0], inner[0])
        empty = size if node.name == "ARRAY" else 0  # A sequence has no fixed size.
        return lambda value: (
            np.zeros(empty, number) if value is None else np.ascontiguousarray(value, number)
        )
    convert = _converter(inner_node, inner)
    return lambda value: [] if value is None else [convert(item) for item in value]
