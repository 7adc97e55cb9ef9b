"""The SLAM stage: from radar clouds to the vehicle's pose in the map and odom frames of REP 105."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError, NlosError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Odometry, RadarCloud, Trajectory
from nlos_perception.core.status import SourceStatus
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.stage import Output, Settings, StageContext
from nlos_perception.runtime.throttle import Throttle
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_ODOMETRY,
    ANY_SCAN,
    SOURCE_STATUS,
    TF,
    TF_STATIC,
    Topic,
)
from nlos_perception.scene.cloud_stage import CloudSettings, CloudStage, PlacedCloud
from nlos_perception.scene.radar_monitor import RadarMonitor
from nlos_perception.slam.frames import FramePublisher, PublishingSettings
from nlos_perception.slam.input_health import CloudTally, WheelMonitor
from nlos_perception.slam.map_file import MapFile
from nlos_perception.slam.slam import Estimate, Slam
from nlos_perception.slam.topics import SLAM_MAP, SLAM_MARKERS, SLAM_ODOMETRY, SLAM_PATH
from nlos_perception.view.shapes import VISIBLE_COLOUR, Drawing, Shape, error_ellipse

log = logging.getLogger(__name__)

_MAX_GAP = 30.0  # s without a scan, after which nothing connects the new pose with the old
_MAX_DELAY = 1.0  # s over which the EKF can be predicted back to a late cloud
_MAX_SHOWN_POSES = 250


@dataclass(frozen=True, kw_only=True)
class SlamSettings(CloudSettings, PublishingSettings):
    odometry: str = parameter(
        "",
        help="A nav_msgs/Odometry topic of wheel odometry, whose twist is used. If empty, only the "
        "radars are used.",
    )
    save_map: str = parameter(
        "",
        help="A file to write the map to, periodically and when the node stops. If it holds another "
        "map than the one loaded as `map`, the larger of the two gets this name, and the smaller "
        "is kept beside it under a numbered name.",
    )
    save_period: float = parameter(
        60.0, help="The time between writes of the map to `save_map`.", unit="s", low=1, high=1e6
    )


class SlamStage(CloudStage[SlamSettings]):
    name = "slam"
    launched_by_default = True
    localises = True
    can_run_ahead = True
    settings_type = SlamSettings
    reads = (ANY_CLOUD, ANY_SCAN, ANY_ODOMETRY, TF, TF_STATIC)
    writes = (
        SLAM_ODOMETRY,
        TF,
        SLAM_PATH,
        SLAM_MAP,
        SLAM_MARKERS,
        SOURCE_STATUS,
    )

    def __init__(
        self,
        settings: SlamSettings,
        context: StageContext | None = None,
        *,
        keep_path: bool = False,
    ) -> None:
        super().__init__(settings, context)
        if settings.odometry:
            self.inputs += (replace(ANY_ODOMETRY, name=settings.odometry),)
        self._keep_path = keep_path
        # With ``keep_path``: the SLAM of each earlier part of the drive, up to a gap or a reset.
        self.earlier_parts: list[Slam] = []
        self.cloud_tally = CloudTally()
        self._frames = FramePublisher(settings, self.transforms)
        self._display_throttle = Throttle(1.0)
        self._save_throttle = Throttle(settings.save_period)
        self._wheels = WheelMonitor(settings.odometry)
        self._newest_stamp: float = 0.0
        self._last_pose: tuple[float, float, float] = settings.initial_pose  # In the map.
        self._start_part(settings.initial_pose)

    @classmethod
    def replay_settings(cls, settings: Settings) -> Settings:
        """A replay must not write over the vehicle's map."""
        return {name: value for name, value in settings.items() if name != "save_map"}

    def reset(self) -> None:
        self._end_part()
        super().reset()
        self._frames.reset()
        self._display_throttle.reset()
        self._save_throttle.reset()
        self._wheels = WheelMonitor(self.settings.odometry)
        self._start_part(self.settings.initial_pose)

    def receive(self, topic: Topic, record: Any) -> list[Output]:
        """The tree holds only the other nodes' transforms, although this node hears its own too."""
        if topic not in (TF, TF_STATIC):
            return super().receive(topic, record)
        for transform in record:
            self._frames.hear(transform, static=topic == TF_STATIC)
        return _transform_output(self._frames.catch_up())

    def tick(self, now: float) -> list[Output]:
        self._wheels.tick(now)
        return super().tick(now)

    def source_statuses(self) -> list[SourceStatus]:
        statuses = super().source_statuses()
        if self.settings.odometry:
            statuses.append(self._wheels.status())
        if fault := self._frames.fault:
            statuses.append(SourceStatus.of(self.settings.odom_frame, TF.name, "odometry", fault))
        return statuses

    def process(self, topic: Topic, record: RadarCloud | Odometry) -> list[Output]:
        if isinstance(record, Odometry):
            self._add_wheels(record)
            return []
        self._frames.advance(record.stamp + self.stamp_offset(topic, record))
        with self.cloud_tally.counting():
            placed = self.prepare(topic, record)
            if placed is None:
                return []
            estimate = self._add_cloud(placed)
            self.cloud_tally.used += 1
        self.health.note = "" if estimate.pose else "looking for its place in the saved map"
        if self._save_throttle.due(estimate.stamp) and self.slam.odometry.distance:
            self._save()
        transforms = self._frames.update(estimate)
        return [
            *self._odometry_output(estimate),
            *_transform_output(transforms),
            *self._display_outputs(estimate),
        ]

    def mount_of(self, tf_frame: str, stamp: float) -> Pose:
        return self.transforms.lookup(self.settings.base_frame, tf_frame, stamp)

    def odometry_velocity(self, tf_frame: str, mount: Pose, stamp: float) -> complex | None:
        """By the wheels or by another node's odometry, but never by this node's own estimate."""
        if wheels := self._wheels.at(stamp):
            forward, leftward, yaw_rate = wheels.twist
            return complex(forward + 1j * leftward + 1j * yaw_rate * to_complex(mount.translation))
        if self._frames.gives_odometry:
            return None
        with suppress(TransformError):
            known = self.transforms.lately(self.settings.odom_frame, tf_frame, stamp)
            return super().odometry_velocity(tf_frame, mount, known)
        return None

    def check_doppler(
        self, monitor: RadarMonitor, placed: PlacedCloud, odometry: complex | None
    ) -> None:
        if odometry is None:
            rolls = self.settings.sideslip <= SlamSettings.sideslip
            monitor.check_against_ranges(placed.cloud, placed.mount, rolls=rolls)
        else:
            monitor.check_against_odometry(placed.cloud, placed.mount, odometry)

    def stop(self) -> None:
        self._save()

    def _add_wheels(self, wheels: Odometry) -> None:
        is_new = self._wheels.note(wheels)
        last_stamp = self.slam.odometry.stamp
        if is_new and last_stamp and abs(wheels.stamp - last_stamp) < _MAX_GAP:
            self.slam.add_wheels(wheels.stamp, wheels.twist, wheels.twist_covariance)

    def _add_cloud(self, placed: PlacedCloud) -> Estimate:
        cloud = placed.cloud
        gap = cloud.stamp - (self._newest_stamp or cloud.stamp)
        if gap < -_MAX_DELAY:
            raise InputError(f"a cloud from '{cloud.frame}' came {-gap:.1f} s late")
        if gap > _MAX_GAP:
            log.warning("no cloud came for %.0f s, so the vehicle is lost; starting anew", gap)
            self._end_part()
            self._frames.resume()
            self._start_part(self._last_pose)
        self._newest_stamp = max(self._newest_stamp, cloud.stamp)
        estimate = self.slam.add_cloud(cloud, placed.mount)
        if estimate.pose:
            x, y, yaw = map(float, estimate.pose.values)
            self._last_pose = (x, y, yaw)
        return estimate

    def _start_part(self, pose: tuple[float, float, float]) -> None:
        """Begin a new map, in which the vehicle has this x, y and yaw."""
        settings = replace(
            self.settings, doppler_sign=self.measurement.doppler_sign, initial_pose=pose
        )
        self.slam = Slam(settings, keep_path=self._keep_path)
        self._map_file = MapFile(settings.save_map, settings.map) if settings.save_map else None
        self._newest_stamp = 0.0
        self._last_pose = pose
        self._shown_path: list[list[float]] = []

    def _end_part(self) -> None:
        self._save()
        if self._keep_path and self._newest_stamp:
            self.earlier_parts.append(self.slam)

    def _save(self) -> None:
        if self._map_file is None or not self._newest_stamp:
            return
        try:
            # Until the vehicle is found in a loaded map, there is nothing to add to that.
            if self.slam.is_localised or not self._map_file.path.exists():
                self._map_file.save(self.slam.map())
        except (NlosError, OSError) as error:
            log.warning("%s", error)

    def _odometry_output(self, estimate: Estimate) -> list[Output]:
        """The pose is in odom if this node gives that frame, and otherwise in the map."""
        if in_odom := self._frames.in_odom(estimate):
            frame = self.settings.odom_frame
            pose, covariance = in_odom
        elif estimate.pose is not None:
            frame = self._frames.map_frame
            pose = estimate.pose
            covariance = estimate.pose_covariance
        else:
            return []
        odometry = Odometry(
            stamp=estimate.stamp,
            frame=frame,
            child=self.settings.base_frame,
            pose=Pose.planar(*pose.values),
            pose_covariance=covariance,
            twist=estimate.twist,
            twist_covariance=estimate.twist_covariance,
        )
        return [(SLAM_ODOMETRY, odometry)]

    def _display_outputs(self, estimate: Estimate) -> list[Output]:
        if estimate.pose is None or not self._display_throttle.due(estimate.stamp):
            return []
        stamp = estimate.stamp
        frame = self._frames.map_frame
        self._shown_path.append([stamp, *estimate.pose.values])
        if len(self._shown_path) > _MAX_SHOWN_POSES:  # Drop every second pose of the older half.
            del self._shown_path[1 : _MAX_SHOWN_POSES // 2 : 2]
        landmarks = to_xyz(self.slam.nearby_landmarks())
        ellipse = error_ellipse(to_xyz(estimate.pose.translation), estimate.pose_covariance)
        outline = Shape("uncertainty", "line", ellipse, VISIBLE_COLOUR)
        return [
            (SLAM_PATH, Trajectory(stamp, frame, np.array(self._shown_path))),
            (SLAM_MAP, RadarCloud.of_positions(stamp, frame, landmarks)),
            (SLAM_MARKERS, Drawing(stamp, frame, (outline,))),
        ]


def _transform_output(transforms: list[Transform]) -> list[Output]:
    return [(TF, tuple(transforms))] if transforms else []
