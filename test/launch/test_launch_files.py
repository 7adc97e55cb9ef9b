"""Runs each launch test as ``colcon test`` does, wherever ROS's launch packages are installed."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

LAUNCH_TESTS = sorted(Path(__file__).parent.glob("*_launch.py"))


def test_every_launch_file_has_a_launch_test():
    launch_files = (Path(__file__).parents[2] / "launch").glob("*.launch.py")
    expected = sorted(path.name.replace(".launch", "_launch") for path in launch_files)
    assert [path.name for path in LAUNCH_TESTS] == expected


@pytest.mark.skipif(
    not (find_spec("launch_testing") and find_spec("launch_ros")),
    reason="ROS's launch packages are not installed",
)
@pytest.mark.parametrize("path", LAUNCH_TESTS, ids=lambda path: path.stem)
def test_under_launch_testing(path, tmp_path):
    command = [sys.executable, "-m", "launch_testing.launch_test", path]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
