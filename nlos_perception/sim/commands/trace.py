"""Ray-trace radar drives through real streets, and write bags with their truth."""

import argparse
import sys
from collections.abc import Iterable
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from nlos_perception.cli.outputs import bag_files
from nlos_perception.core.errors import InputError, NlosError, error_context
from nlos_perception.io.overwriting import note_input, reserve_outputs, resolved
from nlos_perception.io.tables import csv_rows
from nlos_perception.runtime.workers import in_processes
from nlos_perception.sim.rays.drawing import DEFAULT_KINDS, VARIANTS, DrawnDrive, draw_drives
from nlos_perception.sim.rays.library import libraries
from nlos_perception.sim.rays.recording import DriveFiles, record_drive
from nlos_perception.sim.rays.scenario import (
    CITIES,
    SUFFIX,
    load_traced_scenario,
    traced_scenario_path,
)
from nlos_perception.sim.rays.town import place_named

_INDEX = "index.csv"
_INDEX_COLUMNS = ("name", "kind", "place", "half")
_DRAWING_OPTIONS = ("out", "seed", "kinds", "places", "jobs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        help="The path of a ray-traced scenario file, or the name of a shipped one.",
    )
    parser.add_argument(
        "--bag",
        metavar="OUT",
        help="The rosbag2 folder to write for the scenario. Its other files are written beside it.",
    )
    parser.add_argument(
        "--draw",
        type=int,
        metavar="N",
        help="Draw N drives at random, instead of reading a scenario.",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="The folder for the drawn drives and their index. Finished drives in it are kept.",
    )
    parser.add_argument("--seed", type=int, help="The seed of the drawing. The default is 0.")
    parser.add_argument(
        "--kinds",
        nargs="+",
        choices=tuple(VARIANTS),
        metavar="KIND",
        help=f"The kinds of drive, which are drawn in turn. The default is {' '.join(DEFAULT_KINDS)}.",
    )
    parser.add_argument(
        "--places",
        nargs="+",
        metavar="PLACE",
        help="The cities, mesh files or OpenStreetMap extracts in which to draw. "
        f"The default is {' '.join(CITIES)}.",
    )
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="Trace N drives at a time. The default is 1."
    )


def run(arguments: argparse.Namespace) -> None:
    if (arguments.scenario is None) == (arguments.draw is None):
        raise InputError("give either a scenario and --bag, or --draw and --out")
    if arguments.draw is None:
        _trace_scenario(arguments)
    else:
        _trace_drawn(arguments)


def _trace_scenario(arguments: argparse.Namespace) -> None:
    if not arguments.bag:
        raise InputError("a scenario needs --bag, the folder to write")
    for option in _DRAWING_OPTIONS:
        if getattr(arguments, option) is not None:
            raise InputError(f"--{option} belongs to --draw, not to a scenario file")
    path = traced_scenario_path(arguments.scenario)
    scenario = load_traced_scenario(path)
    files = DriveFiles.beside(arguments.bag)
    is_in_place = resolved(files.scenario) == resolved(path)  # It is then left as it is.
    reserve_outputs([*_traced_files(files), *([] if is_in_place else [files.scenario])])
    with error_context(path):
        scenario.check_size()
    points = record_drive(scenario, files, write_scenario=not is_in_place)
    print(f"{points} points over {scenario.duration:g} s", file=sys.stderr)


def _trace_drawn(arguments: argparse.Namespace) -> None:
    if not arguments.out or arguments.bag:
        raise InputError("--draw needs --out, the folder to write, and takes no --bag")
    for option, least in (("draw", 1), ("jobs", 1), ("seed", 0)):
        value = getattr(arguments, option)
        if value is not None and value < least:
            raise InputError(f"--{option} must be at least {least}, not {value}")
    places = [place_named(word) for word in arguments.places or CITIES]
    for place in places:
        note_input(place.mesh or place.osm)
    libraries()  # A missing library is named once, and before any work.
    kinds = arguments.kinds or DEFAULT_KINDS
    drives = list(islice(draw_drives(arguments.seed or 0, kinds, places), arguments.draw))

    folder = Path(arguments.out)
    jobs = [(drive, DriveFiles.beside(folder / drive.name)) for drive in drives]
    waiting = [job for job in jobs if not _is_finished(*job)]
    outputs = [path for _, files in waiting for path in (*_traced_files(files), files.scenario)]
    reserve_outputs([folder / _INDEX, *outputs])
    unfinished = {drive.name for drive, _ in waiting}
    if len(waiting) < len(jobs):
        print(f"{len(jobs) - len(waiting)} finished drives are kept", file=sys.stderr)
        _write_index(folder, drives, unfinished)

    with ExitStack() as stack:
        results: Iterable[int | NlosError | None] = map(_trace, waiting)
        if (arguments.jobs or 1) > 1:
            results = stack.enter_context(closing(in_processes(_trace, waiting, arguments.jobs)))
        for (drive, files), result in zip(waiting, results, strict=True):
            if result is None:
                raise NlosError(f"{files.bag}: the process that traced it died")
            if isinstance(result, NlosError):
                raise result
            unfinished.remove(drive.name)
            _write_index(folder, drives, unfinished)
            print(f"{drive.name}: {result} points in {drive.place}", file=sys.stderr, flush=True)


def _trace(job: tuple[DrawnDrive, DriveFiles]) -> int | NlosError:
    """The number of points, or the error, which a worker process must hand back."""
    drive, files = job
    try:
        return record_drive(drive.scenario, files)
    except NlosError as error:
        return error
    except OSError as error:
        return NlosError(f"{files.bag}: {error}")


def _traced_files(files: DriveFiles) -> list[Path]:
    return [*bag_files(files.bag), files.truth, files.wall_map]


def _is_finished(drive: DrawnDrive, files: DriveFiles) -> bool:
    """Raise `InputError` if the folder holds another drive with this one's number."""
    number = drive.name.partition("_")[0]
    for path in files.scenario.parent.glob(f"{number}_*{SUFFIX}"):
        if path != files.scenario or load_traced_scenario(path) != drive.scenario:
            raise InputError(
                f"{path}: it was edited, or drawn with another seed, kinds or places; choose another --out"
            )
    return all(path.is_file() for path in (*_traced_files(files), files.scenario))


def _write_index(folder: Path, drives: list[DrawnDrive], unfinished: set[str]) -> None:
    with csv_rows(str(folder / _INDEX), _INDEX_COLUMNS) as write_rows:
        finished = [drive for drive in drives if drive.name not in unfinished]
        write_rows([drive.name, drive.kind, drive.place, drive.half] for drive in finished)
