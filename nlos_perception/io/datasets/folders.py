"""Finding a set's sequences in a download, wherever in it the user points."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from nlos_perception.core.errors import InputError

# These hold the many files of single frames, so they are not searched for sequences.
_FRAME_FOLDERS = {"samples", "sweeps", "camera", "velodyne", "image_2", "front_resized_img"}


def find(root: Path, wanted: Callable[[Path], bool], description: str) -> list[Path]:
    """The wanted files and folders at or under ``root``, in natural order. There must be one."""
    if not root.exists():
        raise InputError(f"{root}: there is no such file or folder")
    found = [root] if wanted(root) else []
    visited = {root.resolve()}
    for folder, subfolders, files in os.walk(root, followlinks=True):
        names = [name for name in (*subfolders, *files) if not name.startswith(".")]
        found += filter(wanted, (Path(folder, name) for name in names))
        unvisited = {
            Path(folder, name).resolve(): name
            for name in subfolders
            if not name.startswith(".") and name not in _FRAME_FOLDERS
        }
        subfolders[:] = [name for target, name in unvisited.items() if target not in visited]
        visited.update(unvisited)
    if not found:
        raise InputError(f"{root}: found no {description}")
    return sorted(found, key=natural_order)


def by_name(root: Path, paths: list[Path], suffix: str = "") -> dict[str, Path]:
    """Each under its own name, without ``suffix``. Namesakes get their folders' names in front."""
    counts = Counter(path.name for path in paths)
    named = {}
    for path in paths:
        is_unique = counts[path.name] == 1
        name = _own_name(path) if is_unique else "_".join(path.relative_to(root).parts)
        named[name.removesuffix(suffix)] = path
    return named


def frame_files(folder: Path, suffixes: Iterable[str]) -> list[Path]:
    """A folder's own files with these suffixes, in natural order and without hidden ones."""
    wanted = set(suffixes)
    files = (path for path in folder.iterdir() if path.suffix.lower() in wanted)
    return sorted((path for path in files if not path.name.startswith(".")), key=natural_order)


def natural_order(path: Path) -> list[int | str]:
    """A key by which frame_9 comes before frame_10."""
    parts = re.split(r"(\d+)", str(path))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _own_name(path: Path) -> str:
    """The user may have typed a dot, or two."""
    return path.resolve().name if path.name in ("", "..") else path.name
