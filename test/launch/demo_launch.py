"""Run with ``launch_test test/graph/test_demo_launch.py``, where ROS's launch packages exist."""

import tempfile
import unittest
from pathlib import Path

import pytest
from ament_index_python import get_package_share_directory

REASON = "ROS's launch packages are not installed"
launch = pytest.importorskip("launch.launch_description", reason=REASON)
launch_testing = pytest.importorskip("launch_testing", reason=REASON)

from launch.actions import IncludeLaunchDescription  # noqa: E402
from launch_testing.actions import ReadyToTest  # noqa: E402
from launch_testing.asserts import assertExitCodes  # noqa: E402

__test__ = False  # These classes need launch_test's fixtures, which plain pytest lacks.


def generate_test_description():
    out = tempfile.TemporaryDirectory()
    path = Path(get_package_share_directory("nlos_perception"), "launch", "demo.launch.py")
    demo = IncludeLaunchDescription(
        str(path),
        launch_arguments={"scenario": "blind_corner", "rviz": "false", "out": out.name}.items(),
    )
    return launch.LaunchDescription([demo, ReadyToTest()]), {"out": out}


class TestRunning(unittest.TestCase):
    def test_the_pedestrian_is_found(self, proc_output):
        proc_output.assertWaitFor("pedestrian: found in", timeout=120, stream="stdout")
        proc_output.assertWaitFor("false hidden targets: 0", timeout=5, stream="stdout")


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_exits_cleanly(self, proc_info, out):
        assertExitCodes(proc_info)
        assert Path(out.name, "scene.png").is_file()
