"""The truth from a CSV table of boxes, centres or labelled points."""

from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.clusters import Groups
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.labels import NOBODY, Kind, LabelledPoints
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.evaluation.truth import MAX_GAP, TrueEgo, TrueUser
from nlos_perception.io.tables import Table, read_table

_EGO_COLUMNS = ("ego_x", "ego_y", "ego_yaw")
_COLUMNS = (
    *("time", "id", "kind", "x", "y", "vx", "vy", "heading", "length", "width"),
    *("visible", "hidden", "in_fov", "detectable", "collides", *_EGO_COLUMNS),
)
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": None}
_KINDS = {
    **{kind.name.lower(): kind for kind in Kind},
    **dict.fromkeys(("child", "adult", "person"), Kind.PEDESTRIAN),
    **dict.fromkeys(("bicycle", "bike"), Kind.CYCLIST),
    **dict.fromkeys(("lorry", "bus"), Kind.TRUCK),
    **dict.fromkeys(("static", "clutter"), Kind.BACKGROUND),
}
_LARGEST = 1e12  # No time (s) or place (m) is larger. A time in nanoseconds is.

Sample = TrueUser | TrueEgo | LabelledPoints


def read_truth_table(path: str | Path) -> list[Sample]:
    """The samples in order of time. Rows are points if they have no id, or share an id and a time."""
    table = read_table(path, ("time", "x", "y"))
    with error_context(path):
        table.refuse_misspelt(_COLUMNS)
        stamps, x, y = (_finite(table, name) for name in ("time", "x", "y"))
        positions = x + 1j * y
        names = table.columns.get("id", [""] * len(stamps))
        kinds = [kind.lower() for kind in table.columns.get("kind", [""] * len(stamps))]
        samples: list[Sample] = [*_ego_poses(table, stamps)]
        places = set(zip(names, stamps.tolist(), positions.tolist(), strict=True))
        if all(names) and len({place[:2] for place in places}) == len(places):
            samples += _road_users(table, stamps, positions.tolist(), names, kinds)
        else:
            samples += _scans(stamps, to_xyz(positions), names, kinds)
    return sorted(samples, key=lambda sample: sample.stamp)


def _finite(table: Table, name: str) -> Real:
    values = table.numbers(name)
    if len(wrong := np.flatnonzero(~(np.abs(values) < _LARGEST))):
        unit = "seconds" if name == "time" else "radians" if name == "ego_yaw" else "metres"
        cell = table.columns[name][wrong[0]][:24]
        raise InputError(
            f"line {table.lines[wrong[0]]}: {name} is '{cell}', not a number of {unit}"
        )
    return values


def _optional(table: Table, name: str) -> list[float]:
    values = table.numbers(name)
    return list(np.where(np.abs(values) < _LARGEST, values, np.nan).tolist())


def _flags(table: Table, name: str) -> list[bool | None]:
    """None where the cell is empty, or the column is absent."""
    flags = []
    cells = table.columns.get(name, [""] * len(table.lines))
    for line, cell in zip(table.lines, cells, strict=True):
        word = cell.lower().replace(",", ".").rstrip("0").rstrip(".") or cell[:1]
        if word not in _FLAGS:
            raise InputError(f"line {line}: {name} is '{cell[:20]}', not 0 or 1")
        flags.append(_FLAGS[word])
    return flags


def _ego_poses(table: Table, stamps: Real) -> list[TrueEgo]:
    given = [name for name in _EGO_COLUMNS if name in table.columns]
    if not given:
        return []
    if len(given) < len(_EGO_COLUMNS):
        raise InputError(f"it has {given[0]}, and so needs all of {', '.join(_EGO_COLUMNS)}")
    poses = np.column_stack([_finite(table, name) for name in _EGO_COLUMNS])
    times, rows = np.unique(stamps, return_index=True)
    return [
        TrueEgo(time, Pose2D.planar(*pose))
        for time, pose in zip(times.tolist(), poses[rows].tolist(), strict=True)
    ]


def _road_users(
    table: Table, stamps: Real, positions: list[complex], names: list[str], kinds: list[str]
) -> list[TrueUser]:
    _check_spacing(stamps, names)
    velocities = map(complex, _optional(table, "vx"), _optional(table, "vy"))
    visible = [
        not hidden if seen is None else seen
        for seen, hidden in zip(_flags(table, "visible"), _flags(table, "hidden"), strict=True)
    ]
    rows = zip(
        stamps.tolist(),
        names,
        [kind or "unknown" for kind in kinds],
        positions,
        velocities,
        *(_optional(table, name) for name in ("heading", "length", "width")),
        visible,
        [flag is not False for flag in _flags(table, "in_fov")],
        _flags(table, "detectable"),
        _flags(table, "collides"),
        strict=True,
    )
    return list({row[:2]: TrueUser(*row) for row in rows}.values())


def _check_spacing(stamps: Real, names: list[str]) -> None:
    """Road users would be absent between their rows, and every track of them would count as false."""
    _, users = np.unique(names, return_inverse=True)
    order = np.lexsort([stamps, users])
    gaps = np.diff(stamps[order])[np.diff(users[order]) == 0]
    if len(gaps) and (usual := float(np.median(gaps))) > MAX_GAP:
        raise InputError(
            f"a road user's rows are usually {usual:g} s apart, and may be {MAX_GAP:g} s at most; "
            "time must be in seconds"
        )


def _scans(
    stamps: Real, positions: Real, names: list[str], kinds: list[str]
) -> list[LabelledPoints]:
    """Whole numbers stay the ids that they are, and other names are numbered in order."""
    distinct = list(dict.fromkeys(filter(None, names)))
    whole = all(name.isascii() and name.isdigit() and len(name) < 10 for name in distinct)
    numbers = {name: int(name) if whole else number for number, name in enumerate(distinct)}
    ids = np.array([numbers.get(name, NOBODY) for name in names])
    codes = np.array([_KINDS.get(kind, Kind.OTHER) for kind in kinds])
    _, scan_numbers = np.unique(stamps, return_inverse=True)
    return [
        LabelledPoints.direct(float(stamps[rows[0]]), "", positions[rows], ids[rows], codes[rows])
        for rows in Groups(scan_numbers).members()
    ]
