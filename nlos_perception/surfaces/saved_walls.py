"""Saves a drive's walls as a wall map, and never loses a wall that the file held before."""

import logging
import os
from pathlib import Path

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.surfaces import Surface
from nlos_perception.io.files import write_text
from nlos_perception.io.overwriting import protecting_inputs, resolved
from nlos_perception.io.text import format_yaml, read_text
from nlos_perception.scene.priors.merging import Layer
from nlos_perception.scene.priors.walls import Walls
from nlos_perception.surfaces.wall_map import MAX_WALLS, WALL_MAP_VERSION, MappedWall, WallMap

log = logging.getLogger(__name__)

_HEADING = "# Walls saved by surface_estimator, which adds to this file while it has this line.\n"
_ERROR = 0.25  # m, of each end: a sure wall's own error, and some of the localiser's
_NEAR = 2.0  # m between the boxes of two walls, beyond which they are not the same
_COVARIANCE = _ERROR**2 * np.eye(4)


def walls_of(wall_map: WallMap) -> Walls:
    starts = np.array([complex(*wall.start) for wall in wall_map.walls], complex)
    ends = np.array([complex(*wall.end) for wall in wall_map.walls], complex)
    low = np.array([wall.low for wall in wall_map.walls], bool)
    return Walls(starts, ends, low, np.zeros(len(low), bool))


class WallFile:
    """It raises `InputError` at once if it could not be written at the end of the drive."""

    def __init__(self, path: str, frame: str, loaded: WallMap | None) -> None:
        """The ``loaded`` walls are saved as well, so that the file can take their map's place."""
        self._path = Path(path)
        self._frame = frame
        self._loaded = loaded.walls if loaded else ()
        self._error = max(_ERROR, loaded.error) if loaded else _ERROR
        if loaded and loaded.frame != frame:
            raise InputError(f"{path}: 'saved_walls' is in '{loaded.frame}', and not in map_frame")
        try:
            folder = next(each for each in resolved(path).parents if each.exists())
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise InputError(f"{path}: cannot be written: {folder} is no folder to write in")
            self._held()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None

    def save(self, found: list[Surface]) -> None:
        """Add whatever the file and the loaded map lack. Without any wall, nothing is written."""
        held = self._held()
        earlier = list(dict.fromkeys((*(held.walls if held else ()), *self._loaded)))
        walls = earlier + _new_walls(earlier, found)
        if len(walls) > MAX_WALLS:
            log.warning("%s is full: %d walls are left out", self._path, len(walls) - MAX_WALLS)
        if not walls:
            log.warning("%s is not written, because no wall is sure enough", self._path)
            return
        content = {
            "frame": self._frame,
            "error": max(self._error, held.error if held else 0.0),
            "walls": [wall.changes() for wall in walls[:MAX_WALLS]],
        }
        write_text(self._path, _HEADING + format_yaml(content, version=WALL_MAP_VERSION))

    def _held(self) -> WallMap | None:
        if not self._path.exists():
            return None
        with protecting_inputs():  # Reading an output to extend it does not make it an input.
            if not (self._path.is_file() and read_text(self._path).startswith(_HEADING)):
                raise InputError(
                    f"{self._path}: it holds something else than saved walls; choose another file"
                )
            held = WallMap.load(self._path, version=WALL_MAP_VERSION)
        if held.frame != self._frame:
            raise InputError(f"{self._path}: its walls are in '{held.frame}', not '{self._frame}'")
        return held


def _new_walls(earlier: list[MappedWall], found: list[Surface]) -> list[MappedWall]:
    """The parts of the found walls that neither an earlier wall nor a longer found one gives."""
    known = [Surface(complex(*wall.start), complex(*wall.end), _COVARIANCE) for wall in earlier]
    middles = [(each.start + each.end) / 2 for each in known]
    circles = np.zeros((2, len(known) + len(found)), complex)  # Each one's middle and radius.
    circles[:, : len(known)] = middles, [abs(each.end - each.start) / 2 for each in known]
    added = []
    for wall in found:
        middle, radius = (wall.start + wall.end) / 2, abs(wall.end - wall.start) / 2
        others = circles[:, : len(known)]
        near = np.flatnonzero(np.abs(others[0] - middle) < others[1].real + radius + _NEAR)
        whole = Surface(wall.start, wall.end, _COVARIANCE)
        (parts,) = Layer([whole]).uncovered(Layer([known[index] for index in near]))
        added += [_mapped(part) for part in parts]
        if parts:
            circles[:, len(known)] = middle, radius
            known.append(whole)
    return added


def _mapped(surface: Surface) -> MappedWall:
    start, end = ((round(tip.real, 3), round(tip.imag, 3)) for tip in (surface.start, surface.end))
    return MappedWall(start=start, end=end)
