"""The real drives as clouds, and the measures of a trajectory. Shared by tests and benchmarks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.io import loadmat

from nlos_perception.core.arrays import direction
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import writing_bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.slam.slam import MappingSettings, Slam

EPOCH = 100.0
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
        return replace(self, clouds=[cloud for cloud in self.clouds if wanted(cloud)])

    def true_poses(self, stamps):
        """Positions as complex numbers, and yaws."""
        times, x, y, yaw = self.reference.T
        return np.interp(stamps, times, x + 1j * y), np.interp(stamps, times, np.unwrap(yaw))


def _scans(path):
    with np.load(path) as file:
        points, offsets, scans = file["points"].astype(float), file["offsets"], file["scans"]
    return zip(scans, np.split(points, offsets[1:-1]), strict=True)


def _cloud(time, frame, positions, doppler, strength):
    return RadarCloud(
        EPOCH + time, frame, positions, doppler, strength, np.zeros(len(doppler), bool)
    )


def _by_time(clouds):
    return sorted(clouds, key=lambda cloud: cloud.stamp)


def radarscenes(data):
    clouds, reference, labels = [], [], {}
    for frame in RADARSCENES_MOUNTS:
        for scan, points in _scans(data / f"drives/radarscenes-108/{frame}.npz"):
            positions = points[:, :1] * direction(points[:, 1])
            clouds.append(_cloud(scan[0], frame, positions, points[:, 2], points[:, 3]))
            labels[frame, clouds[-1].stamp] = points[:, 5]
            reference.append([EPOCH + scan[1], *scan[2:5]])
    reference = np.array(reference)
    mounts = {frame: Pose.planar(*mount) for frame, mount in RADARSCENES_MOUNTS.items()}
    return Drive(
        _by_time(clouds),
        mounts,
        reference[np.unique(reference[:, 0], return_index=True)[1]],
        labels,
    )


def nuscenes(data):
    folder, clouds, mounts = data / "drives/nuscenes-0061", [], {}
    for frame in ("front", "left", "right", "rear_left", "rear_right"):
        mount = np.loadtxt(folder / f"{frame}_calib_extrinsic.csv", delimiter=",", skiprows=1)
        mounts[frame] = Pose.from_quaternion(mount[:3], np.roll(mount[3:], -1))
        for scan, points in _scans(folder / f"{frame}.npz"):
            place, speed = points[:, :2] @ [1, 1j], points[:, 2:4] @ [1, 1j]
            doppler = (speed * place.conj()).real / np.maximum(np.abs(place), 1e-9)
            clouds.append(_cloud(scan[0], frame, to_xyz(place), doppler, points[:, 10]))
    truth = np.loadtxt(folder / "gt_pose.csv", delimiter=",", skiprows=1)
    yaws = 2 * np.arctan2(truth[:, 7], truth[:, 4])
    return Drive(
        _by_time(clouds), mounts, np.column_stack([EPOCH + truth[:, 0], truth[:, 1:3], yaws])
    )


def victoria_park(data):
    """A laser's trees and the wheels. The reference is GPS, whose antenna is by the laser."""
    folder = data / "drives/victoria-park"
    log, gps = (
        loadmat(folder / name) for name in ("VictoriaParkSinSincronizar.mat", "aa3_gpsx.mat")
    )
    clouds = [
        RadarCloud.of_positions(
            EPOCH + time,
            "laser",
            trees[0][:, None] * direction(trees[1] - np.pi / 2) if trees.size else np.zeros((0, 3)),
        )
        for time, trees in zip(log["TLsr"][0], log["zt"][0], strict=True)
    ]
    wheelbase, encoder = 2.83, 0.76  # The encoder is on the left rear wheel.
    curvature = np.tan(log["u"][1]) / wheelbase
    speed = log["u"][0] / (1 - curvature * encoder)
    wheels = np.column_stack([EPOCH + log["time"][0], speed, speed * curvature])
    # From 40 Hz to 10.
    wheels = tuple(wheels[: len(wheels) // 4 * 4].reshape(-1, 4, 3).mean(axis=1))
    reference = np.column_stack(
        [EPOCH + gps["timeGps"] / 1e3, gps["Lo_m"], gps["La_m"], 0 * gps["La_m"]]
    )
    return Drive(clouds, {"laser": Pose.planar(wheelbase + 0.95, 0.5, 0)}, reference, wheels=wheels)


def drift(drive, path):
    """KITTI's measure in per cent, of a path (pose, 4): time, x, y, yaw."""
    true, true_yaw = drive.true_poses(path[:, 0])
    found, driven = path[:, 1] + 1j * path[:, 2], np.r_[0, np.abs(np.diff(true)).cumsum()]
    errors = []
    for span in range(100, 900, 100):
        first = np.flatnonzero(driven < driven[-1] - span)[::10]
        last = np.searchsorted(driven, driven[first] + span)
        ours = (found[last] - found[first]) * np.exp(-1j * path[first, 3])
        errors.extend(
            np.abs(ours - (true[last] - true[first]) * np.exp(-1j * true_yaw[first])) / span
        )
    return 100 * np.mean(errors)


def end_error(drive, path):
    true, true_yaw = drive.true_poses(path[[0, -1], 0])
    ours = (path[-1, 1:3] - path[0, 1:3]) @ [1, 1j] * np.exp(-1j * path[0, 3])
    return abs(ours - (true[1] - true[0]) * np.exp(-1j * true_yaw[0]))


def at_fixes(drive, path):
    """Victoria Park's GPS fixes, and where the path has the laser at each."""
    times, x, y, _ = drive.reference[
        (path[0, 0] <= drive.reference[:, 0]) & (drive.reference[:, 0] <= path[-1, 0])
    ].T
    laser = path[:, 1] + 1j * path[:, 2] + np.exp(1j * path[:, 3]) * (3.78 + 0.5j)
    return times, x + 1j * y, np.interp(times, path[:, 0], laser)


def aligned_error(drive, path):
    """RMS distance from every GPS fix, after the best rigid alignment."""
    _, fixes, found = at_fixes(drive, path)
    return np.sqrt(np.mean(np.abs(Pose2D.fit(found, fixes)(found) - fixes) ** 2))


def follow(drive, **settings):
    """The SLAM after the whole drive, and the path (scan, 4) as it was estimated at the time."""
    slam, wheels, online = (
        Slam(MappingSettings(**settings), keep_path=True),
        list(drive.wheels[::-1]),
        [],
    )
    for cloud in drive.clouds:
        while wheels and wheels[-1][0] <= cloud.stamp:
            stamp, speed, yaw_rate = wheels.pop()
            slam.add_wheels(stamp, np.array([speed, 0, yaw_rate]))
        if pose := slam.add_cloud(cloud, drive.mounts[cloud.frame]).pose:
            online.append([cloud.stamp, *pose.values])
    return slam, np.array(online)


def simulated(metres, rng, speed=15.0, rate=13.0):
    """A winding road lined with posts: each cloud with its mount, and the true place and heading."""
    along = np.arange(0, metres + 100, speed / rate)
    yaws = 0.4 * np.sin(along / 150)
    places = np.r_[0, np.cumsum(np.exp(0.5j * (yaws[1:] + yaws[:-1]))) * speed / rate]
    sides = rng.choice([-1, 1], (len(along), 2)) * rng.uniform(4, 25, (len(along), 2))
    posts = places[:, None] + np.exp(1j * yaws)[:, None] * (rng.random(sides.shape) + 1j * sides)
    mount = Pose.planar(3.7, 0, 0)
    for index in np.flatnonzero(along < metres):
        near = posts[index : index + round(80 * rate / speed)].ravel()
        rays = (near - places[index]) * np.exp(-1j * yaws[index]) - 3.7
        rays = rays[(np.abs(np.angle(rays)) < 1.05) & (rng.random(len(rays)) < 0.7)]
        velocity = speed * (1 + 3.7j * 0.4 / 150 * np.cos(along[index] / 150))
        doppler = rng.normal(-(velocity * np.conj(rays)).real / np.abs(rays), 0.05)
        seen = rng.normal(np.abs(rays), 0.1)[:, None] * direction(rng.normal(np.angle(rays), 0.007))
        yield (
            _cloud(index / rate, "front", seen, doppler, 0 * doppler),
            mount,
            places[index],
            yaws[index],
        )


def write_bag(path, drive, topic="sensing/{frame}/objects", codec=CLOUD_CODEC):
    """As a vehicle would record it: a topic for each radar, and their mounts."""
    with writing_bag(path) as bag:
        mounts = tuple(
            Transform(0, "base_link", frame, pose) for frame, pose in drive.mounts.items()
        )
        bag.write("tf_static", TRANSFORMS_CODEC, drive.clouds[0].stamp, mounts, latched=True)
        for cloud in drive.clouds:
            bag.write(topic.format(frame=cloud.frame), codec, cloud.stamp, cloud)
    return path


def simulated_drive(metres, seed=0):
    clouds, mounts, places, yaws = zip(*simulated(metres, np.random.default_rng(seed)), strict=True)
    reference = np.column_stack(
        [[cloud.stamp for cloud in clouds], np.real(places), np.imag(places), yaws]
    )
    return Drive(list(clouds), {"front": mounts[0]}, reference)
