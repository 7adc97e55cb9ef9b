"""RHS scans of single targets and of the paper's scene, shared by the tests and the benchmark."""

from typing import NamedTuple

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.rhs.detector import RhsDetector
from nlos_perception.rhs.scan import MOUNTS
from nlos_perception.rhs.simulator.signal import RhsFrontEnd
from nlos_perception.slam.slam import MappingSettings, Slam

OBSTACLES = np.array([10 + 65j, 25 + 10j, 30 + 65j, 35 + 10j, 50 + 65j])  # m


class PointTrials(NamedTuple):
    """What the detector made of each trial. The errors are NaN where it found no point."""

    errors: np.ndarray  # (trial,) m, of the strongest point
    false_points: np.ndarray  # (trial,) the number of other points
    # (trial, 3) the errors of range, azimuth and Doppler, over the reported standard deviations
    normalised_errors: np.ndarray


def point_trials(codebook, trials, snr_db=0.0, settings=None, seed=0):
    """Detect one target anywhere in the sector at 10 to 60 m, at a relative speed up to 10 m/s."""
    rng = np.random.default_rng(seed)
    detector = RhsDetector(codebook, settings)
    errors = np.full(trials, np.nan)
    false_points = np.zeros(trials)
    normalised_errors = np.full((trials, 3), np.nan)
    for trial in range(trials):
        truth = rng.uniform(10, 60) * np.exp(1j * rng.uniform(-np.pi / 4, np.pi / 4))
        velocity = rng.uniform(0, 10) * np.exp(2j * np.pi * rng.random())
        amplitude = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random())
        scan = RhsFrontEnd(codebook, rng).scan(1, "r", [truth], [velocity], [amplitude])
        cloud = detector.points(scan)
        if not len(cloud):
            continue
        best = cloud.snr.argmax()
        found = to_complex(cloud.positions[best])
        true_doppler = (velocity * np.conj(truth)).real / abs(truth)
        range_error = abs(found) - abs(truth)
        azimuth_error = np.angle(found / truth)
        doppler_error = cloud.doppler[best] - true_doppler
        errors[trial] = abs(found - truth)
        false_points[trial] = len(cloud) - 1
        normalised_errors[trial] = [range_error, azimuth_error, doppler_error] / cloud.errors[best]
    return PointTrials(errors, false_points, normalised_errors)


def paper_pose(time):
    """The position and the heading on the 50 m path between the obstacles."""
    phase = 2 * np.pi * time / 10
    velocity = 5 + 1j * (np.pi / 2) * np.sin(phase)
    position = 5 + 5 * time + 1j * (37.5 + 2.5 * (1 - np.cos(phase)))
    return position, np.angle(velocity)


def _obstacles_in_radar_frame(time, mount):
    x, y, yaw = mount
    position, heading = paper_pose(time)
    on_vehicle_axes = (OBSTACLES - position) * np.exp(-1j * heading)
    return (on_vehicle_axes - complex(x, y)) * np.exp(-1j * yaw)


def paper_clouds(codebook, seed):
    """Each radar's cloud and mount, for 50 cycles at 0 dB."""
    rng = np.random.default_rng(seed)
    detector = RhsDetector(codebook)
    radars = {frame: RhsFrontEnd(codebook, rng) for frame in MOUNTS}
    for time in 0.2 * np.arange(50):
        for frame, mount in MOUNTS.items():
            points = _obstacles_in_radar_frame(time, mount)
            velocities = (_obstacles_in_radar_frame(time + 1e-3, mount) - points) / 1e-3
            amplitudes = np.exp(2j * np.pi * rng.random(len(points)))
            scan = radars[frame].scan(1 + time, frame, points, velocities, amplitudes)
            yield detector.points(scan), mount


def paper_trial(seed, codebook, **settings):
    """The RMS errors (m) of the trajectory and of the map, and the number of landmarks in the map."""
    slam = Slam(MappingSettings(initial_pose=(5, 37.5, 0), **settings))
    position_errors = []
    for cloud, mount in paper_clouds(codebook, seed):
        estimate = slam.add_cloud(cloud, Pose.planar(*mount))
        if cloud.frame == "rhs_right":  # The last radar of a cycle.
            true_position, _ = paper_pose(cloud.stamp - 1)
            position_errors.append(estimate.pose.translation - true_position)
    landmarks = slam.map().points
    map_errors = np.abs(landmarks - OBSTACLES[:, None]).min(axis=1, initial=np.inf)
    trajectory_rmse = np.sqrt(np.mean(np.abs(position_errors) ** 2))
    map_rmse = np.sqrt(np.mean(map_errors**2))
    return trajectory_rmse, map_rmse, len(landmarks)
