"""Whether a radar's Doppler agrees with the vehicle's motion.

Most of what a radar sees is static. So if hardly any point has the Doppler of a static thing, while
points all over the scene agree on another velocity, then the radar or the odometry is set up wrongly.
Where there is no odometry, the change of the points' ranges takes its place.
"""

import cmath

import numpy as np

from nlos_perception.core.status import Fault
from nlos_perception.scene.consensus import (
    free_fit,
    is_landscape,
    landmarks,
    odometry_std,
    static_points,
)
from nlos_perception.scene.diagnosis import ODOMETRY_STANDS, diagnose, misturned
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.range_rate_check import RangeRateCheck

_MIN_POINTS = 5
_MANY_POINTS = 20
_OUTNUMBERED = 4  # Another velocity must have this many times as many landmarks to itself.
_HALF_LANE = 1.5  # m
_SIDEWAYS = 3.0  # m/s. A car's bumper is slower than this even in the tightest turn.
# A cumulative sum: a scan adds up to 1 if it contradicts the motion, and takes 1 if it confirms it.
_CONFIRMED = 3.0
_MAX_EVIDENCE = 6.0


class DopplerCheck:
    def __init__(self) -> None:
        self.fault: Fault | None = None  # It is set once enough scans agree on it.
        self.suspect = False  # The last scan that could tell contradicted the motion.
        self._evidence = 0.0
        self._range_rates = RangeRateCheck()

    def against_odometry(self, scan: PlanarScan, velocity: complex, mount_yaw: float) -> None:
        """``scan`` and the radar's ``velocity`` are on the vehicle's axes."""
        self.suspect = False
        if len(scan) < _MIN_POINTS:
            return
        static = static_points(scan, velocity)
        if static.mean() < 0.5:
            fit = free_fit(scan, velocity)
            in_own_lane = np.abs(scan.points.imag) < _HALF_LANE  # What is there is traffic.
            for_other = fit.static & ~static & ~in_own_lane
            for_odometry = landmarks(scan, static & ~fit.static)
            outnumbered = landmarks(scan, for_other) >= _OUTNUMBERED * for_odometry
            if outnumbered and fit.static.mean() > 0.4 and is_landscape(scan, for_other):
                fault = diagnose(fit.velocity, velocity, "the odometry", mount_yaw)
                self._contradict(
                    _with_zeros_named(fault, scan), min(landmarks(scan, for_other) / 8, 1.0)
                )
                return
            if static.mean() < 0.1 and landmarks(scan, ~static) >= _MANY_POINTS:
                self._contradict(_FITS_NOTHING, 0.3)
                return
        # At a standstill every wrong unit and sign gives the right Doppler too.
        telling = static & (np.abs(scan.doppler) > 6 * odometry_std(velocity))
        if self.fault is None or self.fault.code == ODOMETRY_STANDS:
            telling = static
        if telling.sum() >= max(3, 0.25 * len(scan)):
            self._confirm(1.0)

    def against_ranges(self, scan: PlanarScan, mount_yaw: float, *, rolls: bool) -> None:
        """``rolls`` says that the vehicle cannot move sideways."""
        self.suspect = False
        if len(scan) < _MIN_POINTS:
            return
        self._range_rates.update(scan)
        if hypothesis := self._range_rates.better_hypothesis():
            gain, removed = hypothesis
            # A vehicle at 10 m/s stands for any, since only the ratio of the two speeds matters.
            by_doppler, true = (0.0, removed) if removed else (10 / gain, 10.0)
            fault = diagnose(by_doppler, true, "the change of its ranges", mount_yaw)
            self._contradict(_with_zeros_named(fault, scan), 1.0)
        elif rolls and (angle := _sideways_angle(scan)):
            self._contradict(misturned(angle, mount_yaw), 0.5)
        elif self.fault is None or self._range_rates.confirms():
            self._confirm(1.0)

    def _contradict(self, fault: Fault, weight: float) -> None:
        self.suspect = True
        self._evidence = min(self._evidence + weight, _MAX_EVIDENCE)
        vaguer = self.fault is not None and fault is _FITS_NOTHING
        if self._evidence >= _CONFIRMED and not vaguer:
            self.fault = fault

    def _confirm(self, weight: float) -> None:
        self._evidence = max(self._evidence - weight, 0.0)
        if not self._evidence:
            self.fault = None


def _sideways_angle(scan: PlanarScan) -> float:
    """The direction of travel by Doppler, if that is sideways; otherwise 0."""
    fit = free_fit(scan, 0j)
    sideways = abs(fit.velocity.imag) > max(_SIDEWAYS, 2 * abs(fit.velocity.real))
    if sideways and fit.static.mean() > 0.6 and is_landscape(scan, fit.static):
        return cmath.phase(fit.velocity)
    return 0.0


def _with_zeros_named(fault: Fault, scan: PlanarScan) -> Fault:
    return fault if scan.doppler.any() else _ALL_ZERO


_ALL_ZERO = Fault(
    "doppler_zero",
    "every Doppler is zero although the vehicle moves: the driver does not fill that field; set "
    "doppler_field for this radar",
)
_FITS_NOTHING = Fault(
    "doppler_mismatch",
    "its Doppler fits no motion of the vehicle: check doppler_field, the unit, and whether Doppler "
    "folds (max_speed)",
)
