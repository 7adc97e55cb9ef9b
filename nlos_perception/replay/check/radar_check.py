"""Tests one radar's positions and Doppler against the motion, and says what must change."""

from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Complex, Real, length, wrap
from nlos_perception.core.pose import Pose
from nlos_perception.io.messages.clouds import DOPPLER_NAMES
from nlos_perception.replay.check import corrections
from nlos_perception.replay.check.calibration import MIN_SCANS, calibrate, is_mirrored
from nlos_perception.replay.check.corrections import Measured
from nlos_perception.replay.check.doppler_search import (
    SAME_SCALE,
    FieldTrial,
    Reading,
    find_reading,
    free_speeds,
)
from nlos_perception.replay.check.geometry import USUAL_FIELD, Geometry, field_values
from nlos_perception.replay.check.motion import MOVING, ODOMETRY, Motion
from nlos_perception.replay.check.reports import Estimate, RadarReport
from nlos_perception.replay.check.sampling import RadarLog
from nlos_perception.replay.check.scan_motion import ScanMotion, motion_from_scans
from nlos_perception.replay.check.velocities import (
    measure_noise,
    measure_period,
    measure_velocities,
)
from nlos_perception.scene.consensus import is_landscape, static_points
from nlos_perception.scene.diagnosis import ODOMETRY_STANDS, STANDING
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan
from nlos_perception.scene.radar_settings import DOPPLER_UNITS, POSITION_UNITS, SingleRadarSettings

BY_DOPPLER = ("doppler_sign", "doppler_unit", "max_speed", "doppler_std", "yaw", "upside_down")
_USUAL_RANGE = 20.0  # m, the median range of a radar's points in a street
_MOSTLY = 0.5
_FROZEN_SHARE = 0.02  # of the samples
_MAX_UNKNOWN = 0.1  # of the samples, for which the odometry may have no pose
_ENDS = 0.8  # s at the start and the end of the odometry together, where it gives no velocity
_UNSEEN_TURN = np.radians(135)  # Without scans to tell, a larger error of yaw is taken for a sign.


class RadarCheck:
    def __init__(
        self,
        report: RadarReport,
        log: RadarLog,
        given: SingleRadarSettings,
        shared: MeasurementSettings,
        mount: Pose | None,
        odometry: Motion | None,
    ) -> None:
        self._report = report
        self._samples = log.samples
        self._clouds = [sample.cloud for sample in log.samples]
        self._given = given
        self._mount = mount
        self._odometry = odometry
        self._field = given.doppler_field.lower()
        self._scale = DOPPLER_UNITS[given.doppler_unit] * given.doppler_scale
        measurement = MeasurementSettings(
            doppler_std=given.doppler_std,
            azimuth_std_deg=given.azimuth_std_deg,
            min_range=shared.min_range,
            max_range=shared.max_range,
        )
        pose = mount or Pose.from_euler(given.position or (0, 0, 0), given.rotation or (0, 0, 0))
        self._geometry = Geometry(pose, POSITION_UNITS[given.position_unit], measurement)

    def run(self) -> Estimate | None:
        """Fill the report. It returns the time offset, if the motion shows it."""
        by_scans = self._find_position_unit()
        self._describe_view()
        if by_scans and not by_scans.firm and self._contradicts_odometry(by_scans):
            by_scans = None
        firm = bool(by_scans and by_scans.firm)
        motion = self._choose_motion(by_scans)
        if motion is None:
            self._judge_without_motion()
            return None
        self._report.motion_from = motion.source
        if motion.source != ODOMETRY and by_scans:
            self._geometry = self._geometry.turned(by_scans.turn)
            by_scans = replace(by_scans, turn=0.0)
        reading = self._read_doppler(motion, trusted=firm or motion.source == ODOMETRY)
        measured = reading and self._measure(self._resolve_sign(reading, by_scans), motion)
        if not measured:
            self._report.cannot_show("its Doppler does not show the motion", *BY_DOPPLER)
            self._judge_mount_by_scans(by_scans, motion)
            return None
        corrections.correct_doppler(
            self._report, self._given, measured, self._clouds, confirmed=firm
        )
        corrections.correct_mount(self._report, self._mount, measured)
        return measured.calibration.offset

    def _find_position_unit(self) -> ScanMotion | None:
        """The largest unit in which the ranges are possible and the scans match at a car's speed."""
        given = self._given.position_unit
        distance = float(np.median(length(self._positions())))
        limits = self._geometry.measurement
        possible = [
            unit
            for unit, metres in POSITION_UNITS.items()
            if limits.min_range < distance * metres < 2 * limits.max_range
        ]
        found = None
        for unit in possible:
            self._geometry = replace(self._geometry, metres=POSITION_UNITS[unit])
            by_scans = motion_from_scans(self._samples, self._geometry)
            if by_scans:
                found = unit, by_scans
                if not self._is_tenfold(by_scans):
                    break
        if found is None:
            usual = {u: abs(np.log(distance * POSITION_UNITS[u] / _USUAL_RANGE)) for u in possible}
            unit = given if given in usual else min(usual, key=usual.__getitem__, default=given)
            self._report.cannot_show(
                "no scans match, so only the ranges suggest it", "position_unit"
            )
        unit, by_scans = found or (unit, None)
        self._geometry = replace(self._geometry, metres=POSITION_UNITS[unit])
        if unit != given:
            reason = f"its positions are in {unit}, not {given}"
            self._report.correct("position_unit", reason, position_unit=unit)
        elif not possible:
            reason = f"its points are about {distance:.3g} {given} away, where none is used"
            self._report.warn("out_of_range", f"{reason}; see min_range and max_range", fatal=True)
        return by_scans

    def _is_tenfold(self, by_scans: ScanMotion) -> bool:
        """Whether the points move ten or a hundred times too fast, as they do in too large a unit."""
        if self._odometry:
            speeds = self._odometry.speeds()
        else:
            speeds = free_speeds(self._scans(self._geometry, self._field, self._scale))
        ratio = _median_ratio(by_scans.motion.speeds(), speeds)
        return any(abs(ratio / factor - 1) < SAME_SCALE for factor in (10, 100))

    def _positions(self) -> Real:
        return np.concatenate([cloud.positions for cloud in self._clouds])

    def _describe_view(self) -> None:
        """The angles are taken about their mean, so that a view across the radar's -x axis is whole."""
        positions = self._positions()
        rays = positions[:, 0] + 1j * positions[:, 1]
        middle = np.angle(np.exp(1j * np.angle(rays)).sum())
        edges = middle + np.quantile(wrap(np.angle(rays) - middle), [0.005, 0.995])
        self._report.azimuths_deg = np.degrees(edges).tolist()
        self._report.reach = float(np.quantile(length(positions), 0.995)) * self._geometry.metres

    def _choose_motion(self, by_scans: ScanMotion | None) -> Motion | None:
        """The odometry, unless it does not move or the scans contradict it."""
        fallback = by_scans.motion if by_scans else None
        if self._odometry is None:
            return fallback
        speeds = self._odometry.speeds()
        if (unknown := float(np.isnan(speeds).mean())) > _MAX_UNKNOWN + _ENDS / self._duration():
            reason = f"the odometry has no pose for {unknown:.0%} of its clouds"
            self._report.warn("odometry_missing", reason)
        if fallback:
            seen = fallback.speeds()
            frozen = (speeds < STANDING / 2) & (seen > 2 * MOVING)
            if frozen.sum() >= max(MIN_SCANS, _FROZEN_SHARE * np.isfinite(seen).sum()):
                self._report_frozen(float(np.median(seen[frozen])))
            if by_scans and self._contradicts_odometry(by_scans):
                ratio = self._ratio_to_odometry(by_scans)
                reason = f"its points move {ratio:.2f} times as fast as the odometry says"
                self._report.warn("speed_mismatch", f"{reason}; check the odometry")
                return fallback
        return self._odometry if (speeds > MOVING).sum() >= MIN_SCANS else fallback

    def _ratio_to_odometry(self, by_scans: ScanMotion) -> float:
        if self._odometry is None:
            return np.nan
        speeds = self._odometry.speeds()
        return _median_ratio(by_scans.motion.speeds(), np.where(speeds > MOVING, speeds, np.nan))

    def _contradicts_odometry(self, by_scans: ScanMotion) -> bool:
        return bool(abs(np.log(self._ratio_to_odometry(by_scans))) > 2 * SAME_SCALE)

    def _duration(self) -> float:
        return max(self._samples[-1].received - self._samples[0].received, 0.5)

    def _report_frozen(self, speed: float) -> None:
        if all(finding.code != ODOMETRY_STANDS for finding in self._report.findings):
            reason = f"it sees the vehicle move at {speed:.1f} m/s while the odometry stands"
            self._report.warn(ODOMETRY_STANDS, f"{reason}: that is frozen, or the wheels are stuck")

    def _judge_without_motion(self) -> None:
        reason = "neither odometry nor its scans show the vehicle moving"
        self._report.cannot_show(reason, "doppler_field", "compensated", *BY_DOPPLER)
        if self._has_doppler():
            self._report.doppler_field = self._field_name(self._field)
            self._look_for_frozen_odometry(self._scans(self._geometry, self._field, self._scale))
        else:
            self._report_no_doppler("no motion shows which field it is; set doppler_field")
        if self._mount is None:
            corrections.report_unplaced(self._report)

    def _has_doppler(self) -> bool:
        return any(np.isfinite(field_values(cloud, self._field)).any() for cloud in self._clouds)

    def _report_no_doppler(self, cause: str) -> None:
        missing = f"no field '{self._field}'" if self._field else "no Doppler under a usual name"
        self._report.warn("no_doppler", f"its clouds have {missing}, and {cause}", fatal=True)

    def _look_for_frozen_odometry(self, scans: list[PlanarScan]) -> None:
        """Doppler shows it even where scans do not match, if a whole landscape seems to move."""
        if self._odometry is None:
            return
        standing = np.where(self._odometry.speeds() < STANDING / 2, 0j, np.nan)
        velocities = measure_velocities(scans, standing, 0.0, prior_std=30.0).velocities
        speeds = [
            abs(velocity)
            for scan, velocity in zip(scans, velocities, strict=True)
            if abs(velocity) > 2 * MOVING
            and (static := static_points(scan, velocity)).mean() > _MOSTLY
            and is_landscape(scan, static)
        ]
        if len(speeds) >= max(MIN_SCANS, _FROZEN_SHARE * len(scans)):
            self._report_frozen(float(np.median(speeds)))

    def _read_doppler(self, motion: Motion, *, trusted: bool) -> Reading | None:
        """How Doppler must be read. If no reading follows the motion, the report says why."""
        velocities = motion.of_radar(self._geometry.position)
        moving = np.flatnonzero(motion.speeds() > MOVING)
        clouds = [self._clouds[index] for index in moving]

        def trial(field: str) -> FieldTrial:
            return FieldTrial.of(clouds, velocities[moving], self._geometry, field)

        own = trial(self._field)
        names = dict.fromkeys(name for cloud in self._clouds for name in cloud.columns)
        others = (trial(name) for name in names if name != self._field_name(self._field))
        reading = find_reading(own, others, self._scale)
        at_rest = own.share_at_rest(self._scale) > _MOSTLY
        # Small values at rest and large ones in motion also fit a tiny unit, but they fit it badly.
        if reading and not (at_rest and reading.field == self._field and reading.score < _MOSTLY):
            self._report.doppler_field = self._field_name(reading.field)
            return reading
        if not self._has_doppler():
            self._report_no_doppler("none of their fields follows the motion")
            return None
        self._report.doppler_field = self._field_name(self._field)
        if not own.has_values:
            self._report.cannot_show("it sees too few points", "compensated", *BY_DOPPLER)
        elif not any(np.nan_to_num(field_values(c, self._field)).any() for c in self._clouds):
            reason = "its Doppler is always zero, so nothing that it sees moves"
            self._report.warn("doppler_zero", reason, fatal=True)
        elif not (at_rest or trusted):
            self._report.cannot_show("too few scans match", "compensated", *BY_DOPPLER)
        elif not at_rest:
            reason = f"its Doppler fits the motion from {motion.source} with no sign, unit or fold"
            self._report.warn("doppler_mismatch", reason, fatal=True)
        elif not self._given.compensated:
            reason = "static things have no Doppler, so the vehicle's motion is taken out of it"
            self._report.correct("doppler_compensated", reason, compensated=True)
        return None

    def _field_name(self, field: str) -> str:
        if field != USUAL_FIELD:
            return field
        fields = self._report.fields
        usual = next((name for name in DOPPLER_NAMES if name in fields), None)
        return usual or ("its velocity vector" if fields else "doppler_velocity")

    def _resolve_sign(self, reading: Reading, by_scans: ScanMotion | None) -> Reading:
        """Doppler cannot tell a reversed sign from half a turn of the mount, but the scans can."""
        reverse = replace(reading, scale=-reading.scale, turn=float(wrap(reading.turn + np.pi)))
        if by_scans:
            heading = by_scans.turn + np.pi * self._reverses(by_scans)
            return reading if abs(wrap(reading.turn - heading)) < np.pi / 2 else reverse
        reason = "no scans match, so a reversed sign cannot be told from half a turn of the mount"
        self._report.cannot_show(reason, "doppler_sign")
        given, other = (reverse, reading)
        if self._given.doppler_sign != "approaching":
            given, other = other, given
        return other if self._mount and abs(given.turn) > _UNSEEN_TURN else given

    def _reverses(self, by_scans: ScanMotion) -> bool:
        """Whether the odometry, if it is in use, went backwards while the scans matched."""
        if self._odometry is None or self._report.motion_from != ODOMETRY:
            return False
        forward = self._odometry.of_radar(0j).real[np.isfinite(by_scans.motion.speeds())]
        return bool(np.nansum(forward) < 0)

    def _scans(self, geometry: Geometry, field: str, scale: float) -> list[PlanarScan]:
        return [geometry.doppler_scan(cloud, field, scale) for cloud in self._clouds]

    def _measure(self, reading: Reading, motion: Motion) -> Measured | None:
        """Refine the reading in two rounds, of which the second starts from the first one's result."""
        geometry = self._geometry.turned(reading.turn)
        position = geometry.position if self._mount or self._given.position else None
        expected: Complex = motion.of_radar(geometry.position)
        scans = self._scans(geometry, reading.field, reading.scale)
        measured = measure_velocities(scans, expected, reading.period)
        mirrored = None
        if motion.source == ODOMETRY and position is not None:
            mirrored = is_mirrored(measured.velocities, expected)
        if mirrored:
            geometry = geometry.flipped().turned(-2 * geometry.mount.yaw)
            mirror_image = np.conj(measured.velocities)
            geometry = geometry.turned(float(np.angle(np.nansum(expected * np.conj(mirror_image)))))
            scans = self._scans(geometry, reading.field, reading.scale)
            measured = measure_velocities(scans, expected, reading.period)
        first = calibrate(measured, motion, position)
        if first is None:
            return None

        geometry = geometry.turned(first.turn.value)
        offset = first.offset.value if first.offset else None
        expected = first.ratio.value * motion.of_radar(first.position, offset)
        scans = self._scans(geometry, reading.field, reading.scale)
        period = measure_period(scans, expected, reading.period) if reading.period else None
        measured = measure_velocities(scans, expected, period.value if period else 0.0)
        calibration = calibrate(measured, motion, position)
        if calibration is None or calibration.ratio.std > SAME_SCALE * calibration.ratio.value:
            return None
        self._look_for_frozen_odometry(scans)
        mount = geometry.turned(calibration.turn.value).mount
        speed = float(np.nanmedian(np.abs(expected)))
        noise = measure_noise(measured)
        return Measured(reading, calibration, mount, mirrored, period, noise, motion.source, speed)

    def _judge_mount_by_scans(self, by_scans: ScanMotion | None, motion: Motion) -> None:
        if by_scans:
            turn = by_scans.turn + np.pi * self._reverses(by_scans)
            mount = self._geometry.turned(turn).mount
            speed = float(np.nanmedian(motion.speeds()))
            corrections.correct_mount_roughly(
                self._report, self._mount, mount, motion.source, speed
            )
        elif self._mount is None:
            corrections.report_unplaced(self._report)


def _median_ratio(numerators: Real, denominators: Real) -> float:
    """It is NaN if too few are known."""
    known = (numerators > 0) & (denominators > 0)
    if known.sum() < MIN_SCANS:
        return np.nan
    return float(np.median(numerators[known] / denominators[known]))
