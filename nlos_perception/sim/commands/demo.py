"""Run a scene in one process, and score it against the truth."""

import argparse
from pathlib import Path

from nlos_perception.io.overwriting import reserve_outputs
from nlos_perception.runtime.offline import run_nodes
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.sim.scenario import DEFAULT_SCENARIO


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default=DEFAULT_SCENARIO,
        help="The path of a scenario file, or the name of a shipped scenario.",
    )
    parser.add_argument(
        "--out",
        default="out",
        metavar="DIR",
        help="The folder in which scene.png is written. The default is out.",
    )
    parser.add_argument(
        "--animate", action="store_true", help="Also write the animation scene.gif."
    )


def run(arguments: argparse.Namespace) -> None:
    nodes = demo_nodes(arguments.scenario, arguments.out, animate=arguments.animate)
    if arguments.out:
        pictures = ["scene.png", "scene.gif"] if arguments.animate else ["scene.png"]
        reserve_outputs(Path(arguments.out, name) for name in pictures)
    _, report = run_nodes(nodes)
    print(report)
