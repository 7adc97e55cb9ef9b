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

_ODOMETRY_ERROR, _ANY_SPEED = 0.25, 30.0  # m/s RMS
_ODOMETRY_SHARE = 0.02  # of the speed
_FADING, _OUTVOTED, _ENOUGH = 0.95, 8.0, 50.0  # From cloud to cloud; times as many points; points.


@dataclass(frozen=True, kw_only=True)
class CloudSettings(FrameSettings, MeasurementSettings):
    clouds: tuple[str, ...] = parameter(
        ("radar/points", "rhs/points"), help="PointCloud2 topics; [''] for none"
    )
    scans: tuple[str, ...] = parameter((), help="RadarScan topics")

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
        sweep = PlanarScan.of_cloud(cloud, self.transforms.lookup(*place), self.settings)
        velocity, doubt = 0j, _ANY_SPEED
        with suppress(TransformError):
            velocity = complex(to_complex(self.transforms.velocity(*place)))
            doubt = np.hypot(_ODOMETRY_ERROR, _ODOMETRY_SHARE * abs(velocity))
            self._check_sign(sweep, velocity, doubt)
        unmeasured = -(np.conj(sweep.directions) * velocity).real
        doppler = np.where(np.isfinite(sweep.doppler), sweep.doppler, unmeasured)
        errors = sweep.errors[:, AZIMUTH:]
        return sweep, fit_ego_velocity(
            sweep.directions, doppler, errors, velocity, doubt**2 * np.eye(2)
        )

    def _check_sign(self, sweep: PlanarScan, velocity: complex, doubt: float) -> None:
        """With the wrong sign, every post would be a road user, and no road user where it is going."""
        expected = -(np.conj(sweep.directions) * velocity).real
        fits = np.abs(np.outer([1, -1], sweep.doppler) - expected) < 2 * doubt
        self._still_by_sign = _FADING * self._still_by_sign + (fits & ~fits[::-1]).sum(axis=1)
        as_read, negated = self._still_by_sign
        if negated > _OUTVOTED * as_read + _ENOUGH:
            raise InputError(
                "Doppler has the opposite sign to the motion in TF: check doppler_sign"
            )
