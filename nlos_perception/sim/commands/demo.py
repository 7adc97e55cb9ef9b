"""Run a scene in one process, and score it against the truth."""

import argparse

from nlos_perception.runtime.offline import run_nodes
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.sim.scenario import DEFAULT_SCENARIO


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
    print(run_nodes(demo_nodes(arguments.scenario, arguments.out, animate=arguments.animate))[1])
