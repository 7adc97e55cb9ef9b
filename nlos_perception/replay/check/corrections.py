"""Compares what was measured with what was given, and changes only what differs significantly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_perception.core.arrays import wrap
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.replay.check.calibration import Calibration
from nlos_perception.replay.check.doppler_search import SAME_SCALE, Reading
from nlos_perception.replay.check.geometry import field_values
from nlos_perception.replay.check.motion import ODOMETRY
from nlos_perception.replay.check.reports import Estimate, RadarReport
from nlos_perception.scene.diagnosis import REVERSED
from nlos_perception.scene.radar_settings import DOPPLER_UNITS, SingleRadarSettings

_LEAST_YAW = 0.3  # degrees. It moves a point at 50 m by a quarter of a metre.
_ROUGH_YAW = 0.6  # degrees RMS. With more, an error of two degrees could.
_LEAST_RATIO = 0.05  # The nodes allow odometry an error of 2 % RMS.
_LEAST_FOLD = 0.02  # of the period
_NOISE_MARGIN = (
    1.5  # With this much more noise than assumed, one static point in twenty seems to move.
)
_SCAN_YAW_STD = 1.0  # degrees, of the direction of travel by scan matching alone
_LARGE_TURN = 12.0  # degrees. A larger error is a mistake in the numbers, and no loose bracket.
_SAME_YAW = 5.0  # degrees. It allows for the error of a mount, counted twice by the mirror.
_FASTEST_REVERSE = 5.0  # m/s
_KNOWN_POSITION = 0.5  # m RMS


@dataclass(frozen=True)
class Measured:
    reading: Reading
    calibration: Calibration
    mount: Pose  # With the measured rotation.
    mirrored: bool | None
    period: Estimate | None  # m/s
    noise: Estimate | None  # m/s
    source: str  # of the motion
    speed: float  # m/s, the median of the drive


def correct_doppler(
    report: RadarReport,
    given: SingleRadarSettings,
    measured: Measured,
    clouds: Sequence[RadarCloud],
    *,
    confirmed: bool,
) -> None:
    """``confirmed`` says that the scans vouch for the speed with which Doppler was compared."""
    reading = measured.reading
    if reading.field != given.doppler_field.lower():
        reason = f"the field that follows the motion is '{report.doppler_field}'"
        report.correct("doppler_field", reason, doppler_field=reading.field)
    if given.compensated:
        reason = "it is set as compensated, but static things have a Doppler"
        report.correct("doppler_compensated", reason, compensated=False)
    sign = "receding" if reading.scale > 0 else "approaching"
    if given.doppler_sign == "ignore":
        report.warn(REVERSED, f"its Doppler is ignored, though it works with doppler_sign: {sign}")
    elif sign != given.doppler_sign:
        report.correct(REVERSED, f"its Doppler is positive for {sign} points", doppler_sign=sign)
    scale = _correct_scale(report, given, measured, confirmed=confirmed)
    _correct_fold(report, given, measured, clouds, scale)
    report.doppler_bias = _scaled(measured.calibration.bias, scale / abs(reading.scale))
    stated = any(cloud.errors is not None and cloud.errors[:, 2].any() for cloud in clouds)
    if measured.noise is None:
        report.cannot_show("it sees too few static points", "doppler_std")
        return
    report.doppler_std = noise = _scaled(measured.noise, scale / abs(reading.scale))
    if not stated and noise.value - 2 * noise.std > _NOISE_MARGIN * given.doppler_std:
        reason = f"its Doppler has {noise.value:.2f} m/s of noise, not {given.doppler_std:g}"
        report.correct("doppler_noise", reason, doppler_std=round(noise.value, 3))


def _correct_scale(
    report: RadarReport, given: SingleRadarSettings, measured: Measured, *, confirmed: bool
) -> float:
    """The m/s in one unit of the field. A known unit is preferred to the measured factor."""
    ratio = measured.calibration.ratio
    exact = abs(measured.reading.scale) / ratio.value
    scale = DOPPLER_UNITS[given.doppler_unit] * given.doppler_scale
    units = [unit for unit, size in DOPPLER_UNITS.items() if abs(exact / size - 1) < SAME_SCALE]
    wrong = abs(exact / scale - 1) >= max(SAME_SCALE, 3 * ratio.std / ratio.value * exact / scale)
    if wrong and units:
        report.correct("doppler_unit", f"its Doppler is in {units[0]}", doppler_unit=units[0])
        if given.doppler_scale != 1:
            report.settings["doppler_scale"] = 1.0
        scale = DOPPLER_UNITS[units[0]]
    elif wrong and confirmed and 1e-4 < exact < 1e4:
        scale = float(f"{exact:.4g}")
        reason = f"one unit of its Doppler is {scale:g} m/s"
        report.correct("doppler_unit", reason, doppler_unit="m/s", doppler_scale=scale)
    report.speed_ratio = _scaled(ratio, scale / abs(measured.reading.scale))
    least = _LEAST_RATIO if measured.source == ODOMETRY else SAME_SCALE
    if report.speed_ratio.differs_from(1, least):
        reason = f"its Doppler shows {report.speed_ratio.value:.2f} times the speed"
        report.warn("speed_mismatch", f"{reason} from {measured.source}; check both")
    return scale


def _correct_fold(
    report: RadarReport,
    given: SingleRadarSettings,
    measured: Measured,
    clouds: Sequence[RadarCloud],
    scale: float,
) -> None:
    known = given.max_speed or scale * max(cloud.doppler_period for cloud in clouds) / 2
    if measured.period:
        report.max_speed = fold = _scaled(measured.period, scale / abs(measured.reading.scale) / 2)
        if not known or fold.differs_from(known, _LEAST_FOLD * known):
            reason = f"its Doppler folds at {fold.value:.2f} m/s"
            report.correct("doppler_folds", reason, max_speed=round(fold.value, 3))
        return
    values = np.concatenate([field_values(cloud, measured.reading.field) for cloud in clouds])
    fastest = scale * float(np.nanquantile(np.abs(values), 0.99))
    report.cannot_show(
        f"Doppler does not fold up to {fastest:.1f} m/s, and the drive shows nothing faster",
        "max_speed",
    )
    if given.max_speed and fastest > (1 + SAME_SCALE) * given.max_speed:
        reason = f"its Doppler reaches {fastest:.1f} m/s, beyond the given max_speed"
        report.correct("doppler_folds", reason, max_speed=0.0)


def correct_mount(report: RadarReport, given: Pose | None, measured: Measured) -> None:
    calibration = measured.calibration
    report.upside_down = measured.mirrored
    if measured.mirrored is None:
        reason = "it takes odometry, a known position ahead of or behind the axle, and a turn"
        report.cannot_show(reason, "upside_down")
    std = float(np.degrees(calibration.turn.std))
    _note_yaw(report, given, measured.mount, std)
    if given is None:
        position = calibration.position if calibration.position_std < _KNOWN_POSITION else None
        _place(report, measured.mount, position)
    elif measured.mirrored:
        reason = "it is upside down, or its y axis points the other way"
        report.correct("upside_down", reason, rotation=euler_angles(measured.mount))
    else:
        _correct_yaw(report, given, measured.mount, measured.source, measured.speed)


def correct_mount_roughly(
    report: RadarReport, given: Pose | None, mount: Pose, source: str, speed: float
) -> None:
    """``mount`` is from scan matching alone."""
    report.not_shown.pop("yaw", None)
    _note_yaw(report, given, mount, _SCAN_YAW_STD)
    if given is None:
        _place(report, mount, None)
    else:
        _correct_yaw(report, given, mount, source, speed)


def report_unplaced(report: RadarReport) -> None:
    reason = "no transform places it, and the drive does not show its yaw"
    report.warn("not_placed", f"{reason}; set its position and rotation", fatal=True)


def euler_angles(mount: Pose) -> list[float]:
    angles = Rotation.from_matrix(mount.rotation).as_euler("xyz")
    return [round(float(angle), 5) + 0.0 for angle in angles]


def _note_yaw(report: RadarReport, given: Pose | None, mount: Pose, std: float) -> None:
    report.yaw_deg = Estimate(float(np.degrees(mount.yaw)), std)
    if std > _ROUGH_YAW:
        report.cannot_show(f"the drive shows no error of less than {3 * std:.1f} degrees", "yaw")
    if given is not None:
        report.yaw_error_deg = Estimate(float(np.degrees(wrap(mount.yaw - given.yaw))), std)


def _correct_yaw(report: RadarReport, given: Pose, mount: Pose, source: str, speed: float) -> None:
    error = report.yaw_error_deg
    if error is None or not error.differs_from(0, _LEAST_YAW):
        return
    # Upside down, a radar sees the direction of travel mirrored in its own axis.
    from_mirrored = abs(np.degrees(wrap(mount.yaw + given.yaw)))
    if report.upside_down is None and from_mirrored < _SAME_YAW and abs(error.value) > _LARGE_TURN:
        reason = "it is upside down, or else the yaw of its mount has the wrong sign"
        report.warn("upside_down", f"{reason}; only a turn with odometry tells which", fatal=True)
    elif abs(error.value) > 180 - _LARGE_TURN and source != ODOMETRY and speed < _FASTEST_REVERSE:
        reason = "its mount is half a turn out, unless the vehicle drove backwards"
        report.warn("mount_angle", f"{reason}; only odometry or a faster drive tells which")
    else:
        reason = f"the yaw of its mount is {error.value:+.2f} degrees from the given one"
        if abs(abs(error.value) - 90) < _LARGE_TURN:
            reason += ", as when a driver's y axis points forward"
        report.correct("mount_angle", reason, rotation=euler_angles(mount))


def _place(report: RadarReport, mount: Pose, position: complex | None) -> None:
    x, y, z = (round(float(each), 2) for each in mount.translation)
    if position is not None:
        x, y = round(position.real, 2), round(position.imag, 2)
    reason = "no transform places it, so its yaw is taken from the drive"
    report.correct("not_placed", reason, position=[x, y, z], rotation=euler_angles(mount))
    if position is None:
        reason = f"the drive does not show where it is, so it is put at x = {x:g} m, y = {y:g} m"
        report.warn("position_unknown", f"{reason}; measure its position")
    report.cannot_show("a drive on level ground does not show them", "height", "roll", "pitch")


def _scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(estimate.value * factor, estimate.std * factor)
