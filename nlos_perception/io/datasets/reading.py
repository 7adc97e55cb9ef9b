"""What the readers share: HDF5 tables, and one clear line for a file that is not what it should be."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context, optional_import
from nlos_perception.io.files import open_input
from nlos_perception.io.tables import Table

_CHUNK_CACHE = 32 << 20  # bytes. A compressed chunk holds many scans, and is unpacked only once.


@contextmanager
def expecting(path: str | Path, form: str) -> Iterator[None]:
    """Blame the file for a key that is missing, or a value of the wrong type or shape."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{path}: ", f"{path}/")):  # It names the file, or one within it.
            raise
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: not {form}: it has no {str(error)[:60]}") from None
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not {form}: {str(error)[:80]}") from None


@contextmanager
def hdf5_table(path: Path, name: str, columns: Sequence[str]) -> Iterator[Any]:
    """The h5py data set of this name. A slice of it is a structured array with these columns."""
    with optional_import("h5py"):
        import h5py
    open_input(path).close()
    with error_context(path):
        try:
            with h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE) as file:
                table = file.get(name)
                if not isinstance(table, h5py.Dataset) or table.ndim != 1:
                    raise InputError(f"it has no table '{name}'")
                if absent := [each for each in columns if each not in (table.dtype.names or ())]:
                    raise InputError(f"its table '{name}' has no column '{absent[0]}'")
                yield table
        except OSError as error:
            raise InputError(f"not a whole HDF5 file: {error}") from None


def finite_column(table: Table, name: str) -> Real:
    """A column of a CSV table in which every row must have a number."""
    values = table.numbers(name)
    wrong = np.flatnonzero(~np.isfinite(values))
    if len(wrong):
        raise InputError(f"line {table.lines[wrong[0]]}: {name} is empty, or is not finite")
    return values
