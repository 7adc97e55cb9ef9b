"""Gathers, over a drive, the walls that are sure enough to be saved."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from nlos_perception.core.arrays import Mask
from nlos_perception.core.plane import closest_on_segment, line_intersection, reflect
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.surfaces import Surface, ends
from nlos_perception.scene.priors.merging import Layer, offset_stds
from nlos_perception.scene.priors.recent_points import View
from nlos_perception.scene.priors.standing import look_at
from nlos_perception.scene.priors.walls import PATCH, Walls

_SURE = 0.9  # The opacity of a wall that is neither a parked car nor in doubt.
_MAX_STD = 0.3  # m, of a wall's middle
_MIN_TIME = 0.75  # s for which a wall must have been in direct view
_MAX_STEP = 0.5  # s. A longer gap in the data is no time in view.
_IMAGE_ERROR = 0.7  # m between a mirror image, folded back, and its source
_SHRINKING = 0.8  # A wall that keeps less of its length is being forgotten, and not corrected.
_MIN_FOUND = 0.5  # The share of a wall's patches that must have echoes in direct view.


@dataclass
class _Candidate:
    surface: Surface  # in the map's frame, without its covariance turned
    time_in_view: float = 0.0  # s


class WallCollector:
    """A wall counts only while the radar has echoes from it in direct view, so no mirror image does."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._current: dict[int, _Candidate] = {}  # By id.
        self._passed: list[_Candidate] = []
        self._stamp = -np.inf

    @property
    def walls(self) -> list[Surface]:
        """In the map's frame, the longest first."""
        candidates = [*self._passed, *self._current.values()]
        sure = [each.surface for each in candidates if each.time_in_view >= _MIN_TIME - 1e-6]
        return sorted(sure, key=lambda wall: -abs(wall.end - wall.start))

    def add(self, view: View, surfaces: list[Surface], to_map: Pose2D) -> None:
        """Take all the surfaces that are seen now, in the odometry's frame."""
        step = min(max(view.stamp - self._stamp, 0.0), _MAX_STEP)
        self._stamp = view.stamp
        surfaces = [each for each in surfaces if not each.curvature]
        is_image = _mirror_images(Layer(surfaces), view.origin)
        surfaces = [each for each in compress(surfaces, ~is_image) if each.opacity >= _SURE]
        starts, finishes = ends(surfaces)
        nowhere = np.zeros(len(surfaces), bool)
        walls = Walls(starts, finishes, low=nowhere, one_sided=nowhere)
        owners, fractions = walls.divided(PATCH)
        found = look_at(walls, owners, fractions, ~nowhere, view).found
        shares = np.bincount(owners, found, len(walls)) / np.bincount(owners, minlength=len(walls))
        counts = (shares >= _MIN_FOUND) & (offset_stds(surfaces) < _MAX_STD)

        earlier, self._current = self._current, {}
        for surface, start, end, is_sure in zip(
            surfaces, to_map(starts), to_map(finishes), counts, strict=True
        ):
            placed = replace(surface, start=complex(start), end=complex(end))
            candidate = self._current[surface.id] = earlier.pop(surface.id, _Candidate(placed))
            kept = candidate.surface
            if is_sure:
                candidate.time_in_view += step
                if abs(end - start) > _SHRINKING * abs(kept.end - kept.start):
                    candidate.surface = placed
        self._retire(list(earlier.values()))

    def end_drive(self) -> None:
        """The ids that come next are other walls'."""
        self._retire(list(self._current.values()))
        self._current = {}

    def _retire(self, candidates: list[_Candidate]) -> None:
        self._passed += [each for each in candidates if each.time_in_view >= _MIN_TIME - 1e-6]
        if len(self._passed) > 2 * self._limit:
            self._passed.sort(key=lambda each: -abs(each.surface.end - each.surface.start))
            del self._passed[self._limit :]


def _mirror_images(layer: Layer, radar: complex) -> Mask:
    """Which surfaces lie behind another's line, and fold back in it onto a third."""
    middles = (layer.starts + layer.ends) / 2
    ray, _ = line_intersection(radar, middles[:, None], layer.starts, layer.ends)
    image, mirror = np.nonzero((ray > 0) & (ray < 0.9))
    chords = (layer.ends - layer.starts)[image]
    samples = middles[image, None] + chords[:, None] * np.array([-0.25, 0.25])
    folded = reflect(samples, layer.starts[mirror, None], layer.ends[mirror, None])[..., None]
    gaps = np.abs(closest_on_segment(folded, layer.starts, layer.ends) - folded).max(axis=1)
    has_source = (gaps < _IMAGE_ERROR).any(axis=1)
    return np.isin(np.arange(len(middles)), image[has_source])
