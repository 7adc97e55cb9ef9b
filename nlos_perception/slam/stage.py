"""The SLAM stage: from radar clouds to the vehicle's pose in the map and odom frames of REP 105."""

import logging
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError, NlosError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Odometry, RadarCloud, Trajectory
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
from nlos_perception.slam.slam import Estimate, MappingSettings, Slam
from nlos_perception.slam.topics import SLAM_MAP, SLAM_MARKERS, SLAM_ODOMETRY, SLAM_PATH
from nlos_perception.view.shapes import VISIBLE_COLOUR, Drawing, Shape, error_ellipse

log = logging.getLogger(__name__)

_MAX_GAP = 30.0  # s without a scan, after which nothing connects the new pose with the old
_MAX_DELAY = 1.0  # s over which the EKF can be predicted back to a late cloud
_MAX_WHEELS_AGE = 0.3  # s
_MAX_SHOWN_POSES = 250


@dataclass(frozen=True, kw_only=True)
class SlamSettings(CloudSettings, MappingSettings):
    map_frame: str = parameter("map", help="The name of the map's frame.")
    odometry: str = parameter(
        "",
        help="A nav_msgs/Odometry topic of wheel odometry, whose twist is used. If empty, only the "
        "radars are used.",
    )
    publish_odom: str = parameter(
        "auto",
        help="Whether to publish the transform from odom to base_link. With `auto`, it is published "
        "unless another node publishes one from odom or to base_link.",
        choices=("auto", "always", "never"),
    )
    save_map: str = parameter(
        "", help="A file to write the map to, periodically and when the node stops."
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
        self._publishes_odom = settings.publish_odom != "never"
        # This node receives its own transforms too, and knows them by these fingerprints.
        self._own_transforms: deque[tuple[float, float]] = deque(maxlen=500)
        self._display_throttle = Throttle(1.0)
        self._save_throttle = Throttle(settings.save_period)
        self._newest_stamp: float = 0.0
        self._wheels: Odometry | None = None
        self._restart()

    @classmethod
    def replay_settings(cls, settings: Settings) -> Settings:
        """A replay must not write over the vehicle's map."""
        return {name: value for name, value in settings.items() if name != "save_map"}

    def reset(self) -> None:
        super().reset()
        self._display_throttle.reset()
        self._save_throttle.reset()
        self._restart()

    def receive(self, topic: Topic, record: Any) -> list[Output]:
        if topic == TF and self._publishes_odom and self.settings.publish_odom == "auto":
            for transform in record:
                if self._is_foreign_odometry(transform):
                    log.info(
                        "another node places %s, so this one gives only map to odom",
                        self.settings.base_frame,
                    )
                    self._publishes_odom = False
        return super().receive(topic, record)

    def process(self, topic: Topic, record: RadarCloud | Odometry) -> list[Output]:
        if isinstance(record, Odometry):
            self._wheels = record
            last_stamp = self.slam.odometry.stamp
            if last_stamp and abs(record.stamp - last_stamp) < _MAX_GAP:
                self.slam.add_wheels(record.stamp, record.twist, record.twist_covariance)
            return []
        placed = self.prepare(topic, record)
        if placed is None:
            return []
        cloud, mount = placed.cloud, placed.mount
        gap = cloud.stamp - (self._newest_stamp or cloud.stamp)
        if gap < -_MAX_DELAY:
            raise InputError(f"a cloud from '{cloud.frame}' came {-gap:.1f} s late")
        if gap > _MAX_GAP:
            log.warning("no cloud came for %.0f s, so the vehicle is lost; starting anew", gap)
            self._restart()
        self._newest_stamp = max(self._newest_stamp, cloud.stamp)
        estimate = self.slam.add_cloud(cloud, mount)
        self.health.note = "" if estimate.pose else "looking for its place in the saved map"
        save_is_due = self.settings.save_map and self._save_throttle.due(cloud.stamp)
        if save_is_due and self.slam.odometry.distance:
            self._save()
        return [
            *self._odometry_output(estimate),
            *self._transform_output(estimate),
            *self._display_outputs(estimate),
        ]

    def mount_of(self, tf_frame: str, stamp: float) -> Pose:
        return self.transforms.lookup(self.settings.base_frame, tf_frame, stamp)

    def odometry_velocity(self, tf_frame: str, mount: Pose, stamp: float) -> complex | None:
        """By the wheels or by another node's odometry, but never by this node's own estimate."""
        if self._wheels and abs(stamp - self._wheels.stamp) < _MAX_WHEELS_AGE:
            forward, leftward, yaw_rate = self._wheels.twist
            return complex(forward + 1j * leftward + 1j * yaw_rate * to_complex(mount.translation))
        if self._publishes_odom:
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
        if self.settings.save_map and self._newest_stamp:
            self._save()

    def _restart(self) -> None:
        settings = replace(self.settings, doppler_sign=self.measurement.doppler_sign)
        self.slam = Slam(settings, keep_path=self._keep_path)
        self._wheels = None
        self._newest_stamp = 0.0
        # The stamps and poses of the vehicle in the map, newest first.
        self._recent_poses: deque[tuple[float, Pose]] = deque(maxlen=50)
        self._odom_in_map: Pose | None = None
        self._shown_path: list[list[float]] = []

    def _save(self) -> None:
        try:
            landmark_map = self.slam.map()
            if len(landmark_map.points):  # An earlier map is worth more than an empty one.
                landmark_map.save(self.settings.save_map)
        except (NlosError, OSError) as error:
            log.warning("%s", error)

    def _is_foreign_odometry(self, transform: Transform) -> bool:
        """Whether another node sent this, and it conflicts with our odom to base_link."""
        settings = self.settings
        conflicts = (
            transform.parent == settings.odom_frame or transform.child == settings.base_frame
        )
        return conflicts and _fingerprint(transform) not in self._own_transforms

    def _odometry_output(self, estimate: Estimate) -> list[Output]:
        """The pose is in odom if this node publishes that frame, and otherwise in the map."""
        if self._publishes_odom:
            frame = self.settings.odom_frame
            pose = estimate.odometry
            covariance = estimate.odometry_covariance
        elif estimate.pose is not None:
            frame = self.settings.map_frame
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

    def _transform_output(self, estimate: Estimate) -> list[Output]:
        """Odom to base_link if that is ours to publish, and map to odom once it is known."""
        settings = self.settings
        stamp = estimate.stamp
        transforms = []
        if self._publishes_odom:
            pose = Pose.planar(*estimate.odometry.values)
            transform = Transform(stamp, settings.odom_frame, settings.base_frame, pose)
            transforms.append(transform)
            self._own_transforms.append(_fingerprint(transform))
            self.transforms.add(transform)
        if estimate.pose:
            self._recent_poses.appendleft((stamp, Pose.planar(*estimate.pose.values)))
        self._update_odom_in_map()
        if self._odom_in_map:
            transforms.append(
                Transform(stamp, settings.map_frame, settings.odom_frame, self._odom_in_map)
            )
        elif len(self._recent_poses) == self._recent_poses.maxlen:
            log.warning(
                "nothing gives %s to %s, so the map is not placed",
                settings.odom_frame,
                settings.base_frame,
            )
        return [(TF, tuple(transforms))] if transforms else []

    def _update_odom_in_map(self) -> None:
        """Use the newest pose for which odom to base_link is known.

        Another node's odometry may lag the scans. That does no harm, as map to odom changes slowly.
        """
        settings = self.settings
        for stamp, base_in_map in self._recent_poses:
            with suppress(TransformError):
                odom_in_base = self.transforms.lookup(
                    settings.base_frame, settings.odom_frame, stamp
                )
                self._odom_in_map = base_in_map @ odom_in_base
                return

    def _display_outputs(self, estimate: Estimate) -> list[Output]:
        if estimate.pose is None or not self._display_throttle.due(estimate.stamp):
            return []
        stamp = estimate.stamp
        frame = self.settings.map_frame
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


def _fingerprint(transform: Transform) -> tuple[float, float]:
    """The stamp, rounded so that it survives a message, and x."""
    return round(transform.stamp, 5), float(transform.pose.translation[0])
