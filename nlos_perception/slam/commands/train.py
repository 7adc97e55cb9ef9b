"""Train the convolutional network that the SLAM can use for registration."""

import argparse

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.slam.training import train


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="The .npz file to write the weights to."
    )
    parser.add_argument(
        "--steps",
        type=int,
        default=6000,
        help="The number of training batches, each of 64 scenes. The default is 6000.",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="The seed of the random scenes and the initial weights."
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.steps < 10 or arguments.seed < 0:
        raise InputError("--steps must be at least 10, and --seed not negative")
    network = train(arguments.out, arguments.steps, arguments.seed)
    x, y, yaw = network.weights["errors"]
    print(f"RMS error on new scenes: {np.hypot(x, y):.3f} m and {np.degrees(yaw):.2f} degrees")
