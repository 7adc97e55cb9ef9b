"""RHS scans of single targets and of the paper's scene, shared by the tests and the benchmark."""

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.rhs.detector import RhsDetector
from nlos_perception.rhs.scan import MOUNTS
from nlos_perception.rhs.simulator.signal import RhsFrontEnd
from nlos_perception.slam.slam import MappingSettings, Slam

OBSTACLES = np.array([10 + 65j, 25 + 10j, 30 + 65j, 35 + 10j, 50 + 65j])


def point_trials(codebook, trials, snr_db=0.0, settings=None, seed=0):
    """A target anywhere in the sector at 10 to 60 m, from a radar that moves at up to 10 m/s.

    Each row: the strongest point's error in m (NaN if there is none), the count of other points,
    and its errors in range, azimuth and Doppler over the deviations that it reports.
    """
    rng, detector, rows = np.random.default_rng(seed), RhsDetector(codebook, settings), []
    for _ in range(trials):
        truth = rng.uniform(10, 60) * np.exp(1j * rng.uniform(-np.pi / 4, np.pi / 4))
        velocity = rng.uniform(0, 10) * np.exp(2j * np.pi * rng.random())
        amplitude = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random())
        cloud = detector.points(
            RhsFrontEnd(codebook, rng).scan(1, "r", [truth], [velocity], [amplitude])
        )
        if not len(cloud):
            rows.append([np.nan, 0, np.nan, np.nan, np.nan])
            continue
        best = cloud.snr.argmax()
        found, speed = (
            to_complex(cloud.positions[best]),
            (velocity * np.conj(truth)).real / abs(truth),
        )
        misses = [abs(found) - abs(truth), np.angle(found / truth), cloud.doppler[best] - speed]
        rows.append([abs(found - truth), len(cloud) - 1, *(misses / cloud.errors[best])])
    return np.array(rows)


def paper_pose(time):
    """Position, velocity and heading on the 50 m path between the obstacles."""
    phase = 2 * np.pi * time / 10
    velocity = 5 + 1j * (np.pi / 2) * np.sin(phase)
    return 5 + 5 * time + 1j * (37.5 + 2.5 * (1 - np.cos(phase))), velocity, np.angle(velocity)


def paper_clouds(codebook, seed):
    """Each radar's cloud and mount, for 50 cycles at 0 dB."""
    rng, detector = np.random.default_rng(seed), RhsDetector(codebook)
    radars = {frame: RhsFrontEnd(codebook, rng) for frame in MOUNTS}

    def seen(time, x, y, yaw):
        position, _, heading = paper_pose(time)
        return ((OBSTACLES - position) * np.exp(-1j * heading) - complex(x, y)) * np.exp(-1j * yaw)

    for time in 0.2 * np.arange(50):
        for frame, mount in MOUNTS.items():
            points = seen(time, *mount)
            velocities = (seen(time + 1e-3, *mount) - points) / 1e-3
            amplitudes = np.exp(2j * np.pi * rng.random(len(points)))
            yield (
                detector.points(
                    radars[frame].scan(1 + time, frame, points, velocities, amplitudes)
                ),
                mount,
            )


def paper_trial(seed, codebook, **settings):
    """RMS errors of the trajectory and of the map, and the count of landmarks in the map."""
    slam, misses = Slam(MappingSettings(initial_pose=(5, 37.5, 0), **settings)), []
    for cloud, mount in paper_clouds(codebook, seed):
        estimate = slam.add_cloud(cloud, Pose.planar(*mount))
        if cloud.frame == "rhs_right":
            misses.append(estimate.pose.translation - paper_pose(cloud.stamp - 1)[0])
    found = slam.map().points
    astray = np.abs(found - OBSTACLES[:, None]).min(axis=1, initial=np.inf)
    return np.sqrt(np.mean(np.abs(misses) ** 2)), np.sqrt(np.mean(astray**2)), len(found)
