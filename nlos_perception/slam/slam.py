"""Odometry on every scan, and the particle filter on keyframes."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, wrap
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import rotation
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.registration import register
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan
from nlos_perception.slam.belief import TWIST
from nlos_perception.slam.local_map import Sightings
from nlos_perception.slam.maps import MAX_MAP_LANDMARKS, Map, load_map
from nlos_perception.slam.odometry import Moving, Odometer
from nlos_perception.slam.particles import ParticleFilter, mean_pose

log = logging.getLogger(__name__)

_KEYFRAME_TURN = 0.2  # rad
# Drift that the odometry does not know of, in x, y (m) and yaw (rad), over one metre.
_DRIFT = np.array([0.012, 0.012, 8e-4])
# The same units: the error of a place found in a saved map.
_FOUND_WITHIN = np.array([0.3, 0.3, 0.01])
_SEARCH_EVERY = 4  # keyframes


@dataclass(frozen=True, kw_only=True)
class Mapping(Moving, MeasurementSettings):
    """How clouds become a path and a map."""

    particles: int = parameter(100, help="In the filter", low=2, high=500)
    keyframe_distance: float = parameter(
        4.0, help="Driven between steps of the filter", unit="m", low=0.05, high=50
    )
    max_landmarks: int = parameter(
        60_000,
        help="New ones kept; 25 bytes a particle are taken for each at the start",
        low=100,
        high=MAX_MAP_LANDMARKS,
    )
    map: str = parameter("", is_path=True, help="A saved map to localise in and add to")
    initial_pose: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0),
        help="x, y, yaw at the first scan. A saved map is searched instead",
        unit="m, m, rad",
    )


@dataclass(frozen=True, eq=False)
class Estimate:
    stamp: float
    odometry: Pose2D  # The vehicle in a frame that drifts, but never jumps.
    odometry_covariance: Real  # (3, 3) of x, y and yaw
    twist: Real  # (3,) forward and leftward speed, and yaw rate
    twist_covariance: Real
    pose: Pose2D | None  # The vehicle in the map; None until it is found in a saved one.
    pose_covariance: Real
    keyframe: bool


class Slam:
    """With ``keep_path``, it remembers every step for `path`, so its memory grows with the drive."""

    def __init__(self, settings: Mapping | None = None, *, keep_path: bool = False) -> None:
        self.settings = settings = settings or Mapping()
        self.odometer = Odometer(settings)
        self._saved = load_map(settings.map) if settings.map else None
        start = Pose2D.planar(*settings.initial_pose)
        self._filter = (
            None
            if self._saved
            else ParticleFilter(settings.particles, settings.max_landmarks, start)
        )
        # The odometry at the last keyframe, with the metres driven; and the filter's estimate there.
        self._anchor: tuple[Pose2D, Real, float] = (Pose2D(), np.zeros((3, 3)), 0.0)
        self._placed: tuple[Pose2D, Real] = (start, np.zeros((3, 3)))
        self._forgotten: Real = np.zeros((3, 3))  # The doubt that the odometry had dropped by then.
        # In the odometry's frame, while a saved map is searched.
        self._unplaced: list[Sightings] = []
        self._keep_path = keep_path
        self._scans: list[tuple[float, int, Pose2D]] = []  # Stamp, keyframes before it, odometry.
        self._keyframes: list[tuple[Pose2D, Real, Integer]] = []  # Odometry, poses, parents.

    def add_cloud(self, cloud: RadarCloud, mount: Pose) -> Estimate:
        """``mount`` is the radar's pose on the vehicle."""
        odometer = self.odometer
        odometer.add_sweep(PlanarScan.of_cloud(cloud, mount, self.settings))
        step = (self._anchor[0].inverse() @ odometer.belief.pose).values
        keyframe = (
            np.hypot(*step[:2]) > self.settings.keyframe_distance or abs(step[2]) > _KEYFRAME_TURN
        )
        if keyframe:
            self._step()
        if self._keep_path:
            self._scans.append((cloud.stamp, len(self._keyframes), odometer.belief.pose))
        return self._estimate(cloud.stamp, bool(keyframe))

    def add_wheels(self, stamp: float, twist: Real, covariance: Real | None = None) -> None:
        """``twist`` is the forward and leftward speed and the yaw rate, as the vehicle measures them."""
        self.odometer.add_wheels(
            stamp, twist, np.zeros((3, 3)) if covariance is None else covariance
        )

    def map(self) -> Map:
        """The whole map, with whatever has been seen since the last keyframe."""
        if self._filter is None:
            assert self._saved
            return self._saved
        self._step()
        return self._filter.map()

    def nearby_landmarks(self) -> Complex:
        """Those within the radars' range."""
        return (
            self._filter.context(self.settings.max_range) if self._filter else np.zeros(0, complex)
        )

    def path(self) -> Real:
        """Stamp, x, y and yaw (scan, 4) in the map, with hindsight: by the surviving particles' ancestors."""
        if self._filter is None:
            raise InputError(
                f"{self.settings.map}: nothing that the radars saw was found in this map"
            )
        corrections: list[Pose2D] = []
        ancestors: Integer = np.arange(len(self._filter.weights))
        for odometry, poses, parents in reversed(self._keyframes):
            corrections.append(
                mean_pose(poses[ancestors], self._filter.weights) @ odometry.inverse()
            )
            ancestors = parents[ancestors]
        first = corrections[-1] if self._saved else Pose2D.planar(*self.settings.initial_pose)
        corrections = [first, *corrections[::-1]]
        rows = [(stamp, *(corrections[index] @ pose).values) for stamp, index, pose in self._scans]
        return np.reshape(sorted(rows), (-1, 4))

    def _step(self) -> None:
        odometer = self.odometer
        sightings, (motion, covariance) = odometer.context.sightings(), self._since_keyframe()
        before = odometer.pose_covariance
        odometer.context.repin()
        self._forgotten = _carried(
            self._forgotten, odometer.belief.pose.translation - self._anchor[0].translation
        )
        self._forgotten += before - odometer.pose_covariance
        self._anchor = (odometer.belief.pose, odometer.pose_covariance, odometer.driven)
        if self._filter is None:
            if (found := self._search(sightings)) is None:
                return
            self._filter = ParticleFilter(
                self.settings.particles, self.settings.max_landmarks, found, self._saved
            )
            motion, covariance = Pose2D(), np.diag(_FOUND_WITHIN**2)
            sightings = Sightings(
                sightings.points, sightings.covariances, np.ones_like(sightings.fresh)
            )
        self._filter.step(motion, covariance, sightings, odometer.context.memory)
        self._placed = self._filter.estimate()
        if self._keep_path:
            self._keyframes.append((odometer.belief.pose, self._filter.poses, self._filter.parents))

    def _since_keyframe(self) -> tuple[Pose2D, Real]:
        """The motion, and how much doubt it has added, on the vehicle's present axes."""
        (before, doubt_before, driven), odometer = self._anchor, self.odometer
        now = odometer.belief.pose
        growth = odometer.pose_covariance - _carried(
            doubt_before, now.translation - before.translation
        )
        variances, axes = np.linalg.eigh(_turned(growth, -now.values[2]))
        drift = np.diag(_DRIFT**2) * (abs(odometer.driven - driven) + 0.01)
        return before.inverse() @ now, (axes * np.maximum(variances, 0)) @ axes.T + drift

    def _search(self, sightings: Sightings) -> Pose2D | None:
        """Look for the last few keyframes' landmarks anywhere in the saved map."""
        assert self._saved
        pose = self.odometer.belief.pose
        recent = Sightings(pose(sightings.points), sightings.covariances, sightings.fresh)
        self._unplaced = [recent, *self._unplaced][: 4 * _SEARCH_EVERY]
        if len(self._unplaced) % _SEARCH_EVERY:
            return None
        points = np.concatenate(
            [recent.points, *(each.points[each.fresh] for each in self._unplaced[1:])]
        )
        points = points[~np.tril(np.abs(points[:, None] - points) < 1, -1).any(axis=1)][:100]
        del self._unplaced[3 * _SEARCH_EVERY :]
        return register(pose.inverse()(points), self._saved.points, 0.6)

    def _estimate(self, stamp: float, keyframe: bool) -> Estimate:
        odometer, (placed, spread) = self.odometer, self._placed
        motion, growth = self._since_keyframe()
        pose = placed @ motion
        # The smooth pose has not had the registration's corrections, so it is wrong by those too.
        lag = odometer.smooth.values - odometer.belief.pose.values
        lag[2] = wrap(lag[2])
        forgotten = _carried(
            self._forgotten, odometer.belief.pose.translation - self._anchor[0].translation
        )
        return Estimate(
            stamp,
            odometer.smooth,
            odometer.pose_covariance + forgotten + np.outer(lag, lag),
            odometer.belief.mean[TWIST].copy(),
            odometer.belief.covariance[TWIST, TWIST].copy(),
            pose if self._filter else None,
            _carried(spread, pose.translation - placed.translation)
            + _turned(growth, pose.values[2]),
            keyframe,
        )


def _carried(covariance: Real, shift: complex) -> Real:
    """A pose's covariance after an exact move: an error of heading has become one of place."""
    slopes = np.array([[1, 0, -shift.imag], [0, 1, shift.real], [0, 0, 1]])
    return np.asarray(slopes @ covariance @ slopes.T)


def _turned(covariance: Real, angle: float) -> Real:
    axes = np.eye(3)
    axes[:2, :2] = rotation(angle)
    return np.asarray(axes @ covariance @ axes.T)
