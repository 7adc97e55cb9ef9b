"""Saves a growing map again and again, without ever losing another map that has the same name."""

import logging
import shutil
from itertools import count
from pathlib import Path

from nlos_perception.core.errors import InputError
from nlos_perception.io.files import atomic_write
from nlos_perception.slam.maps import MIN_MAP_LANDMARKS, Map, load_map

log = logging.getLogger(__name__)


class MapFile:
    """Where one map is saved. ``loaded`` is the file of the map that it extends, if any.

    If ``path`` holds another map, the one with more landmarks gets that name, and the other a
    numbered one. At every moment, each of them is whole in some file.
    """

    def __init__(self, path: str, loaded: str = "") -> None:
        self.path = Path(path)
        extends_in_place = bool(loaded) and Path(loaded).resolve() == self.path.resolve()
        self._has_name = extends_in_place  # Whether ``path`` holds an earlier state of this map.
        self._numbered: Path | None = None  # Where this map is kept while it is the smaller.

    def save(self, landmark_map: Map) -> None:
        size = len(landmark_map.points)
        if size < MIN_MAP_LANDMARKS:  # It could not be loaded.
            return
        if not self._has_name and self.path.is_file():
            if size <= _landmarks_in(self.path):
                self._save_beside(landmark_map)
                return
            self._keep_other_map()
        landmark_map.save(self.path)
        self._has_name = True
        if self._numbered:
            self._numbered.unlink(missing_ok=True)
            self._numbered = None

    def _save_beside(self, landmark_map: Map) -> None:
        path = self._numbered or free_numbered_path(self.path)
        landmark_map.save(path)
        if self._numbered is None:
            log.warning(
                "%s holds a larger map, so this one is saved as %s; to extend a map, load it as 'map'",
                self.path,
                path,
            )
        self._numbered = path

    def _keep_other_map(self) -> None:
        path = free_numbered_path(self.path)
        with atomic_write(path) as scratch:
            shutil.copyfile(self.path, scratch)
        log.warning("%s gets the new, larger map; what it held is kept as %s", self.path, path)


def free_numbered_path(path: Path) -> Path:
    """For map.npz, the first of map.1.npz, map.2.npz and so on that does not exist."""
    candidates = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in count(1))
    return next(candidate for candidate in candidates if not candidate.exists())


def _landmarks_in(path: Path) -> int:
    try:
        return len(load_map(path).points)
    except InputError:
        return 0
