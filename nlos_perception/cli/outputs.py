"""What a command checks before it writes, so that no output replaces an input or a recording."""

import argparse
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from nlos_perception.core.errors import InputError
from nlos_perception.io.overwriting import note_input, reserve_outputs, resolved
from nlos_perception.runtime.parameter_files import BAG_PARAMETERS, read_parameters
from nlos_perception.runtime.registry import load_stage

_BAG_METADATA = "metadata.yaml"
_RECORDINGS = (".bin", ".mcap", ".db3", ".db3-wal", ".zstd", ".bag", ".active", ".pcap", ".pcapng")
# No recorder writes these, so in a recording's folder they are the results of an earlier run.
_RESULTS = (".csv", ".tum", ".npz", ".png", ".svg", ".pdf", ".gif")


def refuse_overwriting(arguments: argparse.Namespace, *outputs: str) -> None:
    """Reserve the files of the options named ``outputs``. Every other word may name an input."""
    others = [value for name, value in vars(arguments).items() if name not in (*outputs, "command")]
    words = [word for value in others for word in (value if isinstance(value, list) else [value])]
    note_inputs(word for word in words if isinstance(word, str))
    note_parameter_file(getattr(arguments, "params", ""))
    reserve_files(getattr(arguments, name) for name in outputs)


def note_inputs(names: Iterable[str]) -> None:
    """Note these files, and what belongs to the recordings in these folders."""
    for path in map(Path, filter(None, names)):
        note_input(path)
        for member in _members(path):
            if member.suffix.lower() not in _RESULTS:
                note_input(member)
            if member.name == BAG_PARAMETERS:
                note_parameter_file(member)


def note_parameter_file(path: str | Path | None) -> None:
    """Note the file and those that it names, even for nodes that will not run."""
    if not path or not Path(path).is_file():  # A pipe can be read only once.
        return
    with suppress(InputError):  # Whoever uses the file will say what is wrong with it.
        for node, settings in read_parameters(path).items():
            for declared in load_stage(node).settings_type.declarations():
                if declared.is_path and (value := settings.get(declared.name)):
                    for name in value if isinstance(value, list) else [value]:
                        note_input(name)


def reserve_files(names: Iterable[str | None]) -> None:
    """Reserve the output files that the user named. None may be a recording, whether read or not."""
    paths = [Path(name) for name in names if name and name != "-"]
    reserve_outputs(paths)
    for path in paths:
        target = resolved(path)
        is_recording = target.suffix.lower() in _RECORDINGS or target.name == _BAG_METADATA
        if is_recording and target.is_file():
            raise InputError(f"{path}: this is part of a recording; choose another output file")


def bag_files(folder: str | Path) -> list[Path]:
    """The files that are replaced when a bag is written to this folder."""
    return [Path(folder, _BAG_METADATA), Path(folder, f"{resolved(folder).name}.mcap")]


def _members(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except (OSError, ValueError):  # It is no folder.
        return []
