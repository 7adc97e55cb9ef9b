"""Look through the result of a replay in 3-D, and see what each warning rests on."""

import argparse
import logging
import math
import os
import sys
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from tqdm import tqdm

from nlos_perception.cli.outputs import note_inputs, reserve_files
from nlos_perception.core.errors import InputError, NlosError, optional_import, printable
from nlos_perception.io.files import atomic_write
from nlos_perception.io.overwriting import resolved
from nlos_perception.replay.result_bag import ResultReader
from nlos_perception.view.moments import counted

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result",
        metavar="RESULT",
        help="The result bag of nlos replay, or the folder that was given to its --out.",
    )
    parser.add_argument(
        "--save",
        metavar="FILE.rrd",
        help="Write a recording for Rerun's viewer to this file, instead of opening a window.",
    )
    parser.add_argument(
        "--screenshot",
        metavar="FILE.png",
        help="Write a picture of the viewer to this file, instead of opening a window.",
    )
    parser.add_argument(
        "--start",
        type=float,
        default=-math.inf,
        metavar="SECONDS",
        help="Leave out what came before this time, in seconds from the start of the drive.",
    )
    parser.add_argument(
        "--end",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="Leave out what came after this time, in seconds from the start of the drive.",
    )
    parser.add_argument(
        "--at",
        type=float,
        metavar="SECONDS",
        help="Open at this time, in seconds from the start of the drive. The default is the first "
        "warning, or else the start.",
    )


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    reader = ResultReader(arguments.result)
    note_inputs([arguments.result, str(reader.bag.path)])
    reserve_files([arguments.save, arguments.screenshot])
    has_window = not (arguments.save or arguments.screenshot)
    if has_window and not _has_display():
        raise NlosError(
            "there is no display to open a window on; use --save FILE.rrd and open that file with "
            "rerun elsewhere, or use --screenshot FILE.png"
        )
    with optional_import("rerun-sdk"):
        from nlos_perception.view.viewer import layout, recording, window

    moments = reader.moments(arguments.start, arguments.end)
    first = next(moments, None)
    if first is None:
        raise InputError(f"{arguments.result}: it has nothing between --start and --end")
    progress = tqdm(
        chain([first], moments),
        "reading",
        unit=" moments",
        mininterval=1,
        leave=False,
        disable=None,
    )
    with ExitStack() as files:
        if arguments.save:
            path = files.enter_context(atomic_write(arguments.save))
        else:
            path = Path(files.enter_context(TemporaryDirectory()), "drive.rrd")
        name = "/".join(resolved(reader.bag.path).parts[-2:])
        span = recording.write_recording(progress, name, path, arguments.at)
        at = span.opening_time if arguments.at is None else arguments.at
        if not span.holds(at):
            raise InputError(
                f"{arguments.result}: --at {at:g} is outside what is shown, {span.start:.1f} to "
                f"{span.end:.1f} s"
            )
        at = max(at, span.start)
        if len(span.warnings) > layout.MAX_TABS:
            log.warning("only %d warnings get a tab; --at chooses which", layout.MAX_TABS)
        if arguments.screenshot:
            picture = files.enter_context(atomic_write(arguments.screenshot))
            picture.write_bytes(window.screenshot(path, at))
        warnings = counted(len(span.warnings), "warning")
        print(f"{printable(name)}: {span.start:.1f} to {span.end:.1f} s, {warnings}", flush=True)
        if has_window:
            window.show(path, at)


def _check(arguments: argparse.Namespace) -> None:
    if not arguments.start < arguments.end:
        raise InputError("--start must be a time before --end")
    for name, suffix in ((arguments.save, ".rrd"), (arguments.screenshot, ".png")):
        if name is not None and Path(name).suffix != suffix:
            raise InputError(f"{name}: the name of this file must end in {suffix}")


def _has_display() -> bool:
    names = ("DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET")
    return sys.platform != "linux" or any(map(os.environ.get, names))
