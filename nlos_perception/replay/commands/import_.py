"""Turn a public radar data set, or your own CSV or PCD clouds, into bags with their truth."""

import argparse
import math
from importlib import import_module
from pathlib import Path

from nlos_perception.cli.outputs import bag_files
from nlos_perception.cli.terminal import print_error
from nlos_perception.core.errors import InputError, printable, suggestion
from nlos_perception.core.pose import Pose
from nlos_perception.io.datasets.own_tables import read_poses, read_truth
from nlos_perception.io.datasets.point_files import FRAME, PointFiles
from nlos_perception.io.datasets.recording import Recording, Scan, Sequences
from nlos_perception.io.datasets.writing import Summary, write_recording
from nlos_perception.io.overwriting import reserve_outputs, resolved
from nlos_perception.scene.planar_scan import MeasurementSettings
from nlos_perception.scene.radar_settings import (
    DOPPLER_UNITS,
    POSITION_UNITS,
    SingleRadarSettings,
    corrected,
)

# The module in io/datasets of each public set.
_DATA_SETS = {
    "radarscenes": "radarscenes",
    "nuscenes": "nuscenes",
    "vod": "view_of_delft",
    "ghost": "ghost",
    "park": "park",
}
_POINT_FILES = ("csv", "pcd")
# These options are the radar's settings of the same names.
_SETTINGS = (
    "position",
    "rotation",
    "doppler_sign",
    "doppler_unit",
    "position_unit",
    "forward_axis",
)
_POINT_FILE_OPTIONS = (*_SETTINGS, "doppler_field", "rate", "times", "poses", "truth")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind",
        choices=[*_DATA_SETS, *_POINT_FILES],
        metavar="KIND",
        help="The format: radarscenes, nuscenes, vod (View-of-Delft), ghost (the Radar Ghost "
        "Dataset), park (Park et al.'s hidden pedestrians), csv or pcd.",
    )
    parser.add_argument(
        "path",
        metavar="PATH",
        help="The unpacked download, or a part of it. For csv and pcd, it is one file or a folder "
        "with a file for each scan.",
    )
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument(
        "--bag", metavar="OUT", help="The bag to write. With --all, it is the folder for the bags."
    )
    action.add_argument("--list", action="store_true", help="Print the names of the sequences.")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--sequence", metavar="NAME", help="Import only this sequence.")
    choice.add_argument(
        "--all", action="store_true", help="Import every sequence, each as a bag of its own name."
    )
    _add_point_file_options(parser)


def _add_point_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("options for csv and pcd")
    group.add_argument(
        "--position",
        nargs=3,
        type=float,
        metavar=("X", "Y", "Z"),
        help="The radar's position in base_link, in m. It is required.",
    )
    group.add_argument(
        "--rotation",
        nargs=3,
        type=float,
        metavar=("ROLL", "PITCH", "YAW"),
        help="The radar's rotation in base_link, in rad. By default it looks ahead.",
    )
    group.add_argument(
        "--rate", type=float, metavar="HZ", help="Time the scans by their numbers, at this rate."
    )
    group.add_argument(
        "--times", metavar="FILE", help="A CSV table with the columns file and time, for a folder."
    )
    group.add_argument(
        "--poses",
        metavar="FILE",
        help="A CSV table of the vehicle's path, with the columns time, x, y and yaw.",
    )
    group.add_argument(
        "--truth",
        metavar="FILE",
        help="A CSV table of the road users, with at least the columns time, id, kind, x and y.",
    )
    group.add_argument(
        "--doppler-field",
        metavar="NAME",
        help="The field that holds Doppler. By default the usual names are tried.",
    )
    group.add_argument(
        "--doppler-sign",
        choices=("receding", "approaching"),
        help="Which targets have a positive Doppler (default receding).",
    )
    group.add_argument(
        "--doppler-unit", choices=list(DOPPLER_UNITS), help="The unit of Doppler (default m/s)."
    )
    group.add_argument(
        "--position-unit",
        choices=list(POSITION_UNITS),
        help="The unit of the points' x, y and z (default m).",
    )
    group.add_argument(
        "--forward-axis",
        choices=("x", "y"),
        help="The axis along which the radar looks (default x). With y, the points' x is to the right.",
    )


def run(arguments: argparse.Namespace) -> int:
    sequences = _sequences(arguments)
    if not sequences:
        raise InputError(f"{arguments.path}: it holds no sequence")
    if arguments.list:
        print("\n".join(map(printable, sequences)))
        return 0
    if not arguments.bag:
        raise InputError("--bag is empty")
    if arguments.all:
        return _import_all(sequences, Path(arguments.bag))
    name = _chosen(sequences, arguments)
    reserve_outputs(bag_files(arguments.bag))
    print(_report(arguments.bag, write_recording(sequences[name](), arguments.bag)))
    return 0


def _sequences(arguments: argparse.Namespace) -> Sequences:
    path = Path(arguments.path)
    if arguments.kind in _POINT_FILES:
        return {resolved(path).stem: lambda: _point_files(arguments)}
    for name in _POINT_FILE_OPTIONS:
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is only for csv and pcd")
    reader = import_module(f"nlos_perception.io.datasets.{_DATA_SETS[arguments.kind]}")
    sequences: Sequences = reader.sequences(path)
    return sequences


def _chosen(sequences: Sequences, arguments: argparse.Namespace) -> str:
    name: str | None = arguments.sequence
    if name is None and len(sequences) > 1:
        raise InputError(
            f"{arguments.path}: it holds {len(sequences)} sequences; give --all, or --sequence with "
            "a name that --list prints"
        )
    if name is not None and name not in sequences:
        hint = suggestion(name, sequences)
        if hint.startswith("choose"):  # There may be a thousand.
            hint = "--list prints their names"
        raise InputError(f"{arguments.path}: it has no sequence '{name}'; {hint}")
    return name or next(iter(sequences))


def _import_all(sequences: Sequences, folder: Path) -> int:
    """A damaged sequence gets its line, and the others go on."""
    if folder.is_file() or (folder / "metadata.yaml").exists():
        raise InputError(
            f"{folder}: with --all, this must be a folder for bags, and not a bag or file"
        )
    reserve_outputs(file for name in sequences for file in bag_files(folder / name))
    failures = 0
    for name, read in sequences.items():
        try:
            summary = write_recording(read(), folder / name)
        except InputError as error:
            print_error(f"{name} is not imported: {error}")
            failures += 1
        else:
            print(_report(str(folder / name), summary), flush=True)
    print(f"imported {len(sequences) - failures} of {len(sequences)} sequences")
    return 2 if failures else 0


def _point_files(arguments: argparse.Namespace) -> Recording:
    if arguments.position is None:
        raise InputError("give the radar's place on the vehicle, as --position X Y Z")
    if arguments.rate is not None and not 0 < arguments.rate < math.inf:
        raise InputError("--rate must be above 0")
    if arguments.rate and arguments.times:
        raise InputError("give either --rate or --times")
    given = {name: getattr(arguments, name) for name in _SETTINGS}
    radar = SingleRadarSettings.from_mapping({key: value for key, value in given.items() if value})
    mount = Pose.from_euler(radar.position, radar.rotation or (0, 0, 0))

    annotations, true_path = read_truth(Path(arguments.truth)) if arguments.truth else (None, None)
    odometry = read_poses(Path(arguments.poses)) if arguments.poses else None
    files = PointFiles(
        Path(arguments.path),
        f".{arguments.kind}",
        arguments.doppler_field or "",
        arguments.rate,
        Path(arguments.times) if arguments.times else None,
        tuple(Path(name) for name in (arguments.poses, arguments.truth) if name),
    )
    scans = (Scan(corrected(cloud, radar, MeasurementSettings())) for cloud in files.clouds())
    return Recording({FRAME: mount}, scans, odometry, annotations, arguments.path, true_path)


def _report(bag: str, summary: Summary) -> str:
    radars = "1 radar" if len(summary.scans) == 1 else f"{len(summary.scans)} radars"
    parts = [
        f"{summary.end - summary.start:.1f} s",
        radars,
        f"scans: {sum(summary.scans.values())}",
        f"points: {summary.points}",
    ]
    if summary.annotations:
        parts.append(
            f"road users: {len(summary.road_users)}, of which {len(summary.hidden_road_users)} at "
            "times hidden"
        )
    if summary.labelled_scans:
        parts.append("labelled points")
    if not (summary.annotations or summary.labelled_scans):
        parts.append("no truth")
    lines = [f"{printable(bag)}: {'; '.join(parts)}"]
    if summary.outside_path:
        lines.append(f"  scans and annotations left out for want of a pose: {summary.outside_path}")
    if summary.unplaced_points:
        lines.append(f"  points left out for want of a position: {summary.unplaced_points}")
    if summary.origin.any():
        lines.append(
            f"  the bag's origin is at x = {summary.origin[0]:.0f} m, y = {summary.origin[1]:.0f} m"
        )
    return "\n".join(lines)
