"""Settings for one radar, and the corrections that bring its clouds to the package's conventions."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, suggestion
from nlos_perception.core.parameters import NamedGroups, Parameters, parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.scene.planar_scan import DOPPLER_SIGNS, MeasurementSettings, assumed_errors

POSITION_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}  # in m
DOPPLER_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "cm/s": 0.01, "mm/s": 0.001}  # in m/s


@dataclass(frozen=True, kw_only=True)
class SingleRadarSettings(Parameters):
    """What sets one radar apart from the others."""

    topic: str = parameter(
        "",
        help="These settings are for the radar on this topic. If neither this nor frame is given, "
        "NAME must be the radar's frame or topic.",
    )
    frame: str = parameter(
        "", help="These settings are for the radar whose clouds name this frame."
    )
    doppler_field: str = parameter(
        "", help="The field that holds Doppler. If it is empty, the usual names are tried."
    )
    strength_field: str = parameter(
        "", help="The field that holds SNR or RCS in dB. If it is empty, the usual names are tried."
    )
    position_unit: str = parameter(
        "m", help="The unit of x, y and z.", choices=tuple(POSITION_UNITS)
    )
    forward_axis: str = parameter(
        "x",
        help="The axis of the driver's points along which the radar looks. With y, their x points "
        "right, and they are turned to fit a mount whose x points forward.",
        choices=("x", "y"),
    )
    doppler_unit: str = parameter("m/s", help="The unit of Doppler.", choices=tuple(DOPPLER_UNITS))
    doppler_scale: float = parameter(
        1.0, help="A further factor for Doppler, such as the width of a bin.", low=1e-4, high=1e4
    )
    doppler_sign: str = parameter(
        "",
        help="Which targets have a positive Doppler. If it is empty, the node's setting holds.",
        choices=("", *DOPPLER_SIGNS),
    )
    compensated: bool = parameter(
        False,
        help="The driver has taken the vehicle's motion out of Doppler. This needs odometry.",
    )
    max_speed: float = parameter(
        0.0,
        help="Doppler folds beyond this speed. With 0, the fold is taken from the cloud or found "
        "from the data.",
        unit="m/s",
        low=0,
        high=200,
    )
    range_std: float = parameter(
        0.0, help="The standard deviation of range, or 0 for the node's.", unit="m", low=0, high=5
    )
    azimuth_std_deg: float = parameter(
        0.0,
        help="The standard deviation of azimuth, or 0 for the node's.",
        unit="deg",
        low=0,
        high=15,
    )
    doppler_std: float = parameter(
        0.0,
        help="The standard deviation of Doppler, or 0 for the node's.",
        unit="m/s",
        low=0,
        high=5,
    )
    time_offset: float = parameter(
        0.0,
        help="This is added to the radar's stamps. It is negative if they are later than the "
        "measurement.",
        unit="s",
        low=-4e9,
        high=4e9,
    )
    field_of_view_deg: float = parameter(
        0.0,
        help="The radar's view from edge to edge. Points outside it are dropped. With 0, none is.",
        unit="deg",
        low=0,
        high=360,
    )
    position: tuple[float, ...] = parameter(
        (),
        help="The radar's x, y and z in base_frame. If it is given, it replaces what TF says.",
        unit="m",
        low=-100,
        high=100,
    )
    rotation: tuple[float, ...] = parameter(
        (),
        help="The radar's roll, pitch and yaw in base_frame. If it is given, it replaces what TF says.",
        unit="rad",
        low=-2 * np.pi,
        high=2 * np.pi,
    )

    def check(self) -> None:
        for name in ("position", "rotation"):
            if len(getattr(self, name)) not in (0, 3):
                raise InputError(f"{name}: expected 3 values, not {len(getattr(self, name))}")
        if 0 < self.max_speed < 0.1:
            raise InputError("max_speed: it must be 0, or at least 0.1 m/s")


@dataclass(frozen=True, kw_only=True)
class RadarList(Parameters):
    radars: NamedGroups[SingleRadarSettings] = parameter(
        NamedGroups(), help="Settings for single radars, each under a name of your choice."
    )

    def label_for(self, topic: str, frame: str) -> str:
        """The name of the first entry that is for this radar, or an empty name."""
        own_topic, own_frame = _plain(topic), _plain(frame)
        for label, radar in self.radars.items():
            if radar.topic or radar.frame:
                if _plain(radar.topic) in ("", own_topic) and _plain(radar.frame) in (
                    "",
                    own_frame,
                ):
                    return label
            elif _plain(label) in (own_topic, own_frame):
                return label
        return ""

    def for_radar(self, topic: str, frame: str) -> SingleRadarSettings:
        return self.radars.get(self.label_for(topic, frame), _DEFAULTS)

    def time_offset(self, topic: str, record: object) -> float:
        """The seconds to add to a record's stamp. They are 0 unless it is a radar's cloud."""
        if not (self.radars and isinstance(record, RadarCloud)):
            return 0.0
        return self.for_radar(topic, record.frame).time_offset


def corrected(
    cloud: RadarCloud, radar: SingleRadarSettings, shared: MeasurementSettings
) -> RadarCloud:
    """The cloud in SI units, on the vehicle's clock, with Doppler positive for a receding point."""
    doppler = _column(cloud, radar.doppler_field, cloud.doppler)
    scale = DOPPLER_UNITS[radar.doppler_unit] * radar.doppler_scale
    sign = DOPPLER_SIGNS[radar.doppler_sign or shared.doppler_sign]
    metres = POSITION_UNITS[radar.position_unit]
    cloud = replace(
        cloud,
        stamp=cloud.stamp + radar.time_offset,
        positions=with_x_forward(cloud, radar).positions * metres,
        doppler=sign * scale * doppler,
        snr=_column(cloud, radar.strength_field, cloud.snr),
        errors=None if cloud.errors is None else cloud.errors * [metres, 1, scale],
        doppler_period=2 * radar.max_speed or cloud.doppler_period * scale,
        columns={},
    )
    azimuths = np.arctan2(cloud.positions[:, 1], cloud.positions[:, 0])
    noise = np.array([radar.range_std, np.radians(radar.azimuth_std_deg), radar.doppler_std])
    if noise.any():
        stated = np.zeros((len(cloud), 3)) if cloud.errors is None else cloud.errors
        cloud = replace(cloud, errors=np.where(noise > 0, assumed_errors(noise, azimuths), stated))
    if radar.field_of_view_deg:
        cloud = cloud[np.abs(azimuths) <= np.radians(radar.field_of_view_deg) / 2]
    return cloud


def with_x_forward(cloud: RadarCloud, radar: SingleRadarSettings) -> RadarCloud:
    if radar.forward_axis == "x":
        return cloud
    return replace(cloud, positions=cloud.positions[:, [1, 0, 2]] * [1, -1, 1])


def _column(cloud: RadarCloud, name: str, default: Real) -> Real:
    if not (name and cloud.columns):
        return default
    if name.lower() not in cloud.columns:
        raise InputError(f"it has no field '{name}'; {suggestion(name.lower(), cloud.columns)}")
    return cloud.columns[name.lower()]


def _plain(name: str) -> str:
    """Parameter files ignore the letter case of keys, and ROS ignores a leading slash."""
    return name.lstrip("/").lower()


_DEFAULTS = SingleRadarSettings()
