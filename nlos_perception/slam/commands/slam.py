"""Find the vehicle's path, and a map, from the radar clouds in a bag."""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

from nlos_perception.cli.options import add_options, refuse_overwriting
from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_complex
from nlos_perception.io.files import atomic_write
from nlos_perception.io.overwriting import resolved
from nlos_perception.replay.plan import slam_nodes
from nlos_perception.replay.stage import BagPlayer
from nlos_perception.runtime.offline import run_offline
from nlos_perception.runtime.parameter_files import read_parameters
from nlos_perception.slam.map_file import free_numbered_path
from nlos_perception.slam.maps import MIN_MAP_LANDMARKS, Map
from nlos_perception.slam.slam import Slam
from nlos_perception.slam.stage import SlamSettings, SlamStage
from nlos_perception.view.figures import picture
from nlos_perception.view.shapes import STRUCTURE_COLOUR, VISIBLE_COLOUR

log = logging.getLogger(__name__)

_MIN_USED = 0.9  # The share of the clouds. A sound recording loses only a few, as it starts.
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
    if not _extends_in_place(arguments):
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

    tally = stage.cloud_tally
    if not tally.used:
        cause = f": {tally.main_cause()}" if tally.offered else ""
        raise InputError(f"{arguments.bag}: none of its clouds could be used{cause}")
    parts = [slam for slam in (*stage.earlier_parts, stage.slam) if slam.odometry.stamp is not None]
    maps, paths = _results(parts)
    if arguments.new_map:
        _save_maps(maps, arguments.new_map, arguments.bag)
    _write_tum(np.concatenate(paths), arguments.trajectory)
    if arguments.plot:
        _draw(paths, maps, arguments.plot)

    poses = sum(map(len, paths))
    distance = sum(np.abs(np.diff(to_complex(path[:, 1:3]))).sum() for path in paths)
    landmarks = max(len(each.points) for each in maps)
    print(f"{poses} poses over {distance:.0f} m, {landmarks} landmarks", file=sys.stderr)
    if len(paths) > 1 and not stage.settings.map:
        log.warning(
            "%s: the path has %d parts, and the motion between them is unknown; new parts begin "
            "at the stamps %s",
            arguments.trajectory,
            len(paths),
            ", ".join(f"{path[0, 0]:.3f}" for path in paths[1:]),
        )
    if tally.used < _MIN_USED * tally.offered:
        log.warning(
            "%s: only %d of its %d clouds could be used, so do not rely on this path: %s",
            arguments.bag,
            tally.used,
            tally.offered,
            tally.main_cause(),
        )


def _extends_in_place(arguments: argparse.Namespace) -> bool:
    """Whether the map to save is the one that is loaded, which it may then replace."""
    loaded = arguments.map
    if not loaded and Path(arguments.params).is_file():
        loaded = read_parameters(arguments.params)[SlamStage.name].get("map")
    return bool(loaded and arguments.new_map) and resolved(loaded) == resolved(arguments.new_map)


def _results(parts: list[Slam]) -> tuple[list[Map], list[Real]]:
    """The map and the path of each part of the drive, unless it is not found in a saved map."""
    maps = []
    paths = []
    for slam in parts:
        landmark_map = slam.map()
        if slam.is_localised:
            path = slam.path()
            # Radars that scan at the same moment give one pose.
            last_at_its_stamp = np.r_[np.diff(path[:, 0]) > 1e-6, True]
            maps.append(landmark_map)
            paths.append(path[last_at_its_stamp])
    saved_map = parts[0].settings.map
    if not paths:
        raise InputError(f"{saved_map}: nothing that the radars saw was found in this map")
    if lost := [f"{slam.odometry.stamp:.3f}" for slam in parts if not slam.is_localised]:
        log.warning(
            "%s: the parts of the drive that end at the stamps %s were not found in this map, and "
            "are left out of the path",
            saved_map,
            ", ".join(lost),
        )
    return maps, paths


def _save_maps(maps: list[Map], file: str, bag: str) -> None:
    """The largest map gets the name that was asked for, and the others get numbered names."""
    usable = [each for each in maps if len(each.points) >= MIN_MAP_LANDMARKS]
    if not usable:
        raise InputError(f"{bag}: it shows too few landmarks for a map")
    largest, *others = sorted(usable, key=lambda each: len(each.points), reverse=True)
    largest.save(file)
    for other in others:
        path = free_numbered_path(Path(file))
        other.save(path)
        log.warning("%s holds the map of the largest part, and %s that of another", file, path)


def _write_tum(path: Real, file: str) -> None:
    """Write a path (pose, 4) as rows of stamp, x, y, z and the quaternion's x, y, z and w."""
    stamps, x, y, yaws = path.T
    zeros = np.zeros(len(path))
    rows = np.column_stack([stamps, x, y, zeros, zeros, zeros, np.sin(yaws / 2), np.cos(yaws / 2)])
    with atomic_write(file) as scratch:
        np.savetxt(scratch, rows, fmt="%.6f")


def _draw(paths: list[Real], maps: list[Map], file: str) -> None:
    landmarks = np.concatenate([each.points for each in maps])
    starts = np.array([path[0] for path in paths])
    pen_up = np.full((1, 4), np.nan)
    _, x, y, _ = np.concatenate([rows for path in paths for rows in (path, pen_up)]).T
    with picture(file, 9, 7) as figure:
        axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        axes.plot(
            landmarks.real, landmarks.imag, ".", ms=1.5, color=STRUCTURE_COLOUR, label="landmarks"
        )
        axes.plot(x, y, color=VISIBLE_COLOUR, label="path")
        axes.plot(starts[:, 1], starts[:, 2], "o", color=VISIBLE_COLOUR, label="its start")
        axes.legend()
