"""Keeps a command's outputs off its inputs.

Which files are inputs is known only as they are read, since one file names others. So a command
reserves its outputs before it writes any, and every input is noted as it is found. Whichever of the
two comes second is refused. Files are compared by identity, so no link or other spelling hides one.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from stat import S_ISREG

from nlos_perception.core.errors import InputError

_Identity = tuple[int, int]  # The device, and the inode on it.


@dataclass
class _Ledger:
    inputs: set[_Identity] = field(default_factory=set)
    outputs: dict[_Identity, Path] = field(default_factory=dict)  # Those that exist already.
    destinations: set[Path] = field(default_factory=set)  # Of every output.


_ledger: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """One run of a command. Outside it, as in a node, nothing is noted or refused."""
    token = _ledger.set(_Ledger())
    try:
        yield
    finally:
        _ledger.reset(token)


def note_input(path: str | Path) -> None:
    """Raise `InputError` if this file is reserved as an output."""
    ledger = _ledger.get()
    if ledger is None or (identity := _identity(path)) is None:
        return
    ledger.inputs.add(identity)
    if identity in ledger.outputs:
        raise _clash(ledger.outputs[identity])


def reserve_outputs(paths: Iterable[str | Path]) -> None:
    """Raise `InputError` if one of these files is an input, or is named twice."""
    ledger = _ledger.get() or _Ledger()
    for path in map(Path, paths):
        destination = resolved(path)
        if destination in ledger.destinations and not destination.is_char_device():
            raise InputError(f"{path}: it is named for two outputs")
        ledger.destinations.add(destination)
        if identity := _identity(destination):
            if identity in ledger.inputs:
                raise _clash(path)
            ledger.outputs[identity] = path


def resolved(path: str | Path) -> Path:
    """The absolute path, without links."""
    try:
        return Path(path).resolve()
    except RuntimeError:
        raise InputError(f"{path}: its links form a loop") from None


def _identity(path: str | Path) -> _Identity | None:
    """None unless it is a regular file, since nothing else is ever replaced."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if S_ISREG(status.st_mode) else None


def _clash(output: Path) -> InputError:
    return InputError(f"{output}: this is an input, and would be replaced; choose another output")
