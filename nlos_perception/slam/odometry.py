"""The vehicle's motion from scan to scan: one Kalman filter for Doppler, registration and wheels."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan
from nlos_perception.slam.belief import FORWARD, POSE, TWIST, Belief
from nlos_perception.slam.ego_motion import weigh_doppler, weigh_rolling, weigh_wheels
from nlos_perception.slam.ground import GroundWatch
from nlos_perception.slam.local_map import LocalMap
from nlos_perception.slam.network import NetworkRegistration

log = logging.getLogger(__name__)

_GAP = 1.0  # s
_SLIPPING = 3.0  # m/s. No wheel's scale is wrong by more.
_REVERSING = 50.0  # m backwards, which no driver does at a stretch


@dataclass(frozen=True, kw_only=True)
class Moving(Parameters):
    """How scans become motion."""

    registration: str = parameter(
        "map", help="Against the nearby landmarks, or the paper's network", choices=("map", "cnn")
    )
    weights: str = parameter(
        "", is_path=True, help="The network's, from `nlos train`; empty for the shipped ones"
    )
    mount_std_deg: float = parameter(
        0.0,
        help="How wrong a radar's yaw may be; the error is estimated. 0 takes half its points' error",
        unit="deg",
        low=0,
        high=10,
    )
    sideslip: float = parameter(
        0.02,
        help="Sideways speed of the rear axle, averaged over a second. Raise it for a drone or a hand",
        unit="m/s",
        low=0.001,
        high=100,
    )


class Odometer:
    """Its frame is where the vehicle was at the first scan."""

    def __init__(self, settings: Moving) -> None:
        self._settings = settings
        self.belief = Belief()
        self.context = (
            LocalMap(self.belief)
            if settings.registration == "map"
            else NetworkRegistration(self.belief, settings.weights)
        )
        self.stamp: float | None = None
        self.driven = 0.0  # m
        self.smooth = Pose2D()  # The velocities alone, summed: it drifts, but never jumps.
        self._reversed = 0.0
        self._watch, self._wheels_at = GroundWatch(), -np.inf
        self._began = np.inf

    @property
    def pose_covariance(self) -> Real:
        return self.belief.covariance[POSE, POSE].copy()

    def add_sweep(self, sweep: PlanarScan) -> None:
        if len(sweep) and sweep.sensor not in self.belief.mounts:
            stated = np.radians(self._settings.mount_std_deg)
            self.belief.add_radar(
                sweep.sensor, stated or float(np.median(sweep.errors[:, AZIMUTH])) / 2
            )
        self._began = min(self._began, sweep.stamp)
        self._drive_to(sweep.stamp)
        still = weigh_doppler(self.belief, sweep)
        if sweep.stamp - self._wheels_at > _GAP and self._found_the_ground(sweep):
            still = weigh_doppler(self.belief, sweep)
        self.context.register(sweep[still], self.driven)

    def add_wheels(self, stamp: float, twist: Real, covariance: Real) -> None:
        self._drive_to(stamp)
        # The radars began without the wheels, and may have settled on traffic.
        if stamp - self._wheels_at > _GAP and abs(twist[0] - self.belief.mean[FORWARD]) > _SLIPPING:
            self.belief.reset_speed(twist[0])
        self._wheels_at = stamp
        weigh_wheels(self.belief, twist, covariance)

    def _found_the_ground(self, sweep: PlanarScan) -> bool:
        """Whether the still points have proved to be traffic. If so, the speed is put right."""
        speed = self._watch.better_speed(sweep, self.belief.mean[TWIST])
        if speed is None:
            return False
        if sweep.stamp - self._began > _GAP / 2:
            log.warning("traffic was taken for the ground until now; wheel odometry prevents that")
        self.belief.reset_speed(speed)
        return True

    def _drive_to(self, stamp: float) -> None:
        elapsed = 0.0 if self.stamp is None else stamp - self.stamp
        if elapsed > _GAP:
            log.warning("no scan came for %.1f s; the motion across the gap is a guess", elapsed)
        belief, before = self.belief, self.belief.pose
        standing = (belief.mean[TWIST] ** 2 < 9 * belief.covariance.diagonal()[TWIST]).all()
        belief.predict(elapsed)
        step = before.inverse() @ belief.pose
        if not standing:
            self.smooth @= step
            self.driven += abs(step.translation) * np.sign(elapsed)
        if elapsed > 0 or self.stamp is None:
            weigh_rolling(belief, elapsed or 0.1, self._settings.sideslip)
        self.stamp = stamp
        self._reversed = max(self._reversed - belief.mean[FORWARD] * elapsed, 0)
        if self._reversed > _REVERSING:
            log.warning("the vehicle seems to drive backwards: check doppler_sign and the mounts")
            self._reversed = 0
