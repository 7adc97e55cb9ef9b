"""The demo's nodes, and RViz unless rviz:=false. Without RViz it ends when the scene does."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from nlos_perception.sim.scenario import DEFAULT_SCENARIO
from nlos_perception.stages.graph import demo_roles, lockstep_parameters

PACKAGE = "nlos_perception"


def start_nodes(context):
    scenario, out = (LaunchConfiguration(name).perform(context) for name in ("scenario", "out"))
    watched = IfCondition(LaunchConfiguration("rviz")).evaluate(context)
    nodes = [
        Node(
            package=PACKAGE,
            executable=name,
            parameters=[parameters],
            output="screen",
            on_exit=None if watched else Shutdown(),
        )
        for name, parameters in lockstep_parameters(demo_roles(scenario, out)).items()
    ]
    if watched:
        view = Path(get_package_share_directory(PACKAGE), "config", "demo.rviz")
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(view)],
                parameters=[{"use_sim_time": True}],
                on_exit=Shutdown(),
            )
        )
    return nodes


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scenario",
                default_value=DEFAULT_SCENARIO,
                description="A scenario file, or a shipped one's name",
            ),
            DeclareLaunchArgument("out", default_value="out", description="Folder for scene.png"),
            DeclareLaunchArgument("rviz", default_value="true", description="Start RViz"),
            OpaqueFunction(function=start_nodes),
        ]
    )
