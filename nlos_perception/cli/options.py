"""Options and outputs that several commands share."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters

P = TypeVar("P", bound=Parameters)
_RECORDINGS = (".bin", ".mcap", ".db3", ".bag", ".pcap", ".pcapng")


def add_options(
    parser: argparse.ArgumentParser, group: type[Parameters], names: Sequence[str]
) -> None:
    """Give the parser an option for each named setting, from its declaration."""
    for declared in group.declarations():
        if declared.name in names:
            flag = "--" + declared.name.rpartition(".")[2].replace("_", "-")
            text = declared.help
            if declared.unit:
                text += f" The unit is {declared.unit}."
            if declared.default:
                text += f" The default is {declared.default}."
            shape: dict[str, Any] = {"action": "store_true"}
            if declared.kind is not bool:
                choices = "|".join(filter(None, declared.choices))
                shape = {"metavar": choices or flag[2:].upper().replace("-", "_")}
            parser.add_argument(
                flag, dest=declared.name, default=None, help=text.replace("%", "%%"), **shape
            )


def read_options(arguments: argparse.Namespace, group: type[P]) -> P:
    values = {item.name: getattr(arguments, item.name, None) for item in group.declarations()}
    return group.from_mapping({name: value for name, value in values.items() if value is not None})


def refuse_overwriting(arguments: argparse.Namespace, *outputs: str) -> None:
    """Raise if one of the options named ``outputs`` is a file that the command reads."""
    others = [value for name, value in vars(arguments).items() if name not in (*outputs, "command")]
    words = [word for value in others for word in (value if isinstance(value, list) else [value])]
    inputs = {Path(word).resolve() for word in words if isinstance(word, str)}
    named = [getattr(arguments, name) for name in outputs]
    paths = [Path(output).resolve() for output in named if output and output != "-"]
    for path in paths:
        of_a_bag = path.parent in inputs and path.suffix == ".yaml"
        if path.is_file() and (path in inputs or path.suffix in _RECORDINGS or of_a_bag):
            raise InputError(f"{path}: this is an input or a recording; choose another output file")
        if paths.count(path) > 1 and not path.is_char_device():
            raise InputError(f"{path}: it is named for two outputs")
