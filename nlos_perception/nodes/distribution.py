"""What the ROS 2 distributions spell differently outside rclpy. It needs no ROS."""

import os
from collections.abc import Iterable

from nlos_perception.io.files import shipped

_OLD_PROFILE, _NEW_PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"


def dds_profile() -> dict[str, str]:
    """The variable that loads our profile, unless the user has named another.

    Fast DDS 3, from Kilted on, has renamed the variable and the file's elements. It still obeys the
    old variable, but cannot read the old file.
    """
    if _OLD_PROFILE in os.environ:
        return {}
    if _distribution() < "kilted":  # Their names are in alphabetical order.
        return {_OLD_PROFILE: str(shipped("config") / "fastdds.xml")}
    return {_NEW_PROFILE: os.environ.get(_NEW_PROFILE, str(shipped("config") / "fastdds3.xml"))}


def local_discovery() -> dict[str, str]:
    """The variables that keep DDS on this machine. After Humble, its variable is deprecated."""
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if _distribution() == "humble":
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables


def record_command(folder: str, topics: Iterable[str], *, simulated_time: bool) -> list[str]:
    """Humble's recorder has no ``--topics``, and would write SQLite where the others write MCAP."""
    command = ["ros2", "bag", "record", "--output", folder, "--storage", "mcap"]
    if simulated_time:
        command.append("--use-sim-time")
    if _distribution() != "humble":
        command.append("--topics")
    return [*command, *topics]


def _distribution() -> str:
    return os.environ.get("ROS_DISTRO") or "jazzy"
