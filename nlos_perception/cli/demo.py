"""``nlos demo``."""

import argparse

from nlos_perception.sim.scenario import DEFAULT_SCENARIO
from nlos_perception.stages.graph import demo_roles
from nlos_perception.stages.offline import run_offline
from nlos_perception.stages.stage import Conductor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default=DEFAULT_SCENARIO,
        help="a scenario file, or a shipped one's name",
    )
    parser.add_argument(
        "--out", default="out", metavar="DIR", help="where scene.png goes (default out)"
    )


def run(arguments: argparse.Namespace) -> None:
    conductor, *players = (role.build() for role in demo_roles(arguments.scenario, arguments.out))
    assert isinstance(conductor, Conductor)
    print(run_offline(conductor, players))
