"""Labelled points as a PointCloud2, which RViz and Foxglove can colour by any label."""

from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.labels import NOBODY, Kind, LabelledPoints, Route
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, decode_header, encode_header
from nlos_perception.io.messages.point_table import pack_table, read_table, tidy_layout

_POSITION = ("x", "y", "z")
_BOUNCE = ("bounce_x", "bounce_y", "bounce_z")
_TYPE = np.dtype(
    [
        *((name, "f4") for name in (*_POSITION, *_BOUNCE)),
        ("id", "i4"),
        ("kind", "u1"),
        ("route", "u1"),
        ("mixed", "u1"),
    ],
    align=True,
)


def encode_labelled_points(points: LabelledPoints) -> Fields:
    table = np.zeros(len(points), _TYPE)
    columns = {
        "id": points.ids,
        "kind": points.kinds,
        "route": points.routes,
        "mixed": points.mixed,
    }
    coordinates = np.hstack([points.positions, points.bounces])
    for name, values in (
        columns | dict(zip(_POSITION + _BOUNCE, coordinates.T, strict=True))
    ).items():
        table[name] = values
    return pack_table(encode_header(points), table)


def decode_labelled_points(message: Any) -> LabelledPoints:
    """Only x, y and kind are required. Points without a position are left out."""
    count = message.width * message.height
    table = read_table(tidy_layout(message)) if count else np.zeros(0, _TYPE)
    names = table.dtype.names or ()
    if "kind" not in names:
        raise InputError(f"labelled points need the field kind; these have {', '.join(names)}")

    def column(name: str, absent: float) -> Any:
        with np.errstate(invalid="ignore"):  # A signalling NaN complains when it is widened.
            values = table[name].astype(float) if name in names else np.full(count, absent, float)
        return np.where(np.abs(values) < 2**31, values, absent)

    positions = np.column_stack([column("x", np.nan), column("y", np.nan), column("z", 0.0)])
    points = LabelledPoints(
        *decode_header(message),
        positions=positions,
        ids=column("id", NOBODY).astype(int),
        kinds=column("kind", Kind.BACKGROUND).astype(int),
        routes=column("route", Route.DIRECT).astype(int),
        mixed=column("mixed", 0) > 0,
        bounces=np.column_stack([column(name, np.nan) for name in _BOUNCE]),
    )
    return points[np.isfinite(positions).all(axis=1)]


LABELLED_POINTS_CODEC = Codec(
    "sensor_msgs/msg/PointCloud2", encode_labelled_points, decode_labelled_points
)
