"""vehicle.launch.py under launch_testing. ``colcon test`` and ``./run test`` run this file."""

import runpy
import time
import unittest
from pathlib import Path

import launch
import launch_testing
import rclpy
from ament_index_python import get_package_share_directory
from diagnostic_msgs.msg import DiagnosticArray
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes

from nlos_perception.nodes.launch_arguments import LAUNCH_FILES

NODES = {
    "radar_driver",
    "rhs_radar",
    "slam",
    "surface_estimator",
    "wall_relay",
    "v2v_estimator",
    "mirror_imager",
    "tracker",
}


def generate_test_description():
    path = Path(get_package_share_directory("nlos_perception"), "launch", "vehicle.launch.py")
    arguments = {"namespace": "car"} | dict.fromkeys(("radar", "rhs", "v2v", "mirror"), "true")
    vehicle = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
    return launch.LaunchDescription([vehicle, ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_each_launch_file_declares_the_arguments_that_the_release_guard_checks(self):
        for name, arguments in LAUNCH_FILES.items():
            path = Path(get_package_share_directory("nlos_perception"), f"launch/{name}.launch.py")
            description = runpy.run_path(str(path))["generate_launch_description"]()
            assert [each.name for each in description.get_launch_arguments()] == list(arguments())

    def test_every_node_becomes_active_in_the_namespace(self):
        active, deadline = set(), time.monotonic() + 90

        def hear(report):
            nodes = (each for each in report.status if ": " not in each.name)  # Not their sources.
            active.update(each.name for each in nodes if each.message != "not active")

        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        node = rclpy.create_node("listener")
        node.create_subscription(DiagnosticArray, "/diagnostics", hear, 50)
        while len(active) < len(NODES) and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.1)
        assert active == {f"/car/{name}" for name in NODES}


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_an_interrupt_ends_every_node_cleanly(self, proc_info):
        assertExitCodes(proc_info)
