"""Options that several commands share."""

import argparse
from collections.abc import Sequence
from typing import Any, TypeVar

from nlos_perception.cli.outputs import refuse_overwriting
from nlos_perception.core.parameters import Parameters

__all__ = ["add_options", "read_options", "refuse_overwriting"]

P = TypeVar("P", bound=Parameters)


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
