"""What a replay costs as its bag grows, and what recording and viewing it cost."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import common
import numpy as np
import yaml

from nlos_perception.core.labels import NOBODY, Kind, LabelledPoints
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Truth
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import writing_bag
from nlos_perception.runtime.topics import ANY_CLOUD, TF, TF_STATIC, TRUTH, TRUTH_POINTS
from trials import drives

SPEED = 8.0  # m/s
BLOCK = 40  # m from one house front to the next


def _street(duration):
    """A straight street of house fronts, with someone walking along it beside every other one."""
    length = SPEED * duration
    blocks = range(0, int(length) + BLOCK, BLOCK)
    walkers = [
        {
            "name": f"walker{x}",
            "kind": "pedestrian",
            "path": [[0, x, 4], [duration, x - 1.4 * duration, 4]],
        }
        for x in blocks[1::2]
    ]
    return {
        "duration": duration,
        "ego": {"path": [[0, 0, 0], [duration, length, 0]]},
        "street_radars": [{}],
        "walls": [{"start": [x, 7], "end": [x + 30, 7]} for x in blocks],
        "road_users": walkers,
    }


def _write_real_drive(path):
    """RadarScenes' sequence 108, with its reference path as odometry and its labels as the truth."""
    drive = drives.radarscenes(common.DATA)
    mounts = [Transform(0, "base_link", frame, pose) for frame, pose in drive.mounts.items()]
    with writing_bag(path) as bag:
        bag.write(TF_STATIC.name, TF.codec, drive.clouds[0].stamp, mounts, latched=True)
        for cloud in drive.clouds:
            stamp = cloud.stamp
            place, yaw = drive.true_poses(stamp)
            ego = Pose.planar(place.real, place.imag, yaw)
            positions = (ego @ drive.mounts[cloud.frame]).apply(cloud.positions)
            is_background = drive.labels[cloud.frame, stamp] == 11
            kinds = np.where(is_background, Kind.BACKGROUND, Kind.OTHER)
            ids = np.full(len(cloud), NOBODY)
            labels = LabelledPoints.direct(stamp, "odom", positions, ids, kinds)
            bag.write(TF.name, TF.codec, stamp, [Transform(stamp, "odom", "base_link", ego)])
            bag.write(f"{cloud.frame}/points", ANY_CLOUD.codec, stamp, cloud)
            bag.write(TRUTH.name, TRUTH.codec, stamp, Truth(stamp, "odom", ego, ()))
            bag.write(TRUTH_POINTS.name, TRUTH_POINTS.codec, stamp, labels)


def _start(*words):
    command = [sys.executable, "-m", "nlos_perception.cli", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def _cost(process):
    """The processor time (s) of an ``nlos`` command, and the most memory (MB) that it held."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _every_output(folder):
    tables = ("--csv", folder / "tracks.csv", "--events", folder / "events.csv")
    return "--out", folder / "out", *tables


def recording(_):
    """What it costs to record everything of the real drive of 153 s, and to load it for viewing."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        # A child's peak memory starts at its parent's, so the drive is never loaded in this process.
        common.in_parallel(_write_real_drive, [folder / "bag"])
        replay = ("replay", folder / "bag", "--jobs", 1)
        processes = [_start(*replay, "--out", ""), _start(*replay, *_every_output(folder))]
        core = max(os.sched_getaffinity(0))
        for process in processes:  # They take turns on one core, so other work slows them alike.
            os.sched_setaffinity(process.pid, {core})
        costs = dict(
            zip(
                ("Replay, nothing recorded", "Replay, everything recorded"),
                map(_cost, processes),
                strict=True,
            )
        )
        if find_spec("rerun"):
            costs["nlos view --save"] = _cost(
                _start("view", folder / "out", "--save", folder / "drive.rrd")
            )
        common.table("Command", "Processor time (s)", "Over the first", "Peak memory (MB)")
        bare, _ = costs["Replay, nothing recorded"]
        for command, (seconds, peak) in costs.items():
            common.row(command, f"{seconds:.1f}", f"{seconds / bare:.3f}", f"{peak:.0f}")


def memory(_):
    """Peak resident memory of nlos replay on a simulated street, and on one ten times as long."""
    common.table("Drive (s)", "Bag (MB)", "Peak memory (MB)")
    for duration in (15, 150):
        with TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "street.yaml").write_text(yaml.safe_dump(_street(duration)))
            _cost(_start("simulate", folder / "street.yaml", "--bag", folder / "bag"))
            size = sum(file.stat().st_size for file in (folder / "bag").iterdir()) / 2**20
            _, peak = _cost(_start("replay", folder / "bag", *_every_output(folder), "--jobs", 1))
            common.row(duration, f"{size:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    common.run(__doc__, [memory, recording], trials=1)
