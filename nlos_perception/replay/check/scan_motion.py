"""The vehicle's motion from how the points move. It needs neither Doppler nor odometry."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, wrap
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.replay.check.geometry import Geometry
from nlos_perception.replay.check.motion import MOVING, SCAN_MATCHING, Motion
from nlos_perception.replay.check.sampling import Sample
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.scan_matching import match_scans

_TRIAL_PAIRS = 24  # with which each heading is tried
_PAIRS = 120
MIN_MATCHES = 5
_FIRM_SHARE = 0.25  # of the pairs. Beside guard rails, up to a tenth match by chance.
_MIN_POINTS = 6
_INTERVALS = (0.15, 1.5)  # s between two scans that can be matched
_OTHER_SPEED = 3  # steps of speed away from the best, where a match is another one
_QUARTER_TURNS = np.radians([0, 90, -90, 180])
_ALL_TURNS = np.radians(np.arange(0, 360, 10))  # A match survives an error of five degrees.
_PAIRING_DISTANCES = (1.0, 0.7, 0.5, 0.5)  # m, in each round of the iterative closest point


@dataclass(frozen=True, eq=False)
class ScanMotion:
    motion: Motion
    turn: float  # rad. With this added to the mount's yaw, the vehicle moves forward.
    firm: bool  # Too many pairs match for chance, so it may contradict odometry or Doppler.


def motion_from_scans(samples: Sequence[Sample], geometry: Geometry) -> ScanMotion | None:
    """It is None if the vehicle stands, or if too few scans match."""
    indices = np.flatnonzero([_can_match(sample) for sample in samples])
    trials = [samples[index] for index in evenly(indices, _TRIAL_PAIRS)]
    for turns in (_QUARTER_TURNS, _ALL_TURNS):
        support = np.array([_support(trials, geometry.turned(turn)) for turn in turns])
        if support.max() > 0:
            found = _follow(samples, evenly(indices, _PAIRS), geometry, turns[support.argmax()])
            if found:
                return found
    return None


def evenly(indices: Integer, count: int) -> Integer:
    """At most ``count`` of the indices, spread over them all."""
    places = np.linspace(0, len(indices) - 1, min(count, len(indices)))
    return np.asarray(indices[places.astype(int)])


def _can_match(sample: Sample) -> bool:
    interval = sample.later.stamp - sample.earlier.stamp
    enough = min(len(sample.earlier), len(sample.later)) >= _MIN_POINTS
    return enough and _INTERVALS[0] < interval < _INTERVALS[1]


def _support(samples: Sequence[Sample], geometry: Geometry) -> float:
    pairs = [(geometry.scan(each.earlier), geometry.scan(each.later)) for each in samples]
    return sum(_clear_match(*pair)[1] for pair in pairs)


def _clear_match(earlier: PlanarScan, later: PlanarScan) -> tuple[Pose2D | None, float]:
    """The vehicle's step, and by how many points it beats any other speed, beyond chance."""
    if min(len(earlier), len(later)) < _MIN_POINTS:
        return None, 0.0
    match = match_scans(earlier, later)
    best = match.counts.argmax()
    rival = match.counts[np.abs(np.arange(len(match.counts)) - best) > _OTHER_SPEED].max()
    # A guard rail, or traffic alongside, looks the same in every scan, as if the vehicle stood.
    rival = max(rival, match.counts[np.abs(match.speeds).argmin()])
    margin = float(match.counts[best] - rival - np.sqrt(rival))
    speed = match.speeds[best]
    if margin <= 0 or speed < MOVING or match.counts[best] < _MIN_POINTS:
        return None, 0.0
    return _first_step(earlier, later, speed), margin


def _first_step(earlier: PlanarScan, later: PlanarScan, speed: float) -> Pose2D:
    """The step at this speed, with the turn that most pairs of points at equal ranges agree on."""
    interval = later.stamp - earlier.stamp
    half_step = speed * interval / 2
    before = earlier.points - half_step
    after = later.points[:, None] + half_step
    alike = np.abs(np.abs(before) - np.abs(after)) < _PAIRING_DISTANCES[-1]
    turns = np.angle(before * np.conj(after))[alike]
    turns = np.sort(np.r_[0.0, turns[np.abs(turns) < 0.6 * interval]])  # A car turns no faster.
    agreeing = np.searchsorted(turns, turns + 0.01) - np.searchsorted(turns, turns - 0.01)
    turn = float(turns[agreeing.argmax()])
    return Pose2D(np.exp(1j * turn), 2 * half_step * np.exp(0.5j * turn))


def _refined(earlier: PlanarScan, later: PlanarScan, step: Pose2D) -> Pose2D | None:
    """The iterative closest point."""
    for limit in _PAIRING_DISTANCES:
        distances = np.abs(step(later.points)[:, None] - earlier.points)
        paired = distances.min(axis=1) < limit
        if paired.sum() < _MIN_POINTS:
            return None
        partners = distances.argmin(axis=1)[paired]
        step = Pose2D.fit(later.points[paired], earlier.points[partners])
    return step


def _follow(
    samples: Sequence[Sample], indices: Integer, geometry: Geometry, turn: float
) -> ScanMotion | None:
    velocities: Complex = np.full(len(samples), np.nan, complex)
    yaw_rates: Real = np.full(len(samples), np.nan)
    turned = geometry.turned(turn)
    for index in indices:
        earlier, later = turned.scan(samples[index].earlier), turned.scan(samples[index].later)
        step, _ = _clear_match(earlier, later)
        if step and (step := _refined(earlier, later, step)):
            x, y, yaw = step.values
            interval = later.stamp - earlier.stamp
            velocities[index] = complex(x, y) * np.exp(-0.5j * yaw) / interval
            yaw_rates[index] = yaw / interval
    matched = velocities[np.isfinite(velocities)]
    if len(matched) < max(MIN_MATCHES, len(indices) / 20):
        return None
    # The vehicle's origin rolls straight ahead, so any slip is an error of the mount.
    slip = float(np.median(np.angle(matched)))
    speeds = np.abs(velocities).astype(complex)
    motion = Motion(SCAN_MATCHING, np.zeros(1), speeds[:, None], yaw_rates[:, None])
    return ScanMotion(motion, float(wrap(turn - slip)), len(matched) > _FIRM_SHARE * len(indices))
