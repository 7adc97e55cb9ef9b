"""nuScenes (Caesar et al., 2020): five radars at 13 Hz, and boxes at 2 Hz.

Times are in microseconds, quaternions have w first, and a box's size is width, length and height.
Each sweep is a PCD file in its radar's frame, with x forward and y to the left.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nlos_perception.core.arrays import unit
from nlos_perception.core.errors import InputError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.folders import find
from nlos_perception.io.datasets.nuscenes_tables import Row, Tables, stream_rows
from nlos_perception.io.datasets.reading import expecting
from nlos_perception.io.datasets.recording import (
    Annotation,
    Recording,
    Scan,
    Sequences,
    measured_cloud,
)
from nlos_perception.io.datasets.road_users import road_user, with_velocities
from nlos_perception.io.pcd import read_pcd

# The values of invalid_state that the makers' devkit lists as valid.
_VALID_STATES = (0, 4, 8, 9, 10, 11, 12, 15, 16, 17)
_UNAMBIGUOUS = 3  # The ambig_state of a point whose Doppler has been unfolded.
# By the start of a category's name. The first that fits counts, and any other is no road user.
_KINDS = {
    "human.pedestrian": "pedestrian",
    "vehicle.bicycle": "cyclist",
    "vehicle.motorcycle": "cyclist",
    "vehicle.car": "car",
    "vehicle.emergency.police": "car",
    "vehicle.": "truck",
    "animal": "other",
}
_PARKED = {"vehicle.parked", "cycle.without_rider"}
_LEAST_VISIBLE = "v0-40"  # Per cent of the box, in all six cameras.


class _Sweep(NamedTuple):
    stamp: float  # s
    frame: str
    file: Path


def sequences(path: Path) -> Sequences:
    files = find(path, lambda file: file.name == "scene.json", "scene.json of nuScenes")
    scenes = []
    for file in files:
        tables = Tables(file.parent)
        with expecting(file, "a table of nuScenes"):
            scenes += [(_plain(row["name"]), tables, row["token"]) for row in stream_rows(file)]
    # The scenes of v1.0-mini are in v1.0-trainval too.
    counts = Counter(name for name, _, _ in scenes)
    readers = {}
    for name, tables, token in scenes:
        label = name if counts[name] == 1 else f"{tables.folder.name}_{name}".replace(".", "_")
        readers[label] = partial(_read, tables, token)
    return dict(sorted(readers.items()))


def _plain(name: str) -> str:
    """It becomes the name of a folder or a topic."""
    if not re.fullmatch(r"\w[\w-]*", name, re.ASCII):
        raise InputError(f"the name '{name[:40]}' has more than letters, digits, - and _")
    return name


def _pose(row: Row) -> Pose:
    w, x, y, z = row["rotation"]
    return Pose.from_quaternion(np.reshape(row["translation"], 3), [x, y, z, w])


def _read(tables: Tables, scene: str) -> Recording:
    root = tables.folder.resolve().parent
    mounts = {}
    sweeps = []
    poses = []
    with expecting(tables.folder, "the tables of nuScenes"):
        samples = sorted(tables.rows("sample", scene), key=lambda row: row["timestamp"])
        for row in (row for each in samples for row in tables.rows("sample_data", each["token"])):
            calibration = tables.row("calibrated_sensor", row["calibrated_sensor_token"])
            sensor = tables.row("sensor", calibration["sensor_token"])
            if sensor["modality"] != "radar":
                continue
            frame = _plain(sensor["channel"]).lower()
            if frame not in mounts:
                mounts[frame] = _pose(calibration)
            stamp = row["timestamp"] / 1e6
            sweeps.append(_Sweep(stamp, frame, root / row["filename"]))
            ego = _pose(tables.row("ego_pose", row["ego_pose_token"]))
            poses.append([stamp, *ego.translation[:2], ego.yaw])
        if not sweeps:
            raise InputError("the scene has no radar scan")
        path = EgoPath.of(*np.transpose(poses))
        annotations = _annotations(tables, samples)
    return Recording(mounts, _scans(sorted(sweeps)), path, annotations, str(tables.folder))


def _scans(sweeps: list[_Sweep]) -> Iterator[Scan]:
    """An empty sweep holds one point of NaN."""
    for stamp, frame, file in sweeps:
        points = read_pcd(file)
        with expecting(file, "a radar sweep of nuScenes"):
            columns = points.columns
            kept = (
                np.isin(columns["invalid_state"], _VALID_STATES)
                & (columns["ambig_state"] == _UNAMBIGUOUS)
                & np.isfinite(points.positions).all(axis=1)
            )
            positions = points.positions[kept]
            directions = unit(positions[:, :2])
            doppler = (
                directions[:, 0] * columns["vx"][kept] + directions[:, 1] * columns["vy"][kept]
            )
            yield Scan(measured_cloud(stamp, frame, positions, doppler, columns["rcs"][kept]))


def _annotations(tables: Tables, samples: list[Row]) -> list[Annotation] | None:
    """None for a scene of the test split, whose boxes are not published."""
    boxes = [tables.rows("sample_annotation", sample["token"]) for sample in samples]
    if not any(boxes):
        return None
    numbers: dict[str, int] = {}  # By instance.
    annotations = []
    for sample, rows in zip(samples, boxes, strict=True):
        users = (_road_user(tables, row, numbers) for row in rows)
        annotations.append(Annotation(sample["timestamp"] / 1e6, tuple(filter(None, users))))
    return with_velocities(annotations)


def _road_user(tables: Tables, box: Row, numbers: dict[str, int]) -> RoadUser | None:
    """None for a parked vehicle, or for a thing such as a barrier."""
    instance = tables.row("instance", box["instance_token"])
    category = tables.row("category", instance["category_token"])["name"]
    kind = next((kind for start, kind in _KINDS.items() if category.startswith(start)), None)
    attributes = {tables.row("attribute", token)["name"] for token in box["attribute_tokens"]}
    if kind is None or attributes & _PARKED:
        return None
    levels = [row["level"] for row in tables.rows("visibility", box["visibility_token"])]
    pose = _pose(box)
    width, length, _ = map(float, box["size"])
    return road_user(
        str(numbers.setdefault(box["instance_token"], len(numbers))),
        kind,
        pose.translation,
        hidden=_LEAST_VISIBLE in levels and box["num_lidar_pts"] == 0,
        heading=pose.yaw,
        size=(length, width),
    )
