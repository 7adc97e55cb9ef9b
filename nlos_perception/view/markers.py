"""Drawings as RViz's MarkerArray messages."""

from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    decode_header,
    decode_points,
    encode_header,
    encode_xyz,
)
from nlos_perception.view.shapes import Drawing, Kind, Shape

_MARKER_TYPES: dict[Kind, int] = {"line": 4, "segments": 5, "dots": 7}
_DELETE_ALL = 3


def encode_drawing(drawing: Drawing) -> Fields:
    header = encode_header(drawing)
    markers: list[Fields] = [{"header": header, "action": _DELETE_ALL}]
    for number, shape in enumerate(drawing.shapes, start=1):
        if len(shape.points):  # RViz calls an empty marker an error.
            colour = [channel / 255 for channel in bytes.fromhex(shape.colour[1:])]
            markers.append(
                {
                    "header": header,
                    "ns": shape.name,
                    "id": number,
                    "type": _MARKER_TYPES[shape.kind],
                    "pose": {"orientation": {"w": 1.0}},
                    "scale": dict.fromkeys("xyz" if shape.kind == "dots" else "x", shape.size),
                    "color": dict(zip("rgba", [*colour, 1.0], strict=True)),
                    "points": [encode_xyz(point) for point in shape.points],
                }
            )
    return {"markers": markers}


def decode_drawing(message: Any) -> Drawing:
    """The inverse of `encode_drawing`, for the markers of this package's own nodes."""
    if not len(message.markers):
        raise InputError("a marker array is empty")
    kinds = {code: kind for kind, code in _MARKER_TYPES.items()}
    shapes = tuple(
        Shape(
            marker.ns,
            kinds[marker.type],
            decode_points(marker.points),
            "#" + bytes(round(255 * getattr(marker.color, part)) for part in "rgb").hex(),
            marker.scale.x,
        )
        for marker in message.markers
        if marker.type in kinds
    )
    return Drawing(*decode_header(message.markers[0]), shapes)


MARKERS_CODEC = Codec("visualization_msgs/msg/MarkerArray", encode_drawing, decode_drawing)
