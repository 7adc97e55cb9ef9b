"""The ``nlos`` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from nlos_perception.core.errors import NlosError

COMMANDS = {
    "demo": "run a scene in one process, and score it against the truth",
    "config": "show what a radar's settings give",
    "points": "turn a radar recording into points",
    "calibrate": "measure a radar's range bias and channel gains from a reflector",
    "design": "design metasurface panels for a blind corner",
    "decode": "find hidden targets in a recording, by way of a site's panels",
    "v2v": "find hidden vehicles from the paths of their radio signals",
    "mirror": "rebuild a hidden vehicle from its mirror images",
    "codebook": "design the beam patterns of a holographic-surface radar",
    "slam": "find the vehicle's path, and a map, from the radar clouds in a bag",
    "train": "train the network of the SLAM's baseline registration",
    "surfaces": "find flat and curved surfaces in radar points",
    "simulate": "write a scene's sensor data and truth to a bag",
    "replay": "run every stage over bags, and report the tracks",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are too small to share out.
    parser = argparse.ArgumentParser(
        "nlos", description="Perceive road users that are out of sight."
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + "."
        )
        if words[:1] == [name]:  # Only the command in use pays for its imports.
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    return guarded(arguments.run, arguments)


def guarded(run: Callable[[argparse.Namespace], int | None], arguments: argparse.Namespace) -> int:
    """Run a command, so that whatever the user can fix is one line and exit status 2."""
    handler, library = _Warnings(), logging.getLogger("nlos_perception")
    library.addHandler(handler)
    try:
        return run(arguments) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (NlosError, OSError) as error:
        print(f"nlos: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        library.removeHandler(handler)


class _Warnings(logging.Handler):
    """Prints each warning once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in self._said:
            self._said.add(text)
            print(f"nlos: warning: {text}", file=sys.stderr)
