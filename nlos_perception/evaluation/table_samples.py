"""The rows of a truth table as the samples that the scorer takes."""

from pathlib import Path

import numpy as np

from nlos_perception.core.clusters import Groups
from nlos_perception.core.errors import InputError
from nlos_perception.core.labels import NOBODY, Kind, LabelledPoints
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.evaluation.truth import MAX_GAP, TrueEgo, TrueUser
from nlos_perception.io.truth_table import TruthTable, read_truth_table

_KINDS = {
    **{kind.name.lower(): kind for kind in Kind},
    **dict.fromkeys(("child", "adult", "person"), Kind.PEDESTRIAN),
    **dict.fromkeys(("bicycle", "bike"), Kind.CYCLIST),
    **dict.fromkeys(("lorry", "bus"), Kind.TRUCK),
    **dict.fromkeys(("static", "clutter"), Kind.BACKGROUND),
}

Sample = TrueUser | TrueEgo | LabelledPoints


def table_samples(path: Path) -> list[Sample]:
    """In order of time. Rows are labelled points if they have no id, or share an id and a time."""
    table = read_truth_table(path)
    samples: list[Sample] = [*_ego_poses(table)]
    positions = to_complex(table.positions).tolist()
    rows = set(zip(table.names, table.stamps.tolist(), positions, strict=True))
    if all(table.names) and len({(name, stamp) for name, stamp, _ in rows}) == len(rows):
        _check_spacing(table, path)
        samples += _road_users(table)
    else:
        samples += _scans(table)
    return sorted(samples, key=lambda sample: sample.stamp)


def _ego_poses(table: TruthTable) -> list[TrueEgo]:
    if table.ego is None:
        return []
    stamps, rows = np.unique(table.stamps, return_index=True)
    poses = (Pose2D.planar(*pose) for pose in table.ego[rows].tolist())
    return list(map(TrueEgo, stamps.tolist(), poses))


def _road_users(table: TruthTable) -> list[TrueUser]:
    users = map(
        TrueUser,
        table.stamps.tolist(),
        table.names,
        [kind or "unknown" for kind in table.kinds],
        to_complex(table.positions).tolist(),
        to_complex(table.velocities).tolist(),
        table.headings.tolist(),
        *table.sizes.T.tolist(),
        table.visible,
        table.in_fov,
        table.detectable,
        table.collides,
    )
    return list(
        {(user.name, user.stamp): user for user in users}.values()
    )  # A row may be repeated.


def _check_spacing(table: TruthTable, path: Path) -> None:
    """Road users would be absent between their rows, and every track of them would count as false."""
    _, users = np.unique(table.names, return_inverse=True)
    order = np.lexsort([table.stamps, users])
    gaps = np.diff(table.stamps[order])[np.diff(users[order]) == 0]
    if len(gaps) and (usual := float(np.median(gaps))) > MAX_GAP:
        raise InputError(
            f"{path}: a road user's rows are usually {usual:g} s apart, and may be {MAX_GAP:g} s at "
            "most; time must be in seconds"
        )


def _scans(table: TruthTable) -> list[LabelledPoints]:
    """Whole numbers stay the ids that they are, and other names are numbered in order."""
    distinct = list(dict.fromkeys(filter(None, table.names)))
    whole = all(name.isascii() and name.isdigit() and len(name) < 10 for name in distinct)
    numbers = {name: int(name) if whole else number for number, name in enumerate(distinct)}
    ids = np.array([numbers.get(name, NOBODY) for name in table.names])
    kinds = np.array([_KINDS.get(kind, Kind.OTHER) for kind in table.kinds])
    positions = to_xyz(to_complex(table.positions))
    stamps, scan_numbers = np.unique(table.stamps, return_inverse=True)
    return [
        LabelledPoints.direct(stamp, "", positions[rows], ids[rows], kinds[rows])
        for stamp, rows in zip(stamps.tolist(), Groups(scan_numbers).members(), strict=True)
    ]
