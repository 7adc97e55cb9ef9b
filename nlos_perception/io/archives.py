"""Versioned .npz files. Headers are checked first, so a huge or pickled array is never unpacked."""

import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.files import atomic_write, open_input
from nlos_perception.io.text import check_version

Shapes = dict[str, tuple[int, ...]]
_MAX_VALUES = 1 << 24
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError, TokenError)


def save_arrays(path: str | Path, arrays: Mapping[str, ArrayLike], *, version: int) -> None:
    content: dict[str, Any] = {"version": version, **arrays}
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **content)


def load_arrays(
    path: str | Path,
    what: str,
    names: Sequence[str],
    *,
    version: int,
    complex_names: Sequence[str] = (),
    check: Callable[[Shapes], None] | None = None,
) -> dict[str, NDArray[Any]]:
    """The named arrays of a ``what`` file, once ``check`` has passed their shapes."""
    with open_input(path) as file, error_context(path):
        try:
            with zipfile.ZipFile(file) as archive:
                if "version.npy" in archive.namelist():
                    single = prod(_shape(archive, "version", "fiu")) == 1
                    stored = _read(archive, "version").item() if single else "a list"
                    check_version({"version": stored}, version)
                shapes = {
                    name: _shape(archive, name, "fiuc" if name in complex_names else "fiu")
                    for name in names
                }
                if check:
                    check(shapes)
                if sum(map(prod, shapes.values())) > _MAX_VALUES:
                    raise InputError(f"it holds more than the limit of {_MAX_VALUES} values")
                arrays = {name: _read(archive, name) for name in names}
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"not a readable .npz {what}: {error}") from None
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise InputError(f"'{name}' holds values that are not finite")
    return {
        name: array.astype(complex if name in complex_names else float)
        for name, array in arrays.items()
    }


def _shape(archive: zipfile.ZipFile, name: str, kinds: str) -> tuple[int, ...]:
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"the array '{name}' is missing")
    with archive.open(f"{name}.npy") as member:
        first = np.lib.format.read_magic(member) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, _, kind = read(member)
    if kind.kind not in kinds:
        what = (
            "pickled objects, which are never read" if kind.hasobject else f"values of type {kind}"
        )
        raise InputError(f"'{name}' holds {what}")
    return tuple(shape)


def _read(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as member:
        return np.asarray(np.lib.format.read_array(member, allow_pickle=False))
