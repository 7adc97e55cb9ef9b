"""demo.launch.py under launch_testing. ``colcon test`` and ``./run test`` run this file."""

import tempfile
import unittest
from pathlib import Path

import launch
import launch_testing
from ament_index_python import get_package_share_directory
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes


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
