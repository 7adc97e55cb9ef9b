"""The user's own tables of the vehicle's poses and of the true road users."""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from nlos_perception.core.errors import InputError, error_context, suggestion
from nlos_perception.core.records import RoadUser
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.reading import finite_column
from nlos_perception.io.datasets.recording import Annotation
from nlos_perception.io.datasets.road_users import road_user, with_velocities
from nlos_perception.io.tables import read_table
from nlos_perception.io.truth_table import TruthTable, read_truth_table

_KINDS = ("pedestrian", "child", "cyclist", "car", "truck", "other")


def read_poses(path: Path) -> EgoPath:
    """The columns time (s), x and y (m) and yaw (rad) of base_link."""
    names = ("time", "x", "y", "yaw")
    table = read_table(path, names)
    with error_context(path):
        return EgoPath.of(*(finite_column(table, name) for name in names))


def read_truth(path: Path) -> tuple[list[Annotation], EgoPath | None]:
    """The road users, and the vehicle's path if the table has that too."""
    table = read_truth_table(path, also_required=("id", "kind"))
    with error_context(path):
        if not table.lines:
            raise InputError("it has no rows")
        order = np.argsort(table.stamps, kind="stable")
        annotations = [
            Annotation(float(stamp), tuple(_road_user(table, row) for row in rows))
            for stamp, rows in groupby(order, table.stamps.__getitem__)
        ]
        path_of_ego = None if table.ego is None else EgoPath.of(table.stamps, *table.ego.T)
        return with_velocities(annotations), path_of_ego


def _road_user(table: TruthTable, row: int) -> RoadUser:
    name, kind = table.names[row], table.kinds[row]
    with error_context(f"line {table.lines[row]}"):
        if not name:
            raise InputError("id is empty")
        if kind not in _KINDS:
            raise InputError(f"the kind '{kind[:20]}' is unknown; {suggestion(kind, _KINDS)}")
        user = road_user(
            name,
            kind,
            np.append(table.positions[row], 0.0),
            hidden=not table.visible[row],
            heading=table.headings[row],
            size=table.sizes[row].tolist(),
        )
    return replace(user, velocity=np.append(table.velocities[row], 0.0))
