"""Find the vehicle's path, and a map, from the radar clouds in a bag."""

import argparse
import sys

import numpy as np

from nlos_perception.cli.options import add_options, refuse_overwriting
from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_complex
from nlos_perception.io.files import atomic_write
from nlos_perception.replay.plan import slam_nodes
from nlos_perception.replay.stage import BagPlayer
from nlos_perception.runtime.offline import run_offline
from nlos_perception.slam.maps import Map
from nlos_perception.slam.stage import SlamSettings, SlamStage
from nlos_perception.view.figures import picture
from nlos_perception.view.shapes import STRUCTURE_COLOUR, VISIBLE_COLOUR

_OPTIONS = ("map", "doppler_sign", "registration", "weights", "sideslip", "particles", "odometry")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", help="The bag to read: a rosbag2 folder or file, or a ROS 1 bag.")
    parser.add_argument(
        "--trajectory",
        required=True,
        metavar="OUT.tum",
        help="The file to write the path to, in the TUM format.",
    )
    parser.add_argument(
        "--save-map", dest="new_map", metavar="FILE", help="The file to write the map to."
    )
    parser.add_argument(
        "--plot", metavar="OUT.png", help="The file to draw the path and the map in."
    )
    parser.add_argument(
        "--params", default="", metavar="FILE", help="A ROS 2 parameter file to take settings from."
    )
    parser.add_argument(
        "--base-frame",
        default="",
        help="The vehicle's frame. The default is base_link, or the frame that the radars are "
        "fixed to.",
    )
    add_options(parser, SlamSettings, _OPTIONS)


def run(arguments: argparse.Namespace) -> None:
    outputs = ["plot", "trajectory"]
    if arguments.new_map != arguments.map:  # A map may be extended in place.
        outputs.append("new_map")
    refuse_overwriting(arguments, *outputs)
    given = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    player_spec, *front_ends, slam_spec = slam_nodes(
        arguments.bag, arguments.params, arguments.base_frame, given
    )
    player = player_spec.build()
    stage = SlamStage(SlamSettings.from_mapping(slam_spec.settings), keep_path=True)
    assert isinstance(player, BagPlayer)
    run_offline(player, [*(each.build() for each in front_ends), stage])

    landmark_map = stage.slam.map()
    path = stage.slam.path()
    if not len(path):
        raise InputError(f"{arguments.bag}: none of its clouds could be used")
    if arguments.new_map:
        if len(landmark_map.points) < 3:
            raise InputError(f"{arguments.bag}: it shows too few landmarks for a map")
        landmark_map.save(arguments.new_map)
    # Radars that scan at the same moment give one pose.
    last_at_its_stamp = np.r_[np.diff(path[:, 0]) > 1e-6, True]
    path = path[last_at_its_stamp]
    _write_tum(path, arguments.trajectory)
    if arguments.plot:
        _draw(path, landmark_map, arguments.plot)
    distance = np.abs(np.diff(to_complex(path[:, 1:3]))).sum()
    print(
        f"{len(path)} poses over {distance:.0f} m, {len(landmark_map.points)} landmarks",
        file=sys.stderr,
    )


def _write_tum(path: Real, file: str) -> None:
    """Write a path (pose, 4) as rows of stamp, x, y, z and the quaternion's x, y, z and w."""
    stamps, x, y, yaws = path.T
    zeros = np.zeros(len(path))
    rows = np.column_stack([stamps, x, y, zeros, zeros, zeros, np.sin(yaws / 2), np.cos(yaws / 2)])
    with atomic_write(file) as scratch:
        np.savetxt(scratch, rows, fmt="%.6f")


def _draw(path: Real, landmark_map: Map, file: str) -> None:
    _, x, y, _ = path.T
    with picture(file, 9, 7) as figure:
        axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        axes.plot(
            landmark_map.points.real,
            landmark_map.points.imag,
            ".",
            ms=1.5,
            color=STRUCTURE_COLOUR,
            label="landmarks",
        )
        axes.plot(x, y, color=VISIBLE_COLOUR, label="path")
        axes.plot(x[0], y[0], "o", color=VISIBLE_COLOUR, label="its start")
        axes.legend()
