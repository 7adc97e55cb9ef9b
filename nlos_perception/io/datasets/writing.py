"""Writes a recording as a bag that replays without a parameter file."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.labels import LabelledPoints
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Truth
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags.writer import BagWriter, writing_bag
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.recording import Annotation, Recording, Scan
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.labels import LABELLED_POINTS_CODEC
from nlos_perception.io.messages.point_table import check_count
from nlos_perception.io.messages.road_users import TRUTH_CODEC
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC

_WORLD, _ODOM, _BASE = "world", "odom", "base_link"
_LAST_STAMP = 2**31 - 1  # s. ROS keeps the seconds in a signed 32-bit number.
_MAX_RANGE = 1e7  # m. The reader of clouds takes a point beyond this to have no position.
# m. Labelled points are stored in single precision, which resolves a millimetre up to here.
_MAX_COORDINATE = 10_000.0


@dataclass
class Summary:
    """What went into a bag."""

    origin: Real  # (3,) m: where the bag's origin lies in the set's own world.
    scans: dict[str, int] = field(default_factory=dict)  # By radar.
    points: int = 0
    start: float = np.inf  # s
    end: float = -np.inf  # s
    labelled_scans: int = 0
    annotations: int = 0
    road_users: set[str] = field(default_factory=set)
    hidden_road_users: set[str] = field(default_factory=set)
    outside_path: int = 0  # Scans and annotations that were left out for want of a pose.
    unplaced_points: int = 0  # Points that were left out for want of a position.


def write_recording(recording: Recording, path: str | Path) -> Summary:
    """The bag is written whole or not at all, and only one scan is held at a time."""
    with writing_bag(path) as bag:
        writer = _Writer(recording, bag)
        for stamp, item in _in_order(recording):
            with error_context(recording.source):
                writer.add(stamp, item)
        if not writer.summary.scans:
            outside = writer.summary.outside_path
            cause = " within the time of the poses; are they on one clock?" if outside else ""
            raise InputError(f"{recording.source}: it has no radar scan{cause}")
        if recording.annotations is not None and not writer.truth_overlaps_scans():
            raise InputError(
                f"{recording.source}: its truth is for other times than its scans; are they on one clock?"
            )
    return writer.summary


def _in_order(recording: Recording) -> Iterator[tuple[float, Scan | Annotation]]:
    scans = ((scan.cloud.stamp, scan) for scan in recording.scans)
    annotations = ((each.stamp, each) for each in recording.annotations or ())
    return heapq.merge(annotations, scans, key=lambda pair: pair[0])


class _Writer:
    def __init__(self, recording: Recording, bag: BagWriter) -> None:
        self._recording = recording
        self._bag = bag
        self._frame = _ODOM if recording.path else _BASE  # Of the truth.
        if recording.true_path:
            self._frame = _WORLD
        self._true_path = recording.true_path or recording.path
        self._odometry_origin = _origin(recording.path)
        self._spans: dict[str, tuple[float, float]] = {}  # The first and last stamp of each topic.
        self.summary = Summary(_origin(self._true_path))

    def add(self, stamp: float, item: Scan | Annotation) -> None:
        if not 0 <= stamp <= _LAST_STAMP:
            raise InputError(f"a time is {stamp:g} s, but must be from 0 to {_LAST_STAMP} s")
        if stamp < self.summary.end:
            raise InputError(f"its time goes back from {self.summary.end:.3f} to {stamp:.3f} s")
        ego = self._true_path.at(stamp) if self._true_path else Pose()
        believed = self._recording.path.at(stamp) if self._recording.path else Pose()
        if ego is None or believed is None:
            self.summary.outside_path += 1
            return
        ego = replace(ego, translation=ego.translation - self.summary.origin)
        believed = replace(believed, translation=believed.translation - self._odometry_origin)
        self.summary.start = min(self.summary.start, stamp)
        self.summary.end = stamp
        self._write_transforms(stamp, believed)
        if isinstance(item, Scan):
            self._write_scan(item, ego)
        else:
            self._write_annotation(item, ego)

    def truth_overlaps_scans(self) -> bool:
        if "truth" not in self._spans:
            return False
        first, last = self._spans["truth"]
        scans = [self._spans[f"{frame}/points"] for frame in self.summary.scans]
        return any(first <= end and start <= last for start, end in scans)

    def _write_transforms(self, stamp: float, ego: Pose) -> None:
        if not self._spans:
            mounts = [Transform(stamp, _BASE, *each) for each in self._recording.mounts.items()]
            self._bag.write("tf_static", TRANSFORMS_CODEC, stamp, mounts, latched=True)
        if self._is_new("tf", stamp) and self._recording.path:
            self._bag.write("tf", TRANSFORMS_CODEC, stamp, [Transform(stamp, _ODOM, _BASE, ego)])

    def _write_scan(self, scan: Scan, ego: Pose) -> None:
        placed = np.asarray((np.abs(scan.cloud.positions) < _MAX_RANGE).all(axis=1))
        cloud = scan.cloud[placed]
        check_count(len(cloud))
        topic = f"{cloud.frame}/points"
        if not self._is_new(topic, cloud.stamp):
            raise InputError(f"two scans of one radar have the same time, {cloud.stamp:.3f} s")
        self._bag.write(topic, CLOUD_CODEC, cloud.stamp, cloud)
        self.summary.scans[cloud.frame] = self.summary.scans.get(cloud.frame, 0) + 1
        self.summary.points += len(cloud)
        self.summary.unplaced_points += len(scan.cloud) - len(cloud)
        if scan.labels is None:
            return
        radar = ego @ self._recording.mounts[cloud.frame]
        points = LabelledPoints(
            cloud.stamp,
            self._frame,
            radar.apply(cloud.positions),
            ids=scan.labels.ids[placed],
            kinds=scan.labels.kinds[placed],
            routes=scan.labels.routes[placed],
            mixed=scan.labels.mixed[placed],
            bounces=np.full((len(cloud), 3), np.nan),
        )
        if self._recording.annotations is None and self._is_new("truth", cloud.stamp):
            truth = Truth(cloud.stamp, self._frame, ego, ())
            self._bag.write("truth", TRUTH_CODEC, cloud.stamp, truth)
        self._bag.write("truth/points", LABELLED_POINTS_CODEC, cloud.stamp, points)
        self.summary.labelled_scans += 1

    def _write_annotation(self, annotation: Annotation, ego: Pose) -> None:
        if not self._is_new("truth", annotation.stamp):
            raise InputError(f"two annotations have the same time, {annotation.stamp:.3f} s")
        users = tuple(
            replace(user, position=user.position - self.summary.origin)
            for user in annotation.road_users
        )
        truth = Truth(annotation.stamp, self._frame, ego, users)
        self._bag.write("truth", TRUTH_CODEC, annotation.stamp, truth)
        self.summary.annotations += 1
        self.summary.road_users.update(user.name for user in users)
        self.summary.hidden_road_users.update(user.name for user in users if user.hidden)

    def _is_new(self, topic: str, stamp: float) -> bool:
        """Whether the topic has no message of this stamp yet. Two radars may scan at one instant."""
        first, last = self._spans.get(topic, (stamp, None))
        self._spans[topic] = first, stamp
        return last != stamp


def _origin(path: EgoPath | None) -> Real:
    """The set's own, unless the drive starts far from it, as it does in UTM."""
    if path is None or np.abs(path.values[0, :2]).max() < _MAX_COORDINATE:
        return np.zeros(3)
    return np.append(path.values[0, :2].round(), 0.0)
