"""PointCloud2 to and from a structured array, by way of a library.

The nodes use ROS's sensor_msgs_py, and everything else uses pointcloud2, which needs no ROS. Both
expect a tidy message, so this module first checks and tidies what a vendor's driver has sent.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.errors import InputError, optional_import
from nlos_perception.io.messages.fields import Fields

Table = NDArray[np.void]  # (point,), with one named field for each column.

MAX_POINTS = 100_000
_MAX_FIELDS = 64
# The numpy type of each of PointField's constants.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
_CONSTANTS = {np.dtype(name): constant for constant, name in _TYPES.items()}


class PointField(NamedTuple):
    name: str
    offset: int
    datatype: int


class Layout(NamedTuple):
    """A cloud as one row of points, without padding between rows, and with one value in a field."""

    width: int
    fields: list[PointField]
    point_step: int
    is_bigendian: bool
    data: bytes


def fields_of(table: Table) -> list[PointField]:
    columns: dict[str, Any] = dict(table.dtype.fields or {})
    return [PointField(name, column[1], _CONSTANTS[column[0]]) for name, column in columns.items()]


def check_count(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"a cloud of {count} points is more than the limit of {MAX_POINTS}")


def tidy_layout(message: Any) -> Layout:
    """Names are put in lower case. A field of an unknown type is left out."""
    count, step = message.width * message.height, message.point_step
    check_count(count)
    data = memoryview(message.data)
    row_length = message.width * step
    row_step = max(message.row_step, row_length)  # Some drivers leave row_step at zero.
    if len(data) < (message.height - 1) * row_step + row_length:
        raise InputError(f"a cloud of {count} points of {step} bytes has only {len(data)} bytes")

    fields = {}
    for field in message.fields[:_MAX_FIELDS]:
        if field.name and field.datatype in _TYPES:
            if field.offset + np.dtype(_TYPES[field.datatype]).itemsize > step:
                raise InputError(f"the field '{field.name}' ends beyond a point's {step} bytes")
            name = field.name.lower()
            fields[name] = PointField(name, field.offset, field.datatype)
    if not {"x", "y"} <= fields.keys():
        raise InputError(f"a cloud needs the fields x and y; it has {', '.join(fields) or 'none'}")
    rows = np.ndarray((message.height, row_length), np.uint8, data, strides=(row_step, 1))
    return Layout(count, list(fields.values()), step, bool(message.is_bigendian), rows.tobytes())


def pack_table(header: Fields, table: Table) -> Fields:
    """The fields of a PointCloud2. Every point of ours has a position, so the cloud is dense."""
    with optional_import("pointcloud2"):
        import pointcloud2
    fields = [pointcloud2.PointField(*field) for field in fields_of(table)]
    cloud = pointcloud2.create_cloud(header, fields, table, table.itemsize)  # type: ignore[arg-type]
    data = np.frombuffer(cloud.data, np.uint8)
    return vars(cloud) | {"fields": list(map(vars, fields)), "data": data, "is_dense": True}


def read_table(layout: Layout) -> Table:
    with optional_import("pointcloud2"):
        import pointcloud2
    cloud = pointcloud2.PointCloud2(
        header=None,  # type: ignore[arg-type]  # Reading does not look at it.
        height=1,
        width=layout.width,
        fields=[pointcloud2.PointField(*field) for field in layout.fields],
        is_bigendian=layout.is_bigendian,
        point_step=layout.point_step,
        row_step=len(layout.data),
        data=layout.data,
        is_dense=False,
    )
    return pointcloud2.read_points(cloud)
