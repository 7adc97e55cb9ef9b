"""The sensors that a scene's ego may carry."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.radar.link import RadarModel
from nlos_perception.rhs.scan import MOUNTS
from nlos_perception.sim.mirror_signal import Aperture
from nlos_perception.sim.v2v_channel import ROADSIDES
from nlos_perception.v2v.radio import Radio


@dataclass(frozen=True, kw_only=True)
class Mounted(Parameters):
    """A sensor on the ego."""

    position: tuple[float, float, float] = parameter(
        (3.7, 0.0, 0.6), help="In base_link, which is on the ground under the rear axle", unit="m"
    )
    yaw_deg: float = parameter(0.0, help="Of its x axis", unit="deg", low=-360, high=360)

    @property
    def pose(self) -> Pose:
        x, y, z = self.position
        return Pose.planar(x, y, np.radians(self.yaw_deg), z)


@dataclass(frozen=True, kw_only=True)
class Periodic(Mounted):
    period: float = parameter(0.1, help="Between frames", unit="s", low=0.01, high=60)


@dataclass(frozen=True, kw_only=True)
class MountedRadar(Mounted, RadarModel):
    channel_error_db: float = parameter(
        -30.0, help="What calibration leaves of each antenna's gain error", unit="dB", high=0
    )

    @property
    def period(self) -> float:
        return self.radar.chirp.frame_period


@dataclass(frozen=True, kw_only=True)
class MountedV2V(Periodic):
    radio: Radio = parameter(Radio(), help="The waveforms and both arrays")
    roadside: str = parameter(
        "rural",
        help="What lines a road along x; or the scene's own posts",
        choices=(*ROADSIDES, "posts"),
    )
    double_bounces: float = parameter(
        0.1, help="The share of paths that bounce twice", low=0, high=1
    )


@dataclass(frozen=True, kw_only=True)
class MountedAperture(Periodic):
    yaw_deg: float = parameter(
        -90.0, help="Of its x axis; it faces its y axis", unit="deg", low=-360, high=360
    )
    aperture: Aperture = parameter(Aperture(), help="Its receivers, and what is wrong with them")
    reach: float = parameter(
        20.0, help="A vehicle that is farther is not heard", unit="m", low=1, high=200
    )


@dataclass(frozen=True, kw_only=True)
class StreetRadar(Periodic):
    """An automotive radar, simulated from its detections on."""

    period: float = parameter(0.05, help="Between frames", unit="s", low=0.01, high=60)
    field_of_view_deg: float = parameter(
        120.0, help="From edge to edge", unit="deg", low=5, high=180
    )
    max_range: float = parameter(100.0, help="Of a path", unit="m", low=1, high=300)
    snr_db: float = parameter(
        34.0, help="Of 1 m^2 at 30 m, straight ahead", unit="dB", low=0, high=80
    )
    range_std: float = parameter(0.1, help="Of a strong echo", unit="m", low=0, high=2)
    azimuth_std_deg: float = parameter(
        0.35, help="Of a strong echo straight ahead", unit="deg", low=0, high=10
    )
    doppler_std: float = parameter(0.05, help="Of a strong echo", unit="m/s", low=0, high=2)
    clutter: float = parameter(2.0, help="False points in a frame, on average", low=0, high=500)


@dataclass(frozen=True, kw_only=True)
class RhsRadars(Parameters):
    """The paper's four, which look ahead, behind and to each side."""

    period: float = parameter(0.2, help="Between scans", unit="s", low=0.01, high=60)
    snr_db: float = parameter(
        0.0, help="Of 1 m^2 at 30 m, for one pair of elements", unit="dB", low=-40, high=60
    )

    @property
    def mounts(self) -> dict[str, Periodic]:
        return {
            frame: Periodic(position=(x, y, 0.6), yaw_deg=np.degrees(yaw), period=self.period)
            for frame, (x, y, yaw) in MOUNTS.items()
        }
