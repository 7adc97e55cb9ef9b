"""The Point Cloud Library's PCD files, in ASCII or binary."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.files import open_input
from nlos_perception.io.tables import MAX_TABLE_BYTES

_MAX_HEADER_LINES = 100
_MAX_LINE_BYTES = 4096
_MAX_VALUES_PER_POINT = 10_000
_TYPES = {"F4", "F8", "I1", "I2", "I4", "I8", "U1", "U2", "U4", "U8"}

_Header = dict[str, list[str]]


@dataclass(frozen=True, eq=False)
class PcdCloud:
    positions: Real  # (point, 3) m. An organised cloud has NaN where there was no echo.
    viewpoint: Real  # (3,) m, the sensor's position in the same frame
    columns: dict[str, Real]  # (point,) The first value of each field, by its name in lower case.


@dataclass(frozen=True)
class _Field:
    name: str
    kind: np.dtype[np.generic]
    count: int


def is_pcd(path: str | Path) -> bool:
    if Path(path).suffix.lower() == ".pcd":
        return True
    if not Path(path).is_file():  # Looking into a pipe would use up its start.
        return False
    with open_input(path) as file:
        return {"FIELDS", "DATA"} <= _read_header(file).keys()


def read_pcd(path: str | Path) -> PcdCloud:
    with open_input(path) as file, error_context(path):
        header = _read_header(file)
        for key in ("FIELDS", "SIZE", "TYPE", "DATA"):
            if not header.get(key):
                raise InputError(f"not a PCD file: its header has no {key}")
        fields = _fields(header)
        count = _point_count(header)
        body = file.read(MAX_TABLE_BYTES + 1)
        if len(body) > MAX_TABLE_BYTES:
            raise InputError(f"larger than the {MAX_TABLE_BYTES >> 20} MiB limit for a PCD file")
        encoding = header["DATA"][0].lower()
        if encoding not in ("ascii", "binary"):
            raise InputError(f"its PCD data are {encoding[:20]}; save it as ascii or binary")
        decode = _ascii_columns if encoding == "ascii" else _binary_columns
        columns = decode(body, fields, count)
        positions = np.column_stack([columns.get(axis, np.zeros(count)) for axis in "xyz"])
        return PcdCloud(positions, _viewpoint(header), columns)


def _read_header(file: BinaryIO) -> _Header:
    header: _Header = {}
    for _ in range(_MAX_HEADER_LINES):
        words = file.readline(_MAX_LINE_BYTES).decode("utf-8-sig", errors="replace").split()
        if words:
            header[words[0].upper()] = words[1:]
        if "DATA" in header:
            break
    return header


def _whole_numbers(header: _Header, key: str, default: list[int]) -> list[int]:
    words = header.get(key, [])
    if not all(word.isdecimal() for word in words):
        raise InputError(f"its {key} must be whole numbers")
    return [int(word) for word in words] or default


def _fields(header: _Header) -> list[_Field]:
    names = [name.lower() for name in header["FIELDS"]]
    counts = _whole_numbers(header, "COUNT", [1] * len(names))
    if not len(names) == len(counts) == len(header["TYPE"]) == len(header["SIZE"]):
        raise InputError("its FIELDS, SIZE, TYPE and COUNT differ in length")
    if min(counts) < 1 or sum(counts) > _MAX_VALUES_PER_POINT:
        raise InputError(f"its COUNT must be positive, and at most {_MAX_VALUES_PER_POINT} in all")
    for axis in "xy":
        if names.count(axis) != 1:
            raise InputError(f"its FIELDS must name '{axis}' once")
    fields = []
    for name, kind, size, count in zip(names, header["TYPE"], header["SIZE"], counts, strict=True):
        if kind.upper() + size not in _TYPES:
            raise InputError(f"the field '{name}' has the unknown TYPE {kind} and SIZE {size}")
        fields.append(_Field(name, np.dtype(f"<{kind.lower()}{size}"), count))
    return fields


def _point_count(header: _Header) -> int:
    if not (header.get("POINTS") or header.get("WIDTH")):
        raise InputError("its header has neither POINTS nor WIDTH")
    width = _whole_numbers(header, "WIDTH", [0])[0]
    height = _whole_numbers(header, "HEIGHT", [1])[0]
    return _whole_numbers(header, "POINTS", [width * height])[0]


def _viewpoint(header: _Header) -> Real:
    """The header gives a position and a quaternion. The points are not relative to either."""
    try:
        pose = np.array(header.get("VIEWPOINT", [0, 0, 0, 1, 0, 0, 0]), float)
    except ValueError:
        pose = np.zeros(0)
    if len(pose) != 7 or not np.isfinite(pose).all():
        raise InputError("its VIEWPOINT must be seven numbers")
    return pose[:3]


def _ascii_columns(body: bytes, fields: list[_Field], count: int) -> dict[str, Real]:
    starts = np.cumsum([0] + [field.count for field in fields])
    values = np.zeros((0, starts[-1]))
    if body.strip():
        try:
            values = np.loadtxt(io.StringIO(body.decode("latin-1")), ndmin=2, comments=None)
        except ValueError as error:
            raise InputError(f"its points are damaged: {str(error).partition(';')[0]}") from None
    if values.shape != (count, starts[-1]):
        raise InputError(
            f"its header gives {count} points of {starts[-1]} values, "
            f"but it holds {values.shape[0]} of {values.shape[1]}"
        )
    return {field.name: values[:, start] for field, start in zip(fields, starts[:-1], strict=True)}


def _binary_columns(body: bytes, fields: list[_Field], count: int) -> dict[str, Real]:
    # The names are left out, since every field that pads a point is called "_".
    record = np.dtype([("", field.kind, (field.count,)) for field in fields])
    if len(body) < count * record.itemsize:
        held = len(body) // record.itemsize
        raise InputError(f"it is cut short: its header gives {count} points, but it holds {held}")
    records = np.frombuffer(body, record, count)
    with np.errstate(invalid="ignore"):  # A packed colour may look like a signalling NaN.
        return {
            field.name: records[f"f{index}"][:, 0].astype(float)
            for index, field in enumerate(fields)
        }
