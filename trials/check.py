"""Drives with a known mistake put into them, for the tests and the benchmark of `nlos check`."""

import csv
import json
from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import direction, wrap
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Odometry
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import writing_bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from trials import drives
from trials.commands import run_command
from trials.drives import EPOCH, Drive

VALID_STATES = (0, 4, 8, 9, 10, 11, 12, 15, 16, 17)  # of a point in nuScenes


def nuscenes_1077(data):
    """Scene 1077 of nuScenes, with the points that its radars call valid and unambiguous."""
    folder = data / "drives/nuscenes-1077"
    clouds = []
    mounts = {}
    for frame in ("front", "left", "right", "rear_left", "rear_right"):
        mount = np.loadtxt(folder / f"{frame}_calib_extrinsic.csv", delimiter=",", skiprows=1)
        mounts[frame] = Pose.from_quaternion(mount[:3], np.roll(mount[3:], -1))
        for scan, points in drives._scans(folder / f"{frame}.npz"):
            points = points[(points[:, 13] == 3) & np.isin(points[:, 14], VALID_STATES)]
            positions = points[:, :2] @ [1, 1j]
            velocities = points[:, 2:4] @ [1, 1j]
            doppler = (velocities * positions.conj()).real / np.maximum(np.abs(positions), 1e-9)
            clouds.append(drives._cloud(scan[0], frame, to_xyz(positions), doppler, points[:, 10]))
    truth = np.loadtxt(folder / "gt_pose.csv", delimiter=",", skiprows=1)
    times, x, y, _, qw, _, _, qz = truth[:, :8].T
    reference = np.column_stack([EPOCH + times, x, y, 2 * np.arctan2(qz, qw)])
    return Drive(drives._by_time(clouds), mounts, reference)


REAL_DRIVES = {
    "radarscenes-108": drives.radarscenes,
    "nuscenes-0061": drives.nuscenes,
    "nuscenes-1077": nuscenes_1077,
}


def simulated(seconds=8.0, mount=(3.7, 0.5, 0.4), speed=10.0, surge=3.0, weave=0.2, noise=0.05):
    """One radar among posts. The speed swings by ``surge`` (m/s), and the yaw rate by ``weave``."""
    rng = np.random.default_rng(0)
    step = 0.02  # s
    times = np.arange(-1.5, seconds + 1.5, step)
    speeds = speed + surge * np.sin(0.8 * times)
    yaw_rates = weave * np.sin(0.6 * times)
    yaws = (np.cumsum(yaw_rates) - yaw_rates / 2) * step
    velocities = speeds * np.exp(1j * yaws)
    path = (np.cumsum(velocities) - velocities / 2) * step
    posts = np.repeat(path[::50], 40)
    posts = posts + rng.uniform(-60, 60, len(posts)) + 1j * rng.uniform(-60, 60, len(posts))

    place, yaw = complex(*mount[:2]), mount[2]
    clouds = []
    for index in np.flatnonzero((times >= 0) & (times < seconds))[::5]:
        rays = ((posts - path[index]) * np.exp(-1j * yaws[index]) - place) * np.exp(-1j * yaw)
        seen = (np.abs(np.angle(rays)) < 1.05) & (np.abs(rays) < 50) & (rng.random(len(rays)) < 0.8)
        rays = rays[seen]
        own = (speeds[index] + 1j * yaw_rates[index] * place) * np.exp(-1j * yaw)
        doppler = rng.normal(-(own * np.conj(rays)).real / np.abs(rays), noise)
        doppler[::10] += rng.uniform(-6, 6, len(doppler[::10]))  # These move.
        ranges, azimuths = rng.normal(np.abs(rays), 0.1), rng.normal(np.angle(rays), 0.005)
        points = ranges[:, None] * direction(azimuths)
        strength = rng.uniform(5, 30, len(rays))
        clouds.append(drives._cloud(times[index], "front", points, doppler, strength))
    reference = np.column_stack([EPOCH + times, path.real, path.imag, yaws])
    return Drive(clouds, {"front": Pose.planar(*mount)}, reference)


def stretch(drive, start, end, frames=None):
    """The clouds between two times (s from the drive's start), and the path a little beyond them."""
    times = drive.reference[:, 0] - EPOCH
    reference = drive.reference[(start - 1.5 < times) & (times < end + 1.5)]
    wanted = frames or drive.mounts
    drive = drive.keeping(
        lambda cloud: start <= cloud.stamp - EPOCH < end and cloud.frame in wanted
    )
    return replace(drive, reference=reference)


def with_clouds(drive, change):
    return replace(drive, clouds=[change(cloud) for cloud in drive.clouds])


def with_doppler(drive, change):
    return with_clouds(drive, lambda cloud: replace(cloud, doppler=change(cloud.doppler)))


def with_positions(drive, change):
    return with_clouds(drive, lambda cloud: replace(cloud, positions=change(cloud.positions)))


def folded(drive, max_speed):
    return with_doppler(drive, lambda doppler: wrap(doppler, 2 * max_speed))


def misturned(drive, degrees):
    """The mounts are stated with this much too large a yaw."""
    turn = Pose.planar(0, 0, np.radians(degrees)).rotation
    mounts = {
        frame: Pose(pose.translation, turn @ pose.rotation) for frame, pose in drive.mounts.items()
    }
    return replace(drive, mounts=mounts)


def late(drive, seconds):
    return with_clouds(drive, lambda cloud: replace(cloud, stamp=cloud.stamp + seconds))


def write_bag(path, drive, odometry="tf", codec=CLOUD_CODEC, recorded=None):
    """``odometry`` is "tf", "topic" or None. ``recorded`` is a drive whose stamps are the true times."""
    true_clouds = (recorded or drive).clouds
    messages = [
        (true.stamp, f"radar/{cloud.frame}", codec, cloud)
        for true, cloud in zip(true_clouds, drive.clouds, strict=True)
    ]
    for stamp, x, y, yaw in drive.reference if odometry else ():
        pose = Pose.planar(x, y, yaw)
        if odometry == "tf":
            transform = Transform(stamp, "odom", "base_link", pose)
            messages.append((stamp, "tf", TRANSFORMS_CODEC, (transform,)))
        else:
            record = Odometry(stamp, "odom", "base_link", pose, np.eye(3), np.zeros(3), np.eye(3))
            messages.append((stamp, "wheels", ODOMETRY_CODEC, record))
    messages.sort(key=lambda message: message[0])
    mounts = tuple(Transform(0, "base_link", frame, pose) for frame, pose in drive.mounts.items())
    with writing_bag(path) as bag:
        if mounts:
            bag.write("tf_static", TRANSFORMS_CODEC, messages[0][0], mounts, latched=True)
        for time, topic, kind, record in messages:
            bag.write(topic, kind, time, record)
    return path


def check(bag, *options):
    """The JSON report."""
    return json.loads(run_command("check", bag, "--json", *options)[1])


def codes(radar):
    return {finding["code"] for finding in radar["findings"]}


def tracks(bag, folder, *options):
    """A replay's tracks as rows of time, id, x and y."""
    table = folder / "tracks.csv"
    table.unlink(missing_ok=True)
    run_command("replay", bag, "--out", folder / "replayed", "--csv", table, "--jobs", 1, *options)
    if not table.exists():
        return np.zeros((0, 4))
    with table.open() as file:
        rows = [[row[key] for key in ("time", "id", "x", "y")] for row in csv.DictReader(file)]
    return np.array(rows, float).reshape(-1, 4)


def share_found(wanted, found):
    """The share of the rows of ``wanted`` that have a row of ``found`` within 0.1 s and 2 m."""
    hits = [
        ((np.abs(found[:, 0] - time) < 0.1) & (np.hypot(*(found[:, 2:] - (x, y)).T) < 2)).any()
        for time, _, x, y in wanted
    ]
    return float(np.mean(hits)) if hits else np.nan


FOLD = 4.9  # m/s, the median of real TI configurations
# By name: the code that the check must give, and the change to the drive.
MISTAKES = {
    "sign": ("doppler_sign", lambda drive: with_doppler(drive, np.negative)),
    "km/h": ("doppler_unit", lambda drive: with_doppler(drive, lambda doppler: 3.6 * doppler)),
    "fold": ("doppler_folds", lambda drive: folded(drive, FOLD)),
    "2 degrees": ("mount_angle", lambda drive: misturned(drive, 2.0)),
    "100 ms late": ("time_offset", lambda drive: late(drive, 0.1)),
    "115 ms early": ("time_offset", lambda drive: late(drive, -0.115)),  # between grid steps
}
DOPPLER_FAULTS = {
    "doppler_sign", "doppler_unit", "doppler_folds", "doppler_compensated", "doppler_field",
    "doppler_zero", "doppler_mismatch", "position_unit", "upside_down",
}  # fmt: skip
