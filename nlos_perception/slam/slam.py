"""The whole SLAM: EKF odometry on every scan, and FastSLAM on keyframes."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, wrap
from nlos_perception.core.errors import InputError
from nlos_perception.core.memory import check_memory
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import rotation
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.registration import register
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan
from nlos_perception.slam.ekf import TWIST
from nlos_perception.slam.fastslam import FastSlam, mean_pose
from nlos_perception.slam.local_map import LandmarkMeasurements, near_an_earlier_point
from nlos_perception.slam.maps import MAX_MAP_LANDMARKS, Map, load_map
from nlos_perception.slam.odometry import OdometrySettings, RadarOdometry

_KEYFRAME_TURN = 0.2  # rad
# The drift that the EKF does not model, over one metre: x (m), y (m) and yaw (rad).
_DRIFT_STD = np.array([0.012, 0.012, 8e-4])

# Global localisation in a saved map
_SEARCH_PERIOD = 4  # keyframes
_SEARCH_WINDOW = 4 * _SEARCH_PERIOD  # The keyframes whose landmarks a search uses.
_SEARCH_POINTS = 100
_SEARCH_SEPARATION = 1  # m. Closer points are taken for one landmark.
_SEARCH_TOLERANCE = 0.6  # m
_LOCALISATION_STD = np.array([0.3, 0.3, 0.01])  # The result's x (m), y (m) and yaw (rad).

_LANDMARK_BYTES = 25  # for each particle


@dataclass(frozen=True, kw_only=True)
class MappingSettings(OdometrySettings, MeasurementSettings):
    """How a path and a map are estimated from point clouds."""

    particles: int = parameter(
        100, help="The number of particles in the FastSLAM filter.", low=2, high=500
    )
    keyframe_distance: float = parameter(
        4.0,
        help="The distance driven between steps of the particle filter.",
        unit="m",
        low=0.05,
        high=50,
    )
    max_landmarks: int = parameter(
        60_000,
        help="The most landmarks kept, besides those of a saved map. Each takes 25 bytes for each "
        "particle, and the memory is reserved at the start.",
        low=100,
        high=MAX_MAP_LANDMARKS,
    )
    map: str = parameter("", is_path=True, help="A saved map to localise in and to extend.")
    initial_pose: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0),
        help="The vehicle's x, y and yaw in the map at the first scan. With a saved map, the pose "
        "is searched for instead.",
        unit="m, m, rad",
    )

    def check(self) -> None:
        super().check()
        cause = f"particles {self.particles} and max_landmarks {self.max_landmarks}"
        check_memory(_LANDMARK_BYTES * self.particles * self.max_landmarks, cause)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The vehicle's state after one cloud."""

    stamp: float
    odometry: Pose2D  # The vehicle in a frame that drifts, but never jumps.
    odometry_covariance: Real  # (3, 3) of x, y and yaw
    twist: Real  # (3,) forward and leftward speed, and yaw rate
    twist_covariance: Real  # (3, 3)
    pose: Pose2D | None  # The vehicle in the map; None until it is found in a saved one.
    pose_covariance: Real  # (3, 3) of x, y and yaw
    keyframe: bool  # Whether this cloud made a keyframe.


@dataclass(frozen=True, eq=False)
class _Keyframe:
    """The odometry at a keyframe."""

    pose: Pose2D
    covariance: Real  # (3, 3)
    distance: float  # m driven


@dataclass(frozen=True, eq=False)
class _FilterStep:
    """What `Slam.path` needs of one step of the particle filter."""

    odometry_pose: Pose2D
    particle_poses: Real  # (particle, 3)
    parents: Integer  # (particle,)


class Slam:
    """Estimates the vehicle's pose and a map of point landmarks.

    The pose in the map is the particles' mean at the last keyframe, followed by the odometry's
    motion since. With ``keep_path``, every step is kept for `path`, so memory grows with the drive.
    """

    def __init__(self, settings: MappingSettings | None = None, *, keep_path: bool = False) -> None:
        settings = settings or MappingSettings()
        self.settings = settings
        self.odometry = RadarOdometry(settings)
        self._saved_map = load_map(settings.map) if settings.map else None
        start = Pose2D.planar(*settings.initial_pose)
        self._filter: FastSlam | None = None  # With a saved map, it starts once the pose is found.
        if self._saved_map is None:
            self._filter = FastSlam(settings.particles, settings.max_landmarks, start)

        self._keyframe = _Keyframe(Pose2D(), np.zeros((3, 3)), 0.0)
        # The particle filter's estimate at that keyframe.
        self._map_pose = start
        self._map_covariance: Real = np.zeros((3, 3))
        # What anchoring had removed from the EKF's pose covariance by that keyframe.
        self._removed_covariance: Real = np.zeros((3, 3))
        # While a saved map is searched: recent measurements in the odometry frame, newest first.
        self._search_window: list[LandmarkMeasurements] = []

        self._keep_path = keep_path
        self._filter_steps: list[_FilterStep] = []
        # For each scan: its stamp, the number of filter steps so far, and the odometry's pose.
        self._scan_poses: list[tuple[float, int, Pose2D]] = []

    def add_cloud(self, cloud: RadarCloud, mount: Pose) -> Estimate:
        """Process one radar's cloud. ``mount`` is that radar's pose on the vehicle."""
        self.odometry.add_scan(PlanarScan.of_cloud(cloud, mount, self.settings))
        is_keyframe = self._keyframe_is_due()
        if is_keyframe:
            self._add_keyframe()
        if self._keep_path:
            self._scan_poses.append((cloud.stamp, len(self._filter_steps), self.odometry.ekf.pose))
        return self._estimate(cloud.stamp, is_keyframe)

    @property
    def is_localised(self) -> bool:
        """It is false only while a saved map is still searched."""
        return self._filter is not None

    def add_wheels(self, stamp: float, twist: Real, covariance: Real | None = None) -> None:
        """``twist`` is the forward and leftward speed and the yaw rate, as the vehicle measures them."""
        if covariance is None:
            covariance = np.zeros((3, 3))
        self.odometry.add_wheels(stamp, twist, covariance)

    def map(self) -> Map:
        """The whole map. This adds a keyframe, to include what has been seen since the last one."""
        if self._filter is None:
            assert self._saved_map
            return self._saved_map
        self._add_keyframe()
        return self._filter.map()

    def nearby_landmarks(self) -> Complex:
        """The landmarks within the radars' range, in the map frame."""
        if self._filter is None:
            return np.zeros(0, complex)
        return self._filter.nearby_landmarks(self.settings.max_range)

    def path(self) -> Real:
        """The smoothed path (scan, 4) in the map: stamp, x, y and yaw.

        The pose at each keyframe is the mean of the current particles' ancestors there, so a loop
        closure corrects the past too.
        """
        if self._filter is None:
            raise InputError(
                f"{self.settings.map}: nothing that the radars saw was found in this map"
            )
        weights = self._filter.weights
        corrections: list[Pose2D] = []  # The odometry frame in the map, after each step.
        ancestors: Integer = np.arange(len(weights))
        for step in reversed(self._filter_steps):
            pose = mean_pose(step.particle_poses[ancestors], weights)
            corrections.append(pose @ step.odometry_pose.inverse())
            ancestors = step.parents[ancestors]
        corrections.reverse()
        # The scans before the first step need a correction too.
        first = corrections[0] if self._saved_map else Pose2D.planar(*self.settings.initial_pose)
        corrections.insert(0, first)

        rows = []
        for stamp, steps_so_far, odometry_pose in self._scan_poses:
            x, y, yaw = (corrections[steps_so_far] @ odometry_pose).values
            rows.append((stamp, x, y, yaw))
        return np.reshape(sorted(rows), (-1, 4))

    def _keyframe_is_due(self) -> bool:
        x, y, yaw = (self._keyframe.pose.inverse() @ self.odometry.ekf.pose).values
        return bool(np.hypot(x, y) > self.settings.keyframe_distance or abs(yaw) > _KEYFRAME_TURN)

    def _add_keyframe(self) -> None:
        """Give the particle filter the motion and the landmarks since the last keyframe."""
        odometry = self.odometry
        measurements = odometry.registration.take_measurements()
        motion, covariance = self._motion_since_keyframe()
        self._renew_anchors()
        self._keyframe = _Keyframe(odometry.ekf.pose, odometry.pose_covariance, odometry.distance)

        if self._filter is None:
            pose = self._localise_in_saved_map(measurements)
            if pose is None:
                return
            self._filter = FastSlam(
                self.settings.particles, self.settings.max_landmarks, pose, self._saved_map
            )
            motion = Pose2D()
            covariance = np.diag(_LOCALISATION_STD**2)
            measurements = replace(measurements, is_new=np.ones_like(measurements.is_new))

        correlation_distance = odometry.registration.correlation_distance
        self._filter.step(motion, covariance, measurements, correlation_distance)
        self._map_pose, self._map_covariance = self._filter.estimate()
        if self._keep_path:
            step = _FilterStep(odometry.ekf.pose, self._filter.poses, self._filter.parents)
            self._filter_steps.append(step)

    def _renew_anchors(self) -> None:
        """Let the EKF change its anchors, and keep the covariance that this removes from its pose."""
        before = self.odometry.pose_covariance
        self.odometry.registration.renew_anchors()
        removed = before - self.odometry.pose_covariance
        self._removed_covariance = self._since_keyframe(self._removed_covariance) + removed

    def _since_keyframe(self, covariance: Real) -> Real:
        """A covariance of the odometry's pose at the last keyframe, propagated to the present."""
        shift = self.odometry.ekf.pose.translation - self._keyframe.pose.translation
        return _propagate_covariance(covariance, shift)

    def _motion_since_keyframe(self) -> tuple[Pose2D, Real]:
        """The motion, and its covariance (3, 3) on the vehicle's present axes.

        That is the growth of the EKF's pose covariance, with any negative eigenvalue set to zero,
        plus a drift whose variance is proportional to the distance.
        """
        pose = self.odometry.ekf.pose
        growth = self.odometry.pose_covariance - self._since_keyframe(self._keyframe.covariance)
        variances, axes = np.linalg.eigh(rotate_covariance(growth, -pose.values[2]))
        covariance = (axes * np.maximum(variances, 0)) @ axes.T
        distance = abs(self.odometry.distance - self._keyframe.distance)
        drift = np.diag(_DRIFT_STD**2) * (distance + 0.01)  # It stays invertible at a standstill.
        return self._keyframe.pose.inverse() @ pose, covariance + drift

    def _localise_in_saved_map(self, measurements: LandmarkMeasurements) -> Pose2D | None:
        """Every few keyframes, search the whole saved map for the recent landmarks."""
        assert self._saved_map
        pose = self.odometry.ekf.pose
        newest = replace(measurements, points=pose(measurements.points))
        self._search_window.insert(0, newest)
        if len(self._search_window) % _SEARCH_PERIOD:
            return None
        older = [each.points[each.is_new] for each in self._search_window[1:]]
        points = np.concatenate([newest.points, *older])
        points = points[~near_an_earlier_point(points, _SEARCH_SEPARATION)]
        del self._search_window[_SEARCH_WINDOW - _SEARCH_PERIOD :]
        on_vehicle_axes = pose.inverse()(points[:_SEARCH_POINTS])
        return register(on_vehicle_axes, self._saved_map.points, _SEARCH_TOLERANCE)

    def _estimate(self, stamp: float, is_keyframe: bool) -> Estimate:
        odometry = self.odometry
        motion, motion_covariance = self._motion_since_keyframe()
        pose = self._map_pose @ motion
        shift = pose.translation - self._map_pose.translation
        pose_covariance = _propagate_covariance(self._map_covariance, shift)
        pose_covariance += rotate_covariance(motion_covariance, pose.values[2])

        # The smooth pose lacks the registration's corrections, so they add to its error.
        offset = odometry.smooth_pose.values - odometry.ekf.pose.values
        offset[2] = wrap(offset[2])
        removed = self._since_keyframe(self._removed_covariance)
        return Estimate(
            stamp=stamp,
            odometry=odometry.smooth_pose,
            odometry_covariance=odometry.pose_covariance + removed + np.outer(offset, offset),
            twist=odometry.ekf.mean[TWIST].copy(),
            twist_covariance=odometry.ekf.covariance[TWIST, TWIST].copy(),
            pose=pose if self._filter else None,
            pose_covariance=pose_covariance,
            keyframe=is_keyframe,
        )


def _propagate_covariance(covariance: Real, shift: complex) -> Real:
    """A pose's covariance after an exact move, in which an error of yaw adds one of position."""
    jacobian = np.array([[1, 0, -shift.imag], [0, 1, shift.real], [0, 0, 1]])
    return np.asarray(jacobian @ covariance @ jacobian.T)


def rotate_covariance(covariance: Real, angle: float) -> Real:
    """A pose's covariance with its x and y turned anticlockwise by ``angle``."""
    jacobian = np.eye(3)
    jacobian[:2, :2] = rotation(angle)
    return np.asarray(jacobian @ covariance @ jacobian.T)
