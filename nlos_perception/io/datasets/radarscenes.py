"""RadarScenes (Schumann et al., 2021): four radars, with a label for every point.

A sequence is a folder with ``scenes.json``, which lists the scans, and ``radar_data.h5``, which holds
their points and the odometry. Times are in microseconds. The axes and the sign of Doppler are ours.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Integer
from nlos_perception.core.errors import InputError
from nlos_perception.core.labels import NOBODY, Kind
from nlos_perception.core.pose import Pose, check_rigid
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.folders import by_name, find
from nlos_perception.io.datasets.reading import expecting, hdf5_table
from nlos_perception.io.datasets.recording import (
    PointLabels,
    Recording,
    Scan,
    Sequences,
    measured_cloud,
    polar_positions,
)
from nlos_perception.io.tables import MAX_TABLE_BYTES
from nlos_perception.io.text import parse_json, read_text

_INDEX, _TABLES = "scenes.json", "radar_data.h5"
_POINT_COLUMNS = ("range_sc", "azimuth_sc", "vr", "rcs", "label_id", "track_id")
_POSE_COLUMNS = ("timestamp", "x_seq", "y_seq", "yaw_seq")
# x (m), y (m) and yaw (rad) from the rear axle, by sensor_id. The makers' tools have these defaults.
_MOUNTS = {
    1: (3.663, -0.873, -1.48418552),
    2: (3.86, -0.70, -0.436185662),
    3: (3.86, 0.70, 0.436),
    4: (3.663, 0.873, 1.484),
}
# By label_id, as the makers' labels.py numbers them.
_KINDS = np.array(
    [
        Kind.CAR,
        Kind.TRUCK,  # large vehicle
        Kind.TRUCK,
        Kind.TRUCK,  # bus
        Kind.TRUCK,  # train
        Kind.CYCLIST,
        Kind.CYCLIST,  # motorised two-wheeler
        Kind.PEDESTRIAN,
        Kind.PEDESTRIAN,  # group of pedestrians
        Kind.OTHER,  # animal
        Kind.OTHER,
        Kind.BACKGROUND,
    ]
)


class _Entry(NamedTuple):
    """A scan, as the index lists it."""

    stamp: float  # s
    sensor: int
    start: int  # Its rows in radar_data.
    stop: int


def sequences(path: Path) -> Sequences:
    root = path.parent if path.name in (_INDEX, _TABLES) and path.is_file() else path
    files = find(root, lambda file: file.name in (_INDEX, _TABLES), f"{_INDEX} of RadarScenes")
    folders = list(dict.fromkeys(file.parent for file in files))
    return {name: partial(_read, folder) for name, folder in by_name(root, folders).items()}


def _read(folder: Path) -> Recording:
    entries = _entries(folder / _INDEX)
    mounts = _mounts(folder.resolve().parent / "sensors.json", {each.sensor for each in entries})
    with hdf5_table(folder / _TABLES, "odometry", _POSE_COLUMNS) as table:
        with expecting(folder / _TABLES, "RadarScenes' odometry"):
            poses = table[:]
            microseconds, x, y, yaw = (poses[name] for name in _POSE_COLUMNS)
            path = EgoPath.of(microseconds / 1e6, x, y, yaw)
    return Recording(mounts, _scans(folder / _TABLES, entries), path, source=str(folder))


def _entries(path: Path) -> list[_Entry]:
    with expecting(path, "the index of a RadarScenes sequence"):
        scenes = parse_json(read_text(path, MAX_TABLE_BYTES))["scenes"]
        return sorted(
            _Entry(int(time) / 1e6, int(scene["sensor_id"]), *map(int, scene["radar_indices"]))
            for time, scene in scenes.items()
        )


def _mounts(path: Path, sensors: set[int]) -> Mapping[str, Pose]:
    """From the set's own file. A sequence that was copied without it gets the makers' defaults."""
    mounts = {}
    with expecting(path, "RadarScenes' list of sensors"):
        stated = parse_json(read_text(path)) if path.exists() else None
        for sensor in sorted(sensors):
            if stated is not None:
                x, y, yaw = (float(stated[f"radar_{sensor}"][key]) for key in ("x", "y", "yaw"))
            elif sensor in _MOUNTS:
                x, y, yaw = _MOUNTS[sensor]
            else:
                raise InputError(f"it is missing, and radar {sensor} has no default mount")
            check_rigid([x, y, yaw], [0, 0, 0, 1])
            mounts[f"radar{sensor}"] = Pose.planar(x, y, yaw)
    return mounts


def _scans(path: Path, entries: list[_Entry]) -> Iterator[Scan]:
    numbers: dict[Any, int] = {b"": NOBODY, "": NOBODY}  # By track_id, which is a UUID.
    unnamed = len(numbers)
    with hdf5_table(path, "radar_data", _POINT_COLUMNS) as table:
        with expecting(path, "RadarScenes' points"):
            for stamp, sensor, start, stop in entries:
                if not 0 <= start <= stop <= len(table):
                    raise InputError(
                        f"it has {len(table)} points, but {_INDEX} asks for {start} to {stop}"
                    )
                rows = table[start:stop]
                tracks, track_of_point = np.unique(rows["track_id"], return_inverse=True)
                ids = [numbers.setdefault(track, len(numbers) - unnamed) for track in tracks]
                yield labelled_scan(
                    stamp, f"radar{sensor}", rows, np.array(ids, int)[track_of_point]
                )


def labelled_scan(stamp: float, frame: str, rows: NDArray[Any], ids: Integer) -> Scan:
    """One scan, from its rows of the set's table ``radar_data``."""
    if not np.isin(rows["label_id"], np.arange(len(_KINDS))).all():
        raise InputError(f"a label_id is not one of RadarScenes' 0 to {len(_KINDS) - 1}")
    positions = polar_positions(rows["range_sc"], rows["azimuth_sc"])
    cloud = measured_cloud(stamp, frame, positions, rows["vr"], rows["rcs"])
    return Scan(cloud, PointLabels.direct(ids, _KINDS[rows["label_id"].astype(int)]))
