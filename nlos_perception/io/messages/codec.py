"""A message type, with the functions that convert between it and a record."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nlos_perception.io.messages.fields import Fields


@dataclass(frozen=True)
class Codec:
    """``encode`` gives a message's fields as nested dictionaries. ``decode`` reads attributes."""

    type_name: str  # Such as "sensor_msgs/msg/Range".
    encode: Callable[[Any], Fields] | None = None  # None if it is only passed on, as bytes.
    decode: Callable[[Any], Any] | None = None  # None if no node reads the type.
    definitions: Path | None = (
        None  # The folder of .msg files, if another package defines the type.
    )
