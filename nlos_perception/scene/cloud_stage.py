"""What the stages that read any vendor's radar clouds have in common."""

import logging
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from nlos_perception.core.errors import InputError, NlosError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.status import SILENT, STARTING, SourceStatus
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.reporting import SourceReporter
from nlos_perception.runtime.stage import FrameSettings, Output, Stage, StageContext
from nlos_perception.runtime.topics import ANY_CLOUD, ANY_SCAN, SOURCE_STATUS, Topic
from nlos_perception.scene.consensus import odometry_std
from nlos_perception.scene.ego_velocity import EgoVelocityFit, fit_to_sample, static_doppler
from nlos_perception.scene.layers import Layer, LayerSorter, SortedScan
from nlos_perception.scene.planar_scan import (
    AZIMUTH,
    MeasurementSettings,
    PlanarScan,
    usable_points,
)
from nlos_perception.scene.radar_monitor import RadarMonitor
from nlos_perception.scene.radar_settings import RadarList, SingleRadarSettings, corrected
from nlos_perception.scene.thinning import thin

log = logging.getLogger(__name__)

_OWN_CLOUDS = ("radar/points", "rhs/points")
_ANY_SPEED = 30.0  # m/s RMS: the prior when there is no odometry
_MAX_RADARS = 32


@dataclass(frozen=True, kw_only=True)
class CloudSettings(FrameSettings, RadarList, MeasurementSettings):
    clouds: tuple[str, ...] = parameter(
        _OWN_CLOUDS, help="The PointCloud2 topics of the radars. Give [''] for none."
    )
    scans: tuple[str, ...] = parameter((), help="The radar_msgs/RadarScan topics of the radars.")
    min_rate: float = parameter(
        4.0,
        help="A radar with fewer frames a second is reported as degraded. At the default, the three "
        "frames that confirm a track take half a second.",
        unit="Hz",
        low=0,
        high=100,
    )
    clearance: float = parameter(
        3.0,
        help="Still things higher than this above the road, with nothing beneath them, are set aside "
        "as overhead. It must exceed the vehicle's height. The SLAM keeps them as landmarks.",
        unit="m",
        low=0.5,
        high=100,
    )

    def check(self) -> None:
        super().check()
        if not any(self.clouds + self.scans):
            raise InputError("no topic is given in 'clouds' or 'scans'")


@dataclass(frozen=True, eq=False)
class PlacedCloud:
    """A cloud in SI units and on the vehicle's clock. Its Doppler is positive for a receding point."""

    cloud: RadarCloud
    tf_frame: str  # The frame under which the stage's transform tree knows the radar.
    mount: Pose  # The radar's pose in the vehicle's frame.
    topic: str = ""
    odometry: complex | None = None  # m/s: the radar's velocity on the vehicle's axes, if known


C = TypeVar("C", bound=CloudSettings)


class CloudStage(Stage[C]):
    """It corrects each cloud by its radar's settings, and watches every radar's health."""

    # Such a stage needs Doppler, a steady rate and exact stamps. The others can do with less.
    finds_road_users: ClassVar[bool] = False

    def __init__(self, settings: C, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self._radar_topics = [
            replace(kind, name=name)
            for kind, names in ((ANY_CLOUD, settings.clouds), (ANY_SCAN, settings.scans))
            for name in dict.fromkeys(names)
            if name
        ]
        self.inputs = (*(topic for topic in self.reads if not topic.foreign), *self._radar_topics)
        shared = {item.name: getattr(settings, item.name) for item in fields(MeasurementSettings)}
        self.measurement = replace(MeasurementSettings(**shared), doppler_sign="receding")
        self.monitors: dict[tuple[str, str], RadarMonitor] = {}  # By topic and frame.
        self._sorters: dict[tuple[str, str], LayerSorter] = {}  # Likewise.
        self.last_sorted: SortedScan | None = (
            None  # All that `over_ground` last had to choose from.
        )
        self._reporter = SourceReporter(self.name, self.health)

    def reset(self) -> None:
        super().reset()
        self.monitors = {}
        self._sorters = {}
        self.last_sorted = None
        self._reporter = SourceReporter(self.name, self.health)

    def stamp_offset(self, topic: Topic, record: Any) -> float:
        return self.settings.time_offset(topic.name, record)

    def tick(self, now: float) -> list[Output]:
        elapsed = self._reporter.stopwatch.tick(now)
        for monitor in self.monitors.values():
            monitor.liveness.tick(elapsed)
        if SOURCE_STATUS not in self.outputs:
            return []
        return self._reporter.report(now, self.source_statuses())

    def source_statuses(self) -> list[SourceStatus]:
        """One for each radar, and one for each topic on which no radar has been heard."""
        statuses = [monitor.status(self.settings.min_rate) for monitor in self.monitors.values()]
        if not self.finds_road_users:
            return [each for each in statuses if each.fault not in (STARTING, SILENT, "low_rate")]
        heard = {status.topic for status in statuses}
        unheard = [topic.name for topic in self._radar_topics if topic.name not in heard]
        # The default names both of our own radars, and few vehicles have both.
        if statuses and set(_OWN_CLOUDS) <= set(self.settings.clouds):
            unheard = [name for name in unheard if name not in _OWN_CLOUDS]
        never = self._reporter.never_heard()
        return statuses + [SourceStatus.of("", name, "radar", never) for name in unheard]

    def prepare(self, topic: Topic, record: RadarCloud) -> PlacedCloud | None:
        """The cloud as the algorithms expect it, or None if it is suspect and must be left out.

        It raises `InputError` if the radar is known to be wrong.
        """
        radar = self.settings.for_radar(topic.name, record.frame)
        if not record.frame:
            if not (radar.position or radar.rotation):
                base = self.settings.base_frame
                log.warning("clouds name no frame; taking the radar to be at %s", base)
            record = replace(record, frame=self.settings.base_frame)
        monitor = self._monitor(topic.name, record.frame)
        try:
            cloud = corrected(record, radar, self.settings)
            tf_frame = self._tf_frame(topic, cloud, radar)
            mount = self.mount_of(tf_frame, cloud.stamp)
        except NlosError as error:
            monitor.note_error(error)
            raise
        odometry = self.odometry_velocity(tf_frame, mount, cloud.stamp)
        speed = None if odometry is None else abs(odometry)
        view = np.radians(radar.field_of_view_deg)
        monitor.note_cloud(cloud, mount, speed, view, needs_doppler=self.finds_road_users)
        cloud = monitor.with_true_doppler(cloud, mount, odometry, compensated=radar.compensated)
        placed = PlacedCloud(cloud, tf_frame, mount, topic.name, odometry)
        self.check_doppler(monitor, placed, odometry)
        if fault := monitor.contradiction:
            raise InputError(f"'{cloud.frame}' is not used: {fault.reason}")
        if monitor.withholds:
            self.health.counts["rejected"] += 1
            return None
        return placed

    def mount_of(self, tf_frame: str, stamp: float) -> Pose:
        """The radar's pose in the vehicle's frame. It raises if the stage cannot place the radar."""
        self.transforms.lookup(self.settings.odom_frame, tf_frame, stamp)
        with suppress(TransformError):
            return self.transforms.lookup_lately(self.settings.base_frame, tf_frame, stamp)
        return Pose()  # Only the checks need it, and they take the radar to face forward.

    def odometry_velocity(self, tf_frame: str, mount: Pose, stamp: float) -> complex | None:
        """The radar's velocity (m/s) on the vehicle's axes, or None if no odometry gives it."""
        with suppress(TransformError):
            return self._velocity_at(tf_frame, mount, stamp)
        return None

    def check_doppler(
        self, monitor: RadarMonitor, placed: PlacedCloud, odometry: complex | None
    ) -> None:
        if odometry is None:
            return
        monitor.check_against_odometry(placed.cloud, placed.mount, odometry)
        if self.finds_road_users:
            odometry_at = partial(self._velocity_at, placed.tf_frame, placed.mount)
            monitor.check_alignment(placed.cloud, placed.mount, odometry_at)

    def over_ground(self, placed: PlacedCloud) -> tuple[PlanarScan, EgoVelocityFit]:
        """The cloud's obstacles in the fixed frame, and their Doppler over ground.

        There are at most ``max_points``. The road, overhead things and the points that were thinned
        out are in `last_sorted`. Call it once for each cloud, since it learns from them.
        """
        self.last_sorted = whole = self._sort(placed)
        scan, ego_fit = whole.scan, whole.ego_fit
        # What may be someone's foot must not be lost, but it is no evidence of a wall.
        feet = (whole.layers == Layer.FOOT) & self.finds_road_users
        kept = np.flatnonzero((whole.layers == Layer.OBSTACLE) | feet)
        speeds, still = ego_fit.residuals[kept], ego_fit.static[kept]
        budget = self.settings.max_points
        kept = kept[thin(scan.rays[kept], speeds, scan.strength[kept], still, budget)]
        return scan[kept], ego_fit[kept]

    def _sort(self, placed: PlacedCloud) -> SortedScan:
        cloud = placed.cloud
        pose = self.transforms.lookup(self.settings.odom_frame, placed.tf_frame, cloud.stamp)
        indices = usable_points(cloud, pose, self.measurement)
        scan = PlanarScan.of_points(cloud, indices, pose, self.measurement)
        ego_fit = _fit_ego_velocity(scan, placed, pose)
        key = (placed.topic, cloud.frame)
        if key not in self._sorters:
            self._sorters[key] = LayerSorter(placed.mount, self.settings.clearance)
        sorter = self._sorters[key]
        measured = cloud.positions.take(indices, axis=0)
        layers, heights = sorter.sort(scan, ego_fit, measured, placed.mount, pose)
        road = sorter.road.plane if sorter.measures_elevation else None
        return SortedScan(replace(scan, heights=heights), ego_fit, indices, layers, road)

    def _velocity_at(self, tf_frame: str, mount: Pose, stamp: float) -> complex:
        odom = self.settings.odom_frame
        velocity = self.transforms.velocity(odom, tf_frame, stamp)
        to_radar = self.transforms.lookup(odom, tf_frame, stamp).inverse()
        return complex(to_complex(mount.rotate(to_radar.rotate(velocity))))

    def _tf_frame(self, topic: Topic, cloud: RadarCloud, radar: SingleRadarSettings) -> str:
        """A mount from the settings gets a frame of its own, so that TF cannot replace it."""
        if not (radar.position or radar.rotation):
            return cloud.frame
        base = self.settings.base_frame
        pose = Pose.from_euler(radar.position or (0, 0, 0), radar.rotation or (0, 0, 0))
        if not (radar.position and radar.rotation):
            given = self.transforms.lookup_lately(base, cloud.frame, cloud.stamp)
            translation = pose.translation if radar.position else given.translation
            pose = Pose(translation, pose.rotation if radar.rotation else given.rotation)
        frame = f"{cloud.frame} on {topic.name}"
        self.transforms.add(Transform(cloud.stamp, base, frame, pose), static=True)
        return frame

    def _monitor(self, topic: str, frame: str) -> RadarMonitor:
        if (topic, frame) not in self.monitors:
            if len(self.monitors) == _MAX_RADARS:
                unused = [key for key, each in self.monitors.items() if each.liveness.fault()]
                oldest = next(iter(unused or self.monitors))
                del self.monitors[oldest]
                self._sorters.pop(oldest, None)
            self.monitors[topic, frame] = RadarMonitor(topic, frame, self.measurement)
        return self.monitors[topic, frame]


def _fit_ego_velocity(scan: PlanarScan, placed: PlacedCloud, pose: Pose) -> EgoVelocityFit:
    """``pose`` is the radar's in the scan's frame. A point without Doppler is static."""
    velocity = 0j
    velocity_std = _ANY_SPEED
    if placed.odometry is not None:
        on_own_axes = placed.mount.inverse().rotate(to_xyz(placed.odometry))
        velocity = complex(to_complex(pose.rotate(on_own_axes)))
        velocity_std = odometry_std(velocity)
    unmeasured = static_doppler(scan.directions, velocity)
    doppler = np.where(np.isfinite(scan.doppler), scan.doppler, unmeasured)
    errors = scan.errors[:, AZIMUTH:]
    prior_covariance = velocity_std**2 * np.eye(2)
    return fit_to_sample(scan.directions, doppler, errors, velocity, prior_covariance)
