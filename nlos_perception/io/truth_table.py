"""The CSV table of true road users, or of labelled points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.tables import Table, read_table

_EGO_COLUMNS = ("ego_x", "ego_y", "ego_yaw")
_COLUMNS = (
    *("time", "id", "kind", "x", "y", "vx", "vy", "heading", "length", "width"),
    *("visible", "hidden", "in_fov", "detectable", "collides", *_EGO_COLUMNS),
)
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": None}
_LARGEST = 1e12  # No time (s) or place (m) is larger. A time in nanoseconds is.


@dataclass(frozen=True, eq=False)
class TruthTable:
    """Each column has an entry for each row. What is not stated is NaN, empty or None."""

    lines: list[int]  # Where each row is in the file.
    stamps: Real  # s
    names: list[str]
    kinds: list[str]  # In lower case.
    positions: Real  # (row, 2) m
    velocities: Real  # (row, 2) m/s
    headings: Real  # rad
    sizes: Real  # (row, 2) length and width, m
    visible: list[bool]
    in_fov: list[bool]
    detectable: list[bool | None]
    collides: list[bool | None]
    ego: Real | None  # (row, 3) x (m), y (m) and yaw (rad) of base_link


def read_truth_table(path: str | Path, also_required: Sequence[str] = ()) -> TruthTable:
    table = read_table(path, ("time", *also_required, "x", "y"), optional=_EGO_COLUMNS)
    blank = [""] * len(table.lines)
    with error_context(path):
        table.refuse_misspelt(_COLUMNS)
        sight = zip(_flags(table, "visible"), _flags(table, "hidden"), strict=True)
        return TruthTable(
            lines=table.lines,
            stamps=_required(table, "time")[:, 0],
            names=table.columns.get("id", blank),
            kinds=[kind.lower() for kind in table.columns.get("kind", blank)],
            positions=_required(table, "x", "y"),
            velocities=_optional(table, "vx", "vy"),
            headings=_optional(table, "heading")[:, 0],
            sizes=_optional(table, "length", "width"),
            visible=[not hidden if visible is None else visible for visible, hidden in sight],
            in_fov=[flag is not False for flag in _flags(table, "in_fov")],
            detectable=_flags(table, "detectable"),
            collides=_flags(table, "collides"),
            ego=_required(table, *_EGO_COLUMNS) if _EGO_COLUMNS[0] in table.columns else None,
        )


def _optional(table: Table, *names: str) -> Real:
    """(row, name)"""
    values = np.column_stack([table.numbers(name) for name in names])
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _required(table: Table, *names: str) -> Real:
    values = _optional(table, *names)
    for row, column in np.argwhere(np.isnan(values))[:1]:
        name = names[column]
        unit = {"time": "seconds", "ego_yaw": "radians"}.get(name, "metres")
        cell = table.columns[name][row][:24]
        raise InputError(f"line {table.lines[row]}: {name} is '{cell}', not a number of {unit}")
    return values


def _flags(table: Table, name: str) -> list[bool | None]:
    """None where the cell is empty, or the column is absent."""
    flags = []
    cells = table.columns.get(name, [""] * len(table.lines))
    for line, cell in zip(table.lines, cells, strict=True):
        word = re.sub(r"[.,]0*$", "", cell.lower())
        if word not in _FLAGS:
            raise InputError(f"line {line}: {name} is '{cell[:20]}', not 0 or 1")
        flags.append(_FLAGS[word])
    return flags
