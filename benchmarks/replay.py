"""What a replay costs as its bag grows."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import common
import yaml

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


def _peak_memory(*words):
    """The most memory (MB) that one process of an ``nlos`` command held."""
    command = [sys.executable, "-m", "nlos_perception.cli", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return usage.ru_maxrss / 1024


def memory(_):
    """Peak resident memory of nlos replay on a simulated street, and on one ten times as long."""
    common.table("Drive (s)", "Bag (MB)", "Peak memory (MB)")
    for duration in (15, 150):
        with TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "street.yaml").write_text(yaml.safe_dump(_street(duration)))
            _peak_memory("simulate", folder / "street.yaml", "--bag", folder / "bag")
            size = sum(file.stat().st_size for file in (folder / "bag").iterdir()) / 2**20
            outputs = ("--out", folder / "out", "--csv", folder / "tracks.csv")
            peak = _peak_memory("replay", folder / "bag", *outputs, "--jobs", 1)
            common.row(duration, f"{size:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    common.run(__doc__, [memory], trials=1)
