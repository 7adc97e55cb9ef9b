"""rclpy's message classes, filled from the fields that the codecs give."""

import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from nlos_perception.core.errors import NlosError
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields
from nlos_perception.io.messages.serialization import Serialized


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
    assert codec.encode, "this type is only ever passed on"
    return build_message(codec.type_name, codec.encode(record))


def build_message(type_name: str, fields: Fields) -> Any:
    message = message_class(type_name)()
    _fill(message, fields)
    return message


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
