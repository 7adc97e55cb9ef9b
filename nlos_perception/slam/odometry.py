"""Radar odometry: one EKF fuses Doppler, scan registration and wheel odometry."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan
from nlos_perception.slam.ekf import FORWARD, POSE, TWIST, OdometryEkf
from nlos_perception.slam.ground_speed import GroundSpeedMonitor
from nlos_perception.slam.local_map import LocalMap
from nlos_perception.slam.network import NetworkRegistration
from nlos_perception.slam.velocity_updates import (
    update_with_doppler,
    update_with_nonholonomic_constraint,
    update_with_wheels,
)

log = logging.getLogger(__name__)

_TIMEOUT = 1.0  # s without a scan, or without wheel odometry, that counts as a gap
_SETTLING_TIME = 0.5  # s after the first scan in which the speed may be replaced without a warning
_FIRST_PERIOD = 0.1  # s that the first measurement is taken to cover
_MAX_WHEEL_ERROR = 3.0  # m/s. A wrong wheel scale explains no greater difference.
_MAX_REVERSING = 50.0  # m. No driver reverses so far at a stretch.


@dataclass(frozen=True, kw_only=True)
class OdometrySettings(Parameters):
    """How the vehicle's motion is estimated from scans."""

    registration: str = parameter(
        "map",
        help="How scans are registered: `map` matches them to nearby landmarks, and `cnn` uses "
        "the paper's convolutional network.",
        choices=("map", "cnn"),
    )
    weights: str = parameter(
        "",
        is_path=True,
        help="A file of network weights from `nlos train`. If empty, the shipped weights are used.",
    )
    mount_std_deg: float = parameter(
        0.0,
        help="The initial standard deviation of each radar's mounting yaw, whose error is "
        "estimated. If 0, half the median azimuth error of the radar's points is used.",
        unit="deg",
        low=0,
        high=10,
    )
    sideslip: float = parameter(
        0.02,
        help="The standard deviation of the rear axle's sideways speed, averaged over a second. "
        "Raise it for a drone or a hand-held radar.",
        unit="m/s",
        low=0.001,
        high=100,
    )


class RadarOdometry:
    """Estimates the vehicle's motion in the odometry frame, which is its pose at the first scan."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._settings = settings
        self.ekf = OdometryEkf()
        self.registration: LocalMap | NetworkRegistration
        if settings.registration == "map":
            self.registration = LocalMap(self.ekf)
        else:
            self.registration = NetworkRegistration(self.ekf, settings.weights)
        self.stamp: float | None = None
        self.distance = 0.0  # m driven
        self.smooth_pose = Pose2D()  # The integral of the velocity. It drifts, but never jumps.
        self._speed_monitor = GroundSpeedMonitor()
        self._distance_reversed = 0.0
        self._first_scan_at = np.inf
        self._last_wheels_at = -np.inf

    @property
    def pose_covariance(self) -> Real:
        """The covariance (3, 3) of the EKF's x, y and yaw."""
        return self.ekf.covariance[POSE, POSE].copy()

    def add_scan(self, scan: PlanarScan) -> None:
        """Predict to the scan's time, update with its Doppler, and register its static points."""
        if len(scan) and scan.sensor not in self.ekf.radar_indices:
            self.ekf.add_radar(scan.sensor, self._mount_std(scan))
        self._first_scan_at = min(self._first_scan_at, scan.stamp)
        self._predict_to(scan.stamp)
        static = update_with_doppler(self.ekf, scan)

        # Without wheels, the points that seem static may be traffic that keeps pace.
        if scan.stamp - self._last_wheels_at > _TIMEOUT:
            speed = self._speed_monitor.better_speed(scan, self.ekf.mean[TWIST])
            if speed is not None:
                self._replace_speed(speed, scan.stamp)
                static = update_with_doppler(self.ekf, scan)

        self.registration.register(scan[static], self.distance)

    def add_wheels(self, stamp: float, twist: Real, covariance: Real) -> None:
        """``twist`` is the forward and leftward speed (m/s) and the yaw rate (rad/s)."""
        self._predict_to(stamp)
        # While the wheels were silent, the radars may have taken traffic for the ground.
        were_silent = stamp - self._last_wheels_at > _TIMEOUT
        if were_silent and abs(twist[0] - self.ekf.mean[FORWARD]) > _MAX_WHEEL_ERROR:
            self.ekf.reset_speed(twist[0])
        self._last_wheels_at = stamp
        update_with_wheels(self.ekf, twist, covariance)

    def _mount_std(self, scan: PlanarScan) -> float:
        """The initial standard deviation (rad) of the mounting yaw of this scan's radar."""
        stated = float(np.radians(self._settings.mount_std_deg))
        return stated or float(np.median(scan.errors[:, AZIMUTH])) / 2

    def _replace_speed(self, speed: float, stamp: float) -> None:
        if stamp - self._first_scan_at > _SETTLING_TIME:
            log.warning("traffic was taken for the ground until now; wheel odometry prevents that")
        self.ekf.reset_speed(speed)

    def _predict_to(self, stamp: float) -> None:
        elapsed = 0.0 if self.stamp is None else stamp - self.stamp
        if elapsed > _TIMEOUT:
            log.warning("no scan came for %.1f s; the motion across the gap is a guess", elapsed)
        was_standing = self._is_standing()
        pose_before = self.ekf.pose
        self.ekf.predict(elapsed)
        if not was_standing:
            motion = pose_before.inverse() @ self.ekf.pose
            self.smooth_pose @= motion
            self.distance += abs(motion.translation) * np.sign(elapsed)
        if elapsed > 0 or self.stamp is None:
            duration = elapsed or _FIRST_PERIOD
            update_with_nonholonomic_constraint(self.ekf, duration, self._settings.sideslip)
        self.stamp = stamp
        self._warn_if_reversing(elapsed)

    def _is_standing(self) -> bool:
        """Whether every part of the twist is within three standard deviations of zero."""
        variances = self.ekf.covariance.diagonal()[TWIST]
        return bool((self.ekf.mean[TWIST] ** 2 < 3**2 * variances).all())

    def _warn_if_reversing(self, elapsed: float) -> None:
        advance = self.ekf.mean[FORWARD] * elapsed
        self._distance_reversed = max(self._distance_reversed - advance, 0)
        if self._distance_reversed > _MAX_REVERSING:
            log.warning("the vehicle seems to drive backwards: check doppler_sign and the mounts")
            self._distance_reversed = 0
