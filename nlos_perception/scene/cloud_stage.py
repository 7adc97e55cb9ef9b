"""What the stages that read any vendor's radar clouds have in common."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import to_complex
from nlos_perception.core.records import RadarCloud
from nlos_perception.runtime.stage import FrameSettings, Stage, StageContext
from nlos_perception.runtime.topics import ANY_CLOUD, ANY_SCAN
from nlos_perception.scene.ego_velocity import EgoVelocityFit, fit_ego_velocity
from nlos_perception.scene.planar_scan import AZIMUTH, MeasurementSettings, PlanarScan

log = logging.getLogger(__name__)

_ANY_SPEED = 30.0  # m/s RMS: the prior when there is no odometry
_ODOMETRY_ERROR = 0.25  # m/s RMS
_ODOMETRY_SHARE = 0.02  # of the speed
_FADING = 0.95  # The weight that a count of points keeps from one cloud to the next.
_OUTVOTED = 8.0  # The wrong sign is reported if it fits this many times as many points,
_ENOUGH = 50.0  # and this many more.


@dataclass(frozen=True, kw_only=True)
class CloudSettings(FrameSettings, MeasurementSettings):
    clouds: tuple[str, ...] = parameter(
        ("radar/points", "rhs/points"),
        help="The PointCloud2 topics of the radars. Give [''] for none.",
    )
    scans: tuple[str, ...] = parameter((), help="The radar_msgs/RadarScan topics of the radars.")

    def check(self) -> None:
        if not any(self.clouds + self.scans):
            raise InputError("no topic is given in 'clouds' or 'scans'")


C = TypeVar("C", bound=CloudSettings)


class CloudStage(Stage[C]):
    def __init__(self, settings: C, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        named = [
            replace(kind, name=name)
            for kind, names in (
                (ANY_CLOUD, settings.clouds),
                (ANY_SCAN, settings.scans),
            )
            for name in dict.fromkeys(names)
            if name
        ]
        self.inputs = (*(topic for topic in self.reads if not topic.foreign), *named)
        self._still_by_sign = np.zeros(2)  # Points lately, with Doppler as it is read and negated.

    def reset(self) -> None:
        super().reset()
        self._still_by_sign = np.zeros(2)

    def labelled(self, cloud: RadarCloud) -> RadarCloud:
        """Some drivers name no frame."""
        if not cloud.frame:
            log.warning(
                "clouds name no frame; taking the radar to be at %s", self.settings.base_frame
            )
            cloud = replace(cloud, frame=self.settings.base_frame)
        return cloud

    def grounded(self, cloud: RadarCloud) -> tuple[PlanarScan, EgoVelocityFit]:
        """The cloud in the fixed frame, and its Doppler over ground. Without Doppler, all is still."""
        place = (self.settings.odom_frame, cloud.frame, cloud.stamp)
        scan = PlanarScan.of_cloud(cloud, self.transforms.lookup(*place), self.settings)
        velocity, velocity_std = 0j, _ANY_SPEED
        with suppress(TransformError):
            velocity = complex(to_complex(self.transforms.velocity(*place)))
            velocity_std = np.hypot(_ODOMETRY_ERROR, _ODOMETRY_SHARE * abs(velocity))
            self._check_sign(scan, velocity, velocity_std)
        unmeasured = -(np.conj(scan.directions) * velocity).real
        doppler = np.where(np.isfinite(scan.doppler), scan.doppler, unmeasured)
        errors = scan.errors[:, AZIMUTH:]
        return scan, fit_ego_velocity(
            scan.directions, doppler, errors, velocity, velocity_std**2 * np.eye(2)
        )

    def _check_sign(self, scan: PlanarScan, velocity: complex, velocity_std: float) -> None:
        """With the wrong sign, every post would be a road user, and no road user where it is going."""
        expected = -(np.conj(scan.directions) * velocity).real
        fits = np.abs(np.outer([1, -1], scan.doppler) - expected) < 2 * velocity_std
        self._still_by_sign = _FADING * self._still_by_sign + (fits & ~fits[::-1]).sum(axis=1)
        as_read, negated = self._still_by_sign
        if negated > _OUTVOTED * as_read + _ENOUGH:
            raise InputError(
                "Doppler has the opposite sign to the motion in TF: check doppler_sign"
            )
