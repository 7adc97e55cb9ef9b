"""What the stages that read any vendor's radar clouds have in common."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from nlos_perception.core.doppler import Stillness, fit_stillness
from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import level
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.sweep import AZIMUTH, CloudModel, Sweep
from nlos_perception.stages import topics
from nlos_perception.stages.stage import Frames, Stage, Surroundings

log = logging.getLogger(__name__)

_ODOMETRY_ERROR, _ANY_SPEED = 0.25, 30.0  # m/s RMS
_ODOMETRY_SHARE = 0.02  # of the speed
_FADING, _OUTVOTED, _ENOUGH = 0.95, 8.0, 50.0  # From cloud to cloud; times as many points; points.


@dataclass(frozen=True, kw_only=True)
class CloudSettings(Frames, CloudModel):
    clouds: tuple[str, ...] = parameter(
        (topics.RADAR_POINTS.name, topics.RHS_POINTS.name), help="PointCloud2 topics; [''] for none"
    )
    scans: tuple[str, ...] = parameter((), help="RadarScan topics")

    def check(self) -> None:
        if not any(self.clouds + self.scans):
            raise InputError("no topic is given in 'clouds' or 'scans'")


C = TypeVar("C", bound=CloudSettings)


class CloudStage(Stage[C]):
    def __init__(self, settings: C, surroundings: Surroundings | None = None) -> None:
        super().__init__(settings, surroundings)
        named = [
            replace(kind, name=name)
            for kind, names in (
                (topics.ANY_CLOUD, settings.clouds),
                (topics.ANY_SCAN, settings.scans),
            )
            for name in dict.fromkeys(names)
            if name
        ]
        self.inputs = (*(topic for topic in self.reads if not topic.foreign), *named)
        self._still_by_sign = np.zeros(2)  # Points lately, with Doppler as it is read and negated.

    def labelled(self, cloud: RadarCloud) -> RadarCloud:
        """Some drivers leave the header empty."""
        if cloud.stamp <= 0:
            log.warning("clouds have no stamp; using their time of arrival")
            cloud = replace(cloud, stamp=self.surroundings.now())
        if not cloud.frame:
            log.warning(
                "clouds name no frame; taking the radar to be at %s", self.settings.base_frame
            )
            cloud = replace(cloud, frame=self.settings.base_frame)
        return cloud

    def grounded(self, cloud: RadarCloud) -> tuple[Sweep, Stillness]:
        """The cloud in the fixed frame, and its Doppler over ground. Without Doppler, all is still."""
        place = (self.settings.odom_frame, cloud.frame, cloud.stamp)
        sweep = Sweep.of_cloud(cloud, self.transforms.lookup(*place), self.settings)
        velocity, doubt = 0j, _ANY_SPEED
        with suppress(TransformError):
            velocity = complex(level(self.transforms.velocity(*place)))
            doubt = np.hypot(_ODOMETRY_ERROR, _ODOMETRY_SHARE * abs(velocity))
            self._check_sign(sweep, velocity, doubt)
        unmeasured = -(np.conj(sweep.looks) * velocity).real
        doppler = np.where(np.isfinite(sweep.doppler), sweep.doppler, unmeasured)
        errors = sweep.errors[:, AZIMUTH:]
        return sweep, fit_stillness(sweep.looks, doppler, errors, velocity, doubt**2 * np.eye(2))

    def _check_sign(self, sweep: Sweep, velocity: complex, doubt: float) -> None:
        """With the wrong sign, every post would be a road user, and no road user where it is going."""
        expected = -(np.conj(sweep.looks) * velocity).real
        fits = np.abs(np.outer([1, -1], sweep.doppler) - expected) < 2 * doubt
        self._still_by_sign = _FADING * self._still_by_sign + (fits & ~fits[::-1]).sum(axis=1)
        as_read, negated = self._still_by_sign
        if negated > _OUTVOTED * as_read + _ENOUGH:
            raise InputError(
                "Doppler has the opposite sign to the motion in TF: check doppler_sign"
            )
