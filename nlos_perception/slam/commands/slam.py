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
    parser.add_argument("bag", help="a rosbag2 folder or file, or a ROS 1 bag")
    parser.add_argument(
        "--trajectory", required=True, metavar="OUT.tum", help="where the path goes"
    )
    parser.add_argument("--save-map", dest="new_map", metavar="FILE", help="where the map goes")
    parser.add_argument("--plot", metavar="OUT.png", help="draw the path and the map")
    parser.add_argument("--params", default="", metavar="FILE", help="a ROS 2 parameter file")
    parser.add_argument(
        "--base-frame",
        default="",
        help="the vehicle's frame (default base_link, or what the radars are fixed to)",
    )
    add_options(parser, SlamSettings, _OPTIONS)


def run(arguments: argparse.Namespace) -> None:
    extending = arguments.new_map == arguments.map  # A map may be extended in place.
    refuse_overwriting(arguments, "plot", "trajectory", *["new_map"] * (not extending))
    given = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    player, *front_ends, spec = slam_nodes(
        arguments.bag, arguments.params, arguments.base_frame, given
    )
    clock_owner = player.build()
    stage = SlamStage(SlamSettings.from_mapping(spec.settings), keep_path=True)
    assert isinstance(clock_owner, BagPlayer)
    run_offline(clock_owner, [*(each.build() for each in front_ends), stage])

    found, path = stage.slam.map(), stage.slam.path()
    if not len(path):
        raise InputError(f"{arguments.bag}: none of its clouds could be used")
    if arguments.new_map:
        if len(found.points) < 3:
            raise InputError(f"{arguments.bag}: it shows too few landmarks for a map")
        found.save(arguments.new_map)
    path = path[np.r_[np.diff(path[:, 0]) > 1e-6, True]]  # Radars that fire together give one pose.
    _write_tum(path, arguments.trajectory)
    if arguments.plot:
        _draw(path, found, arguments.plot)
    driven = np.abs(np.diff(to_complex(path[:, 1:3]))).sum()
    print(f"{len(path)} poses over {driven:.0f} m, {len(found.points)} landmarks", file=sys.stderr)


def _write_tum(path: Real, file: str) -> None:
    """Stamp, position and quaternion."""
    rows = np.zeros((len(path), 8))
    rows[:, :3] = path[:, :3]
    rows[:, 6] = np.sin(path[:, 3] / 2)
    rows[:, 7] = np.cos(path[:, 3] / 2)
    with atomic_write(file) as scratch:
        np.savetxt(scratch, rows, fmt="%.6f")


def _draw(path: Real, found: Map, file: str) -> None:
    with picture(file, 9, 7) as figure:
        axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        axes.plot(
            found.points.real,
            found.points.imag,
            ".",
            ms=1.5,
            color=STRUCTURE_COLOUR,
            label="landmarks",
        )
        axes.plot(*path[:, 1:3].T, color=VISIBLE_COLOUR, label="path")
        axes.plot(*path[0, 1:3], "o", color=VISIBLE_COLOUR, label="its start")
        axes.legend()
