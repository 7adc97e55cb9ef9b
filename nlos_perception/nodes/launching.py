"""What the launch files share. Only they import this, since it needs ROS's launch packages."""

from collections.abc import Iterable, Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from nlos_perception.io.files import shipped
from nlos_perception.nodes.distribution import record_command
from nlos_perception.nodes.launch_arguments import Arguments
from nlos_perception.runtime.parameter_files import as_ros_parameters
from nlos_perception.runtime.registry import BUILT_IN

PACKAGE = "nlos_perception"


def declare(arguments: Arguments) -> list[Any]:
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]


def text(context: Any, name: str) -> str:
    return str(LaunchConfiguration(name).perform(context))


def switch(context: Any, name: str) -> bool:
    return bool(IfCondition(LaunchConfiguration(name)).evaluate(context))


def stage_node(name: str, settings: Mapping[str, Any], **options: Any) -> Any:
    # launch_ros would read text as YAML, and turn a folder called 2024 into a number.
    values = {
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for key, value in as_ros_parameters(settings).items()
    }
    program = (
        {"executable": name} if name in BUILT_IN else {"executable": "stage", "arguments": [name]}
    )
    return Node(package=PACKAGE, parameters=[values], output="screen", **program, **options)


def rviz(view: str, fixed_frame: str, *, simulated_time: bool, **options: Any) -> Any:
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(shipped("config") / f"{view}.rviz"), "-f", fixed_frame],
        parameters=[{"use_sim_time": simulated_time}],
        **options,
    )


def recorder(folder: str, topics: Iterable[str], *, simulated_time: bool) -> Any:
    """If it fails, all stops: a drive that was meant to be recorded must not silently go without."""
    command = record_command(folder, topics, simulated_time=simulated_time)
    return ExecuteProcess(cmd=command, output="screen", on_exit=Shutdown())
