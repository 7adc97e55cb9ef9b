"""Train the network of the SLAM's baseline registration."""

import argparse

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.slam.training import train


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE", help="where the weights go (.npz)")
    parser.add_argument(
        "--steps", type=int, default=6000, help="batches of 64 scenes (default 6000)"
    )
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: argparse.Namespace) -> None:
    if arguments.steps < 10 or arguments.seed < 0:
        raise InputError("--steps must be at least 10, and --seed not negative")
    x, y, yaw = train(arguments.out, arguments.steps, arguments.seed).weights["errors"]
    print(f"RMS error on new scenes: {np.hypot(x, y):.3f} m and {np.degrees(yaw):.2f} degrees")
