"""Opening inputs with a clear error, and writing outputs whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from nlos_perception.core.errors import InputError
from nlos_perception.io.overwriting import note_input, resolved


def open_input(path: str | Path) -> BinaryIO:
    note_input(path)
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{path}: cannot be read: no file can have this name") from None


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` only if the block finishes."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if target.exists() and not target.is_file():
        yield target  # A pipe or a device such as /dev/stdout must not be renamed over.
        return
    target = resolved(target)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    try:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch.touch()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        with suppress(OSError):  # It has been renamed, or could never be made.
            scratch.unlink()


def write_text(path: str | Path, text: str) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def shipped(folder: str) -> Path:
    """The package's ``config`` or ``msg`` folder, whether installed or in a checkout."""
    installed = Path(__file__).parents[1] / "share" / folder
    return installed if installed.is_dir() else Path(__file__).resolve().parents[2] / folder


def find_beside(referrer: Path, name: str) -> Path:
    """A file that another one names: looked for beside that one, then among the shipped ones."""
    local, example = referrer.parent / name, shipped("config") / name
    found = example if not local.exists() and example.is_file() else local
    note_input(found)
    return found
