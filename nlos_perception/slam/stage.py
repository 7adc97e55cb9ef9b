"""The SLAM: radar clouds, to the vehicle's pose in a map (REP-105)."""

import logging
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError, NlosError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Odometry, RadarCloud, Trajectory
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.stage import Output, Settings, StageContext
from nlos_perception.runtime.throttle import Throttle
from nlos_perception.runtime.topics import ANY_CLOUD, ANY_ODOMETRY, ANY_SCAN, TF, TF_STATIC, Topic
from nlos_perception.scene.cloud_stage import CloudSettings, CloudStage
from nlos_perception.slam.slam import Estimate, Mapping, Slam
from nlos_perception.slam.topics import SLAM_MAP, SLAM_MARKERS, SLAM_ODOMETRY, SLAM_PATH
from nlos_perception.view.shapes import VISIBLE_COLOUR, Drawing, Shape, error_ellipse

log = logging.getLogger(__name__)

_LOST = 30.0  # s without a scan, after which nothing connects the new pose with the old
_MAX_DELAY = 1.0  # s over which the EKF can be predicted back to a late cloud
_SHOWN_POSES = 250


@dataclass(frozen=True, kw_only=True)
class SlamSettings(CloudSettings, Mapping):
    map_frame: str = parameter("map", help="The map's frame")
    odometry: str = parameter("", help="A nav_msgs/Odometry topic, whose twist is used; or empty")
    publish_odom: str = parameter(
        "auto",
        help="Whether to give odom to base_link; auto does unless another node places base_link",
        choices=("auto", "always", "never"),
    )
    save_map: str = parameter("", help="A file to write the map to, now and then and on stopping")
    save_period: float = parameter(60.0, help="Between those writes", unit="s", low=1, high=1e6)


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
        self._gives_odom = settings.publish_odom != "never"
        # Stamp and x, to know our own echo.
        self._given: deque[tuple[float, float]] = deque(maxlen=500)
        self._display, self._saving = Throttle(1.0), Throttle(settings.save_period)
        self._newest: float = 0.0
        self._restart()

    @classmethod
    def replay_settings(cls, settings: Settings) -> Settings:
        """A replay must not write over the vehicle's map."""
        return {name: value for name, value in settings.items() if name != "save_map"}

    def reset(self) -> None:
        super().reset()
        self._display.reset()
        self._saving.reset()
        self._restart()

    def receive(self, topic: Topic, record: Any) -> list[Output]:
        if topic == TF and self._gives_odom and self.settings.publish_odom == "auto":
            ours = (self.settings.odom_frame, self.settings.base_frame)
            for item in record:
                if (item.parent == ours[0] or item.child == ours[1]) and _mark(
                    item
                ) not in self._given:
                    log.info("another node places %s, so this one gives only map to odom", ours[1])
                    self._gives_odom = False
        return super().receive(topic, record)

    def process(self, topic: Topic, record: RadarCloud | Odometry) -> list[Output]:
        if isinstance(record, Odometry):
            if self.slam.odometer.stamp and abs(record.stamp - self.slam.odometer.stamp) < _LOST:
                self.slam.add_wheels(record.stamp, record.twist, record.twist_covariance)
            return []
        cloud = self.labelled(record)
        mount = self.transforms.lookup(self.settings.base_frame, cloud.frame, cloud.stamp)
        gap = cloud.stamp - (self._newest or cloud.stamp)
        if gap < -_MAX_DELAY:
            raise InputError(f"a cloud from '{cloud.frame}' came {-gap:.1f} s late")
        if gap > _LOST:
            log.warning("no cloud came for %.0f s, so the vehicle is lost; starting anew", gap)
            self._restart()
        self._newest = max(self._newest, cloud.stamp)
        estimate = self.slam.add_cloud(cloud, mount)
        self.health.note = "" if estimate.pose else "looking for its place in the saved map"
        if self.settings.save_map and self._saving.due(cloud.stamp) and self.slam.odometer.driven:
            self._save()
        return [*self._odometry(estimate), *self._transforms(estimate), *self._display_of(estimate)]

    def stop(self) -> None:
        if self.settings.save_map and self._newest:
            self._save()

    def _restart(self) -> None:
        self.slam, self._newest = Slam(self.settings, keep_path=self._keep_path), 0.0
        # The vehicle in the map, lately.
        self._placed: deque[tuple[float, Pose]] = deque(maxlen=50)
        self._correction: Pose | None = None  # odom in the map
        self._trail: list[list[float]] = []

    def _save(self) -> None:
        try:
            found = self.slam.map()
            if len(found.points):  # An earlier map is worth more than an empty one.
                found.save(self.settings.save_map)
        except (NlosError, OSError) as error:
            log.warning("%s", error)

    def _odometry(self, estimate: Estimate) -> list[Output]:
        """In odom if that frame is ours, and otherwise in the map."""
        settings = self.settings
        frame, pose, covariance = (
            (settings.odom_frame, estimate.odometry, estimate.odometry_covariance)
            if self._gives_odom
            else (settings.map_frame, estimate.pose, estimate.pose_covariance)
        )
        if pose is None:
            return []
        motion = (Pose.planar(*pose.values), covariance, estimate.twist, estimate.twist_covariance)
        return [(SLAM_ODOMETRY, Odometry(estimate.stamp, frame, settings.base_frame, *motion))]

    def _transforms(self, estimate: Estimate) -> list[Output]:
        settings, stamp, given = self.settings, estimate.stamp, []
        if self._gives_odom:
            given.append(
                Transform(
                    stamp,
                    settings.odom_frame,
                    settings.base_frame,
                    Pose.planar(*estimate.odometry.values),
                )
            )
            self._given.append(_mark(given[0]))
            self.transforms.add(given[0])
        if estimate.pose:
            self._placed.appendleft((stamp, Pose.planar(*estimate.pose.values)))
        # Another node's odometry may lag the scan; the correction changes slowly.
        for time, pose in self._placed:
            with suppress(TransformError):
                self._correction = pose @ self.transforms.lookup(
                    settings.base_frame, settings.odom_frame, time
                )
                break
        if self._correction:
            given.append(
                Transform(stamp, settings.map_frame, settings.odom_frame, self._correction)
            )
        elif len(self._placed) == self._placed.maxlen:
            log.warning(
                "nothing gives %s to %s, so the map is not placed",
                settings.odom_frame,
                settings.base_frame,
            )
        return [(TF, tuple(given))] if given else []

    def _display_of(self, estimate: Estimate) -> list[Output]:
        if estimate.pose is None or not self._display.due(estimate.stamp):
            return []
        place = (estimate.stamp, self.settings.map_frame)
        self._trail.append([estimate.stamp, *estimate.pose.values])
        if len(self._trail) > _SHOWN_POSES:  # The older half thins out.
            del self._trail[1 : _SHOWN_POSES // 2 : 2]
        doubt = error_ellipse(to_xyz(estimate.pose.translation), estimate.pose_covariance)
        return [
            (SLAM_PATH, Trajectory(*place, np.array(self._trail))),
            (
                SLAM_MAP,
                RadarCloud.of_positions(*place, to_xyz(self.slam.nearby_landmarks())),
            ),
            (SLAM_MARKERS, Drawing(*place, (Shape("uncertainty", "line", doubt, VISIBLE_COLOUR),))),
        ]


def _mark(transform: Transform) -> tuple[float, float]:
    return round(transform.stamp, 5), float(transform.pose.translation[0])
