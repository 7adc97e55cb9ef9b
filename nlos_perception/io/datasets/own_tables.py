"""The user's own tables of the vehicle's poses and of the true road users."""

import math
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context, suggestion
from nlos_perception.core.records import RoadUser
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.reading import finite_column
from nlos_perception.io.datasets.recording import Annotation
from nlos_perception.io.datasets.road_users import road_user, with_velocities
from nlos_perception.io.tables import Table, read_table

_KINDS = ("pedestrian", "cyclist", "car", "truck", "other")
_EGO_COLUMNS = ("ego_x", "ego_y", "ego_yaw")
_TRUTH_VALUES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_poses(path: Path) -> EgoPath:
    """The columns time (s), x and y (m) and yaw (rad) of base_link."""
    names = ("time", "x", "y", "yaw")
    table = read_table(path, names)
    with error_context(path):
        return _path(table, names)


def read_truth(path: Path) -> tuple[list[Annotation], EgoPath | None]:
    """The road users, and the vehicle's path if the table has that too."""
    table = read_table(path, ("time", "id", "kind", "x", "y"), optional=_EGO_COLUMNS)
    with error_context(path):
        if not table.lines:
            raise InputError("it has no rows")
        stamps = finite_column(table, "time")
        users = _road_users(table)
        rows = np.argsort(stamps, kind="stable")
        annotations = [
            Annotation(float(stamp), tuple(users[row] for row in group))
            for stamp, group in groupby(rows, stamps.__getitem__)
        ]
        has_ego = _EGO_COLUMNS[0] in table.columns
        return with_velocities(annotations), _path(
            table, ("time", *_EGO_COLUMNS)
        ) if has_ego else None


def _path(table: Table, names: tuple[str, ...]) -> EgoPath:
    return EgoPath.of(*(finite_column(table, name) for name in names))


def _road_users(table: Table) -> list[RoadUser]:
    zeros = np.zeros(len(table.lines))
    positions = np.column_stack([finite_column(table, "x"), finite_column(table, "y"), zeros])
    velocities = np.column_stack([_optional(table, "vx"), _optional(table, "vy"), zeros])
    headings, lengths, widths = (_optional(table, name) for name in ("heading", "length", "width"))
    visibility = table.columns.get("visible", [""] * len(zeros))
    users = []
    for row, line in enumerate(table.lines):
        with error_context(f"line {line}"):
            name, kind = table.columns["id"][row], table.columns["kind"][row].lower()
            if not name:
                raise InputError("id is empty")
            if kind not in _KINDS:
                raise InputError(f"the kind '{kind[:20]}' is unknown; {suggestion(kind, _KINDS)}")
            visible = _TRUTH_VALUES.get(visibility[row].lower().removesuffix(".0") or "1")
            if visible is None:
                raise InputError(f"visible is '{visibility[row][:20]}', and not 1 or 0")
            user = road_user(
                name,
                kind,
                positions[row],
                hidden=not visible,
                heading=headings[row],
                size=(lengths[row], widths[row]),
            )
            users.append(replace(user, velocity=velocities[row]))
    return users


def _optional(table: Table, name: str) -> Real:
    """NaN wherever the value is absent or infinite."""
    values = table.numbers(name)
    return np.where(np.isfinite(values), values, math.nan)
