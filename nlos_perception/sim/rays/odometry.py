"""Dead reckoning from imperfect wheels and an imperfect gyro."""

import numpy as np

from nlos_perception.core.arrays import Real, wrap
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.sim.movers import WaypointPath
from nlos_perception.sim.rays.scenario import OdometryErrors


def dead_reckon(
    ego: WaypointPath, errors: OdometryErrors, times: Real, rng: np.random.Generator
) -> list[Pose]:
    """The pose that the vehicle believes at each of the ``times`` (s). The first is the true one."""
    poses = [ego.state(time)[0] for time in times]
    positions = to_complex([pose.translation for pose in poses])
    yaws = np.array([pose.yaw for pose in poses])
    intervals = np.diff(times)
    steps = np.diff(positions) * np.exp(-1j * yaws[:-1])  # On the vehicle's own axes.

    slip = rng.normal(0, errors.distance_noise * np.sqrt(intervals))
    measured_steps = steps * (1 + errors.scale) + np.where(steps != 0, slip, 0)
    drift_deg = rng.normal(
        errors.gyro_bias_deg * intervals, errors.yaw_noise_deg * np.sqrt(intervals)
    )
    measured_turns = wrap(np.diff(yaws)) + np.radians(drift_deg)

    headings = np.cumsum(np.r_[yaws[0], measured_turns])
    places = np.cumsum(np.r_[positions[0], measured_steps * np.exp(1j * headings[:-1])])
    return [Pose.planar(at.real, at.imag, yaw) for at, yaw in zip(places, headings, strict=True)]
