"""View-of-Delft (Palffy et al., 2022): one radar with elevation, and boxes, in KITTI's layout.

Frames are numbered through the whole set, at 10 Hz. Poses and boxes are the camera's, whose z points
forward. The makers' "odomToCamera" is the camera's pose in the odometry's frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_perception.core.arrays import Real, direction, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.folders import find, frame_files
from nlos_perception.io.datasets.reading import expecting
from nlos_perception.io.datasets.recording import (
    BUMPER,
    Annotation,
    Recording,
    Scan,
    Sequences,
    measured_cloud,
)
from nlos_perception.io.datasets.road_users import (
    road_user,
    with_names,
    with_velocities,
    without_parked,
)
from nlos_perception.io.files import open_input
from nlos_perception.io.tables import MAX_TABLE_BYTES
from nlos_perception.io.text import parse_json, read_text

_CLOUDS = Path("radar/training/velodyne")
_PERIOD = 0.1  # s
# Between two frames of one clip. These are 30 m/s and 3 rad/s, which no car in a town reaches.
_MAX_STEP = 3.0  # m
_MAX_TURN = 0.3  # rad
_VALUES_PER_POINT = 7  # x, y, z, RCS, v_r, v_r_compensated and the scan's age, each a float32
# By class, in lower case. Any class that is in neither of these is of the kind "other".
_KINDS = {"car": "car", "truck": "truck", "pedestrian": "pedestrian", "cyclist": "cyclist"}
_TWO_WHEELERS = {"moped_scooter", "motor"}
# A rider is labelled a second time, with what he rides. A "bicycle" has no rider.
_LEFT_OUT = {"rider", "bicycle", "bicycle_rack", "human_depiction", "dontcare"}
_LARGELY_OCCLUDED = 2


@dataclass(frozen=True, eq=False)
class _Frame:
    root: Path
    name: str  # Its number, as the files spell it.
    camera: Pose  # In the odometry's frame.

    @property
    def stamp(self) -> float:
        return int(self.name) * _PERIOD

    def sensor(self, name: str) -> Pose:
        """The pose of the radar or the lidar in the odometry's frame."""
        path = self.root / name / "training/calib" / f"{self.name}.txt"
        with expecting(path, "a calibration of View-of-Delft"):
            lines = (line.partition(":") for line in read_text(path).splitlines())
            matrices = {key.strip(): values.split() for key, _, values in lines}
            return self.camera @ _rigid(np.array(matrices["Tr_velo_to_cam"], float).reshape(3, 4))


def sequences(path: Path) -> Sequences:
    """The set marks no clips. One ends where the numbers have a gap, or the pose jumps."""
    roots = find(path, lambda each: (each / _CLOUDS).is_dir(), f"folder {_CLOUDS} of View-of-Delft")
    if len(roots) > 1:
        raise InputError(
            f"{path}: it holds several copies of the set; name one, such as {roots[0]}"
        )
    names = [
        file.stem for file in frame_files(roots[0] / _CLOUDS, [".bin"]) if file.stem.isdecimal()
    ]
    clips: list[list[_Frame]] = []
    for name in names:
        frame = _Frame(roots[0], name, _camera(roots[0] / "lidar/training/pose" / f"{name}.json"))
        if not clips or not _follows(clips[-1][-1], frame):
            clips.append([])
        clips[-1].append(frame)
    return {f"frames_{clip[0].name}-{clip[-1].name}": partial(_read, clip) for clip in clips}


def _camera(path: Path) -> Pose:
    """Each line of the file is a JSON object with one matrix."""
    with expecting(path, "a pose of View-of-Delft"):
        matrices = {}
        for line in filter(str.strip, read_text(path).splitlines()):
            matrices.update(parse_json(line))
        return _rigid(np.array(matrices["odomToCamera"], float).reshape(4, 4))


def _rigid(matrix: Real) -> Pose:
    rotation = matrix[:3, :3]
    is_bounded = (np.abs(matrix) < 1e8).all()
    if not (is_bounded and np.allclose(rotation @ rotation.T, np.eye(3), atol=0.01)):
        raise InputError("its matrix is not a rigid transform")
    return Pose(matrix[:3, 3], Rotation.from_matrix(rotation).as_matrix())


def _follows(earlier: _Frame, later: _Frame) -> bool:
    step = earlier.camera.inverse() @ later.camera
    turn = Rotation.from_matrix(step.rotation).magnitude()
    is_next = int(later.name) == int(earlier.name) + 1
    return bool(is_next and length(step.translation) < _MAX_STEP and turn < _MAX_TURN)


def _read(clip: list[_Frame]) -> Recording:
    """The set does not place the axles, so base_link is put on the ground behind the radar."""
    radars = [frame.sensor("radar") for frame in clip]
    yaws = np.array([radar.yaw for radar in radars])
    x, y, _ = (np.array([radar.translation for radar in radars]) - BUMPER * direction(yaws)).T
    path = EgoPath.of(np.array([frame.stamp for frame in clip]), x, y, yaws)
    mount = Pose.planar(x[0], y[0], yaws[0]).inverse() @ radars[0]
    return Recording({"radar": mount}, _scans(clip), path, _annotations(clip), str(clip[0].root))


def _scans(clip: list[_Frame]) -> Iterator[Scan]:
    for frame in clip:
        path = frame.root / _CLOUDS / f"{frame.name}.bin"
        with open_input(path) as file:
            data = file.read(MAX_TABLE_BYTES)
        if len(data) % (4 * _VALUES_PER_POINT):
            raise InputError(f"{path}: it is cut short, or its points are not seven floats each")
        points = np.frombuffer(data, "<f4").reshape(-1, _VALUES_PER_POINT)
        if (points[:, 6] != 0).any():
            raise InputError(f"{path}: it is not a single radar scan: its column of time is not 0")
        yield Scan(measured_cloud(frame.stamp, "radar", points[:, :3], points[:, 4], points[:, 3]))


def _annotations(clip: list[_Frame]) -> list[Annotation] | None:
    """None for a clip of the test split, whose boxes are not published."""
    files = [(each, each.root / "lidar/training/label_2" / f"{each.name}.txt") for each in clip]
    labelled = [(frame, file) for frame, file in files if file.exists()]
    if not labelled:
        return None
    annotations = [Annotation(frame.stamp, _road_users(frame, file)) for frame, file in labelled]
    if not _has_track_ids(annotations):
        annotations = with_names(annotations)
    annotations = with_velocities(without_parked(annotations))
    return [Annotation(each.stamp, tuple(map(_ridden, each.road_users))) for each in annotations]


def _road_users(frame: _Frame, path: Path) -> tuple[RoadUser, ...]:
    lidar = frame.sensor("lidar")
    users = []
    with expecting(path, "the labels of View-of-Delft"):
        for number, line in enumerate(read_text(path).splitlines(), start=1):
            if not (words := line.split()):
                continue
            if len(words) not in (15, 16):  # The last, a score, may be absent.
                raise InputError(f"line {number} has {len(words)} values, and not KITTI's 15 or 16")
            category = words[0].lower()
            if category in _LEFT_OUT:
                continue
            height, width, box_length, x, y, z, rotation = map(float, words[8:15])
            # The location is that of the box's floor, and it turns about the lidar's -z.
            centre = frame.camera.apply([x, y, z]) + lidar.rotate([0, 0, height / 2])
            user = road_user(
                str(int(float(words[1]))),
                category if category in _TWO_WHEELERS else _KINDS.get(category, "other"),
                centre,
                hidden=float(words[2]) == _LARGELY_OCCLUDED,
                heading=lidar.yaw - rotation - np.pi / 2,
                size=(box_length, width),
            )
            users.append(user)
    return tuple(users)


def _has_track_ids(annotations: list[Annotation]) -> bool:
    """They are a separate download. Without it, their column holds only 0 and 1."""
    names = [[user.name for user in each.road_users] for each in annotations]
    are_distinct = all(len(set(frame)) == len(frame) for frame in names)
    return are_distinct and any(name not in ("0", "1") for frame in names for name in frame)


def _ridden(user: RoadUser) -> RoadUser:
    """A moped or a motorcycle counts as a cyclist, once it is known not to be parked."""
    return replace(user, kind="cyclist") if user.kind in _TWO_WHEELERS else user
