"""The ``nlos`` command.

A subcommand is a module with `add_arguments` and `run`, in a technique's folder ``commands``. The
first line of its docstring is its summary.
"""

import argparse
import ast
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from nlos_perception.cli.terminal import print_error, printing_safely
from nlos_perception.cli.version import package_version
from nlos_perception.core.errors import NlosError
from nlos_perception.io.overwriting import protecting_inputs
from nlos_perception.runtime.registry import command_modules
from nlos_perception.runtime.termination import Terminated, ending_cleanly


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are too small to share out.
    parser = argparse.ArgumentParser(
        "nlos", description="Perceive road users that are out of sight."
    )
    parser.add_argument(
        "--version",
        action="version",
        version=f"nlos {package_version()}",
        help="Print the package's version.",
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module_name in sorted(command_modules().items()):
        summary = _summary(module_name)
        subparser = subparsers.add_parser(
            name, help=summary.replace("%", "%%"), description=summary
        )
        if words[:1] == [name]:  # Only the command in use pays for its imports.
            module = import_module(module_name)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    return guarded(arguments.run, arguments)


def _summary(module_name: str) -> str:
    """The first line of a module's docstring, read without importing the module."""
    spec = find_spec(module_name)
    try:
        tree = ast.parse(Path(spec.origin or "").read_bytes()) if spec else None
    except (OSError, SyntaxError, ValueError):  # Another package's command must not break ours.
        return ""
    return ((tree and ast.get_docstring(tree)) or "").partition("\n")[0]


def guarded(run: Callable[[argparse.Namespace], int | None], arguments: argparse.Namespace) -> int:
    """Run a command, so that whatever the user can fix is one line and exit status 2."""
    try:
        with ending_cleanly(), printing_safely(), protecting_inputs():
            return run(arguments) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (NlosError, OSError) as error:
        print_error(str(error))
        return 2
    except MemoryError as error:
        print_error(f"there is not enough memory for this input. {error}".strip())
        return 2
    except KeyboardInterrupt:
        return 130
    except Terminated as ending:
        return ending.exit_status
