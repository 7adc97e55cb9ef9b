"""replay.launch.py under launch_testing. ``colcon test`` and ``./run test`` run this file."""

import tempfile
import unittest
from pathlib import Path

import launch
import launch_testing
from ament_index_python import get_package_share_directory
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes

from nlos_perception.cli import main


def generate_test_description():
    out = tempfile.TemporaryDirectory()
    assert main(["simulate", "corner_cyclist", "--bag", f"{out.name}/bag"]) == 0
    path = Path(get_package_share_directory("nlos_perception"), "launch", "replay.launch.py")
    arguments = {"bag": f"{out.name}/bag", "csv": f"{out.name}/tracks.csv", "rviz": "false"}
    replay = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
    return launch.LaunchDescription([replay, ReadyToTest()]), {"out": out}


class TestRunning(unittest.TestCase):
    def test_the_cyclist_is_tracked_while_hidden(self, proc_output):
        proc_output.assertWaitFor("s before it came into view", timeout=120, stream="stdout")


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_exits_cleanly(self, proc_info, out):
        assertExitCodes(proc_info)
        assert ",cyclist," in Path(out.name, "tracks.csv").read_text()
