"""``nlos demo``."""

import argparse

from nlos_perception.sim.scenario import DEFAULT_SCENARIO
from nlos_perception.stages.graph import demo_roles, play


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
    parser.add_argument("--animate", action="store_true", help="also write scene.gif")


def run(arguments: argparse.Namespace) -> None:
    print(play(demo_roles(arguments.scenario, arguments.out, animate=arguments.animate))[1])
