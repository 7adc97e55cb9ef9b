"""Real and simulated drives, and measures of a trajectory's error, for tests and benchmarks.

A path is an array (pose, 4) of time, x, y and yaw.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.io import loadmat

from nlos_perception.core.arrays import direction
from nlos_perception.core.plane import to_xy, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import Transform
from nlos_perception.evaluation.path_error import path_error
from nlos_perception.io.bags import writing_bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.slam.slam import MappingSettings, Slam

EPOCH = 100.0  # s, the stamp at which every drive starts
# x (m), y (m) and yaw (rad) on the vehicle
RADARSCENES_MOUNTS = {
    "radar1": (3.663, -0.873, -1.48418552),
    "radar2": (3.86, -0.70, -0.436185662),
    "radar3": (3.86, 0.70, 0.436),
    "radar4": (3.663, 0.873, 1.484),
}


@dataclass(frozen=True)
class Drive:
    clouds: list  # In order of time.
    mounts: dict
    reference: np.ndarray  # (pose, 4): time, x, y, yaw
    labels: dict | None = None  # RadarScenes' own, by (frame, stamp); 11 is background.
    wheels: tuple = ()  # (stamp, speed, yaw rate)

    def keeping(self, wanted):
        """The drive with only the clouds for which ``wanted`` is true."""
        return replace(self, clouds=[cloud for cloud in self.clouds if wanted(cloud)])

    def true_poses(self, stamps):
        """Positions as complex numbers, and yaws."""
        times, x, y, yaw = self.reference.T
        return np.interp(stamps, times, x + 1j * y), np.interp(stamps, times, np.unwrap(yaw))


def _scans(path):
    """Each scan's row of metadata, which begins with its time, and its table of points."""
    with np.load(path) as file:
        points = file["points"].astype(float)
        offsets = file["offsets"]
        scans = file["scans"]
    return zip(scans, np.split(points, offsets[1:-1]), strict=True)


def _cloud(time, frame, positions, doppler, strength):
    return RadarCloud(
        EPOCH + time, frame, positions, doppler, strength, np.zeros(len(doppler), bool)
    )


def _by_time(clouds):
    return sorted(clouds, key=lambda cloud: cloud.stamp)


def radarscenes(data):
    """Sequence 108 of RadarScenes: four radars, with a label for every point."""
    clouds = []
    reference = []
    labels = {}
    for frame in RADARSCENES_MOUNTS:
        for scan, points in _scans(data / f"drives/radarscenes-108/{frame}.npz"):
            time, pose_time, x, y, yaw = scan[:5]
            ranges, azimuths, doppler, strength = points[:, :4].T
            cloud = _cloud(time, frame, ranges[:, None] * direction(azimuths), doppler, strength)
            clouds.append(cloud)
            labels[frame, cloud.stamp] = points[:, 5]
            reference.append([EPOCH + pose_time, x, y, yaw])
    reference = np.array(reference)
    _, one_for_each_time = np.unique(reference[:, 0], return_index=True)
    mounts = {frame: Pose.planar(*mount) for frame, mount in RADARSCENES_MOUNTS.items()}
    return Drive(_by_time(clouds), mounts, reference[one_for_each_time], labels)


def nuscenes(data, scene="0061"):
    """A scene of nuScenes: five radars with few points each."""
    folder = data / f"drives/nuscenes-{scene}"
    clouds = []
    mounts = {}
    for frame in ("front", "left", "right", "rear_left", "rear_right"):
        mount = np.loadtxt(folder / f"{frame}_calib_extrinsic.csv", delimiter=",", skiprows=1)
        quaternion = np.roll(mount[3:], -1)  # The file has w first.
        mounts[frame] = Pose.from_quaternion(mount[:3], quaternion)
        for scan, points in _scans(folder / f"{frame}.npz"):
            positions = points[:, :2] @ [1, 1j]
            velocities = points[:, 2:4] @ [1, 1j]
            strength = points[:, 10]
            doppler = (velocities * positions.conj()).real / np.maximum(np.abs(positions), 1e-9)
            clouds.append(_cloud(scan[0], frame, to_xyz(positions), doppler, strength))
    truth = np.loadtxt(folder / "gt_pose.csv", delimiter=",", skiprows=1)
    times, x, y, _, qw, _, _, qz = truth[:, :8].T
    reference = np.column_stack([EPOCH + times, x, y, 2 * np.arctan2(qz, qw)])
    return Drive(_by_time(clouds), mounts, reference)


def victoria_park(data):
    """Trees seen by a laser, and wheel odometry. The reference is GPS, with its antenna by the laser."""
    folder = data / "drives/victoria-park"
    log = loadmat(folder / "VictoriaParkSinSincronizar.mat")
    gps = loadmat(folder / "aa3_gpsx.mat")
    clouds = []
    for time, trees in zip(log["TLsr"][0], log["zt"][0], strict=True):
        positions = np.zeros((0, 3))
        if trees.size:
            ranges, bearings = trees[:2]
            positions = ranges[:, None] * direction(bearings - np.pi / 2)
        clouds.append(RadarCloud.of_positions(EPOCH + time, "laser", positions))

    wheelbase = 2.83  # m
    encoder_offset = 0.76  # m. The encoder is on the left rear wheel.
    encoder_speed, steering_angle = log["u"][:2]
    curvature = np.tan(steering_angle) / wheelbase
    speed = encoder_speed / (1 - curvature * encoder_offset)
    wheels = np.column_stack([EPOCH + log["time"][0], speed, speed * curvature])
    # Averaging groups of four takes the rate from 40 Hz to 10 Hz.
    groups = wheels[: len(wheels) // 4 * 4].reshape(-1, 4, 3)

    no_yaw = 0 * gps["La_m"]
    reference = np.column_stack([EPOCH + gps["timeGps"] / 1e3, gps["Lo_m"], gps["La_m"], no_yaw])
    mounts = {"laser": Pose.planar(wheelbase + 0.95, 0.5, 0)}
    return Drive(clouds, mounts, reference, wheels=tuple(groups.mean(axis=1)))


def _error_of(drive, path):
    true_positions, true_yaws = drive.true_poses(path[:, 0])
    return path_error(path[:, 1:], np.column_stack([to_xy(true_positions), true_yaws]))


def drift(drive, path):
    """KITTI's measure, in per cent."""
    return _error_of(drive, path).drift


def end_error(drive, path):
    """The error (m) of the path's last position, when its first pose is aligned with the truth."""
    return _error_of(drive, path).final


def at_fixes(drive, path):
    """The times and positions of Victoria Park's GPS fixes, and where the path has the laser then."""
    times, x, y, yaws = path.T
    laser = x + 1j * y + np.exp(1j * yaws) * (3.78 + 0.5j)
    fix_times, fix_x, fix_y, _ = drive.reference.T
    fixes = fix_x + 1j * fix_y
    during = (times[0] <= fix_times) & (fix_times <= times[-1])
    return fix_times[during], fixes[during], np.interp(fix_times[during], times, laser)


def aligned_error(drive, path):
    """The RMS distance (m) from the GPS fixes, after the best rigid alignment."""
    _, fixes, estimated = at_fixes(drive, path)
    alignment = Pose2D.fit(estimated, fixes)
    return np.sqrt(np.mean(np.abs(alignment(estimated) - fixes) ** 2))


def follow(drive, **settings):
    """The SLAM after the whole drive, and the path as it was estimated at the time."""
    slam = Slam(MappingSettings(**settings), keep_path=True)
    wheels = deque(drive.wheels)
    online_path = []
    for cloud in drive.clouds:
        while wheels and wheels[0][0] <= cloud.stamp:
            stamp, speed, yaw_rate = wheels.popleft()
            slam.add_wheels(stamp, np.array([speed, 0, yaw_rate]))
        estimate = slam.add_cloud(cloud, drive.mounts[cloud.frame])
        if estimate.pose:
            online_path.append([cloud.stamp, *estimate.pose.values])
    return slam, np.array(online_path)


def simulated(metres, rng, speed=15.0, rate=13.0):
    """A winding road lined with posts. Yields each cloud, its mount, and the true position and yaw."""
    max_yaw = 0.4  # rad
    bend_length = 150  # m for one radian of the road's sine wave
    radar_x = 3.7  # m
    distances = np.arange(0, metres + 100, speed / rate)
    yaws = max_yaw * np.sin(distances / bend_length)
    mean_headings = np.exp(0.5j * (yaws[1:] + yaws[:-1]))
    positions = np.r_[0, np.cumsum(mean_headings) * speed / rate]

    # Two posts stand beside the road for each scan.
    shape = (len(distances), 2)
    lateral = rng.choice([-1, 1], shape) * rng.uniform(4, 25, shape)
    posts = positions[:, None] + np.exp(1j * yaws)[:, None] * (rng.random(shape) + 1j * lateral)

    mount = Pose.planar(radar_x, 0, 0)
    scans_in_80_m = round(80 * rate / speed)
    for index in np.flatnonzero(distances < metres):
        ahead = posts[index : index + scans_in_80_m].ravel()
        rays = (ahead - positions[index]) * np.exp(-1j * yaws[index]) - radar_x
        in_view = np.abs(np.angle(rays)) < 1.05
        detected = rng.random(len(rays)) < 0.7
        rays = rays[in_view & detected]

        swing = radar_x * max_yaw / bend_length * np.cos(distances[index] / bend_length)
        radar_velocity = speed * (1 + 1j * swing)
        doppler = rng.normal(-(radar_velocity * np.conj(rays)).real / np.abs(rays), 0.05)
        ranges = rng.normal(np.abs(rays), 0.1)
        azimuths = rng.normal(np.angle(rays), 0.007)
        points = ranges[:, None] * direction(azimuths)
        cloud = _cloud(index / rate, "front", points, doppler, strength=0 * doppler)
        yield cloud, mount, positions[index], yaws[index]


def write_bag(path, drive, topic="sensing/{frame}/objects", codec=CLOUD_CODEC):
    """Write the drive as a vehicle would record it: a topic for each radar, and their mounts."""
    with writing_bag(path) as bag:
        mounts = tuple(
            Transform(0, "base_link", frame, pose) for frame, pose in drive.mounts.items()
        )
        bag.write("tf_static", TRANSFORMS_CODEC, drive.clouds[0].stamp, mounts, latched=True)
        for cloud in drive.clouds:
            bag.write(topic.format(frame=cloud.frame), codec, cloud.stamp, cloud)
    return path


def simulated_drive(metres, seed=0):
    clouds = []
    mounts = {}
    reference = []
    for cloud, mount, position, yaw in simulated(metres, np.random.default_rng(seed)):
        clouds.append(cloud)
        mounts[cloud.frame] = mount
        reference.append([cloud.stamp, position.real, position.imag, yaw])
    return Drive(clouds, mounts, np.array(reference))
