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

# Marker's LINE_STRIP, LINE_LIST and SPHERE_LIST.
_MARKER_TYPES: dict[Kind, int] = {"line": 4, "segments": 5, "dots": 7}
_TEXT_VIEW_FACING = 9
_DELETE_ALL = 3


def encode_drawing(drawing: Drawing) -> Fields:
    """A marker that deletes the previous drawing, followed by one marker for each shape."""
    header = encode_header(drawing)
    # A drawing without a stamp is sent once, and RViz would leave it where its frame then was.
    timeless = drawing.stamp == 0
    markers: list[Fields] = [{"header": header, "action": _DELETE_ALL}]
    for number, shape in enumerate(drawing.shapes, start=1):
        if len(shape.points):  # RViz calls an empty marker an error.
            markers.append(_encode_shape(shape, header, number) | {"frame_locked": timeless})
    return {"markers": markers}


def _encode_shape(shape: Shape, header: Fields, number: int) -> Fields:
    red, green, blue = bytes.fromhex(shape.colour.removeprefix("#"))
    marker = {
        "header": header,
        "ns": shape.name,
        "id": number,
        "color": {"r": red / 255, "g": green / 255, "b": blue / 255, "a": 1.0},
    }
    if shape.kind == "text":
        return marker | {
            "type": _TEXT_VIEW_FACING,
            "pose": {"position": encode_xyz(shape.points[0]), "orientation": {"w": 1.0}},
            "scale": {"z": shape.size},
            "text": shape.text,
        }
    scale = {"x": shape.size}  # A line has only a width.
    if shape.kind == "dots":
        scale |= {"y": shape.size, "z": shape.size}
    return marker | {
        "type": _MARKER_TYPES[shape.kind],
        "pose": {"orientation": {"w": 1.0}},
        "scale": scale,
        "points": [{"x": x, "y": y, "z": z} for x, y, z in shape.points.astype(float).tolist()],
    }


def decode_drawing(message: Any) -> Drawing:
    """The inverse of `encode_drawing`, for the markers of this package's own nodes, without text."""
    if not len(message.markers):
        raise InputError("a marker array is empty")
    kinds = {code: kind for kind, code in _MARKER_TYPES.items()}
    shapes = tuple(
        Shape(
            marker.ns,
            kinds[marker.type],
            decode_points(marker.points),
            _decode_colour(marker.color),
            marker.scale.x,
        )
        for marker in message.markers
        if marker.type in kinds
    )
    stamp, frame = decode_header(message.markers[0])
    return Drawing(stamp, frame, shapes)


def _decode_colour(colour: Any) -> str:
    channels = [round(255 * value) for value in (colour.r, colour.g, colour.b)]
    return "#" + bytes(channels).hex()


MARKERS_CODEC = Codec("visualization_msgs/msg/MarkerArray", encode_drawing, decode_drawing)
