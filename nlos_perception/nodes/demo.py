"""``./run demo``: the demo's nodes as separate processes, on machines with or without ros2 launch."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import yaml

from nlos_perception.cli import guarded
from nlos_perception.core.errors import NlosError
from nlos_perception.nodes.distribution import local_discovery
from nlos_perception.runtime.graph import lockstep_parameters
from nlos_perception.runtime.parameter_files import as_ros_parameters
from nlos_perception.sim.commands import demo
from nlos_perception.sim.plan import demo_nodes


@contextmanager
def running(
    name: str, settings: Mapping[str, Any], *ros_arguments: str, **options: Any
) -> Iterator["subprocess.Popen[Any]"]:
    """One node's process, which is interrupted when the block ends. ``options`` go to `Popen`."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        yaml.safe_dump(
            {"/**": {"ros__parameters": {"autostart": True, **as_ros_parameters(settings)}}}, file
        )
        file.flush()
        command = [sys.executable, "-m", "nlos_perception.nodes.main", name, "--ros-args"]
        process = subprocess.Popen(
            [*command, "--params-file", file.name, *ros_arguments], **options
        )
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def private_domain() -> str:
    """A DDS domain of this process's own, among those whose ports are safe on Linux."""
    return str(1 + os.getpid() % 100)


def run(arguments: argparse.Namespace) -> int:
    nodes = lockstep_parameters(
        demo_nodes(arguments.scenario, Path(arguments.out), animate=arguments.animate)
    )
    os.environ.update(local_discovery(), ROS_DOMAIN_ID=private_domain())
    print(f"starting {', '.join(nodes)} on ROS_DOMAIN_ID={private_domain()}", file=sys.stderr)
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(running(name, settings)) for name, settings in nodes.items()
        }
        while not (
            ended := [name for name, process in processes.items() if process.poll() is not None]
        ):
            time.sleep(0.05)
    clock_owner = next(iter(nodes))
    if ended[0] != clock_owner:
        raise NlosError(f"{ended[0]} ended early, with status {processes[ended[0]].returncode}")
    return processes[clock_owner].returncode


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the nodes are stopped too.
    parser = argparse.ArgumentParser("./run demo", description="Run a scene through the ROS nodes.")
    demo.add_arguments(parser)
    sys.exit(guarded(run, parser.parse_args()))
