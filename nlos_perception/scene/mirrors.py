"""How good a mirror each wall has proved to be, and what a radar therefore sees in it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Mask, Real, wrap
from nlos_perception.core.plane import line_intersection, reflect, to_xy
from nlos_perception.core.surfaces import OPAQUE, Surface
from nlos_perception.scene.grid import RESOLUTION, Grid
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.sight import View, bearings_of, chances_in, free_ranges

_CLEAR_OF_WALL = 1.25  # m. Nearer than this, a point or an opaque cell may be the wall's own.
_IMAGE_GATE = 0.6  # m from where an image should be, for the errors of two points and of the wall
_CONTROL_SHIFT = 2.5  # m beyond an image, where a point is found only by chance
_TRIALS = 300  # The latest sources of each wall that are remembered.
_PRIOR_FAILURES = 30  # A wall is taken for a poor mirror until it has had more trials than this.
_LEAST_SHARE = 0.2  # A poorer mirror clears a place more slowly than anyone walks into it.
_MAX_WALLS = 8  # The nearest are tried in each update.
_MAX_MIRRORS = 2  # The best are used.


@dataclass(frozen=True, eq=False)
class Mirror:
    surface: Surface
    share: float  # Of the things in view whose image it should show, those that it does show.
    loss_db: float  # Of an echo by way of it, out and back.


class MirrorQuality:
    """It looks for the image of each still thing in each wall, and for a control beside that image."""

    def __init__(self) -> None:
        # By the wall's id: each source's margin above the weakest point (dB), and whether it was imaged,
        # less whether its control was found.
        self._trials: dict[int, deque[tuple[float, int]]] = {}

    def update(self, still: PlanarScan, direct: Mask, walls: Sequence[Surface]) -> list[Mirror]:
        """``direct`` are the points that lie behind no wall. It returns the walls worth looking into."""
        flat = [wall for wall in walls if wall.id and not wall.curvature and wall.opacity >= OPAQUE]
        self._trials = {wall.id: self._trials.get(wall.id, deque(maxlen=_TRIALS)) for wall in flat}
        flat.sort(key=lambda wall: abs((wall.start + wall.end) / 2 - still.origin))
        if not direct.any() or direct.all():
            return []
        images = KDTree(to_xy(still.points[~direct]))
        margins = still.strength[direct] - still.strength.min()
        for wall in flat[:_MAX_WALLS]:
            self._try(wall, still.origin, still.points[direct], margins, images)
        mirrors = [self._judge(wall) for wall in flat[:_MAX_WALLS] if self._trials[wall.id]]
        good = [mirror for mirror in mirrors if mirror.share >= _LEAST_SHARE]
        return sorted(good, key=lambda mirror: -mirror.share)[:_MAX_MIRRORS]

    def _try(
        self, wall: Surface, origin: complex, sources: Complex, margins: Real, images: KDTree
    ) -> None:
        expected = reflect(sources, wall.start, wall.end)
        along_ray, along_wall = line_intersection(origin, expected, wall.start, wall.end)
        shown = (along_ray > 0) & (along_ray < 1) & (along_wall > 0) & (along_wall < 1)
        shown &= np.abs(expected - sources) > 2 * _CLEAR_OF_WALL
        if shown.any():
            expected = expected[shown]
            controls = expected + _CONTROL_SHIFT * np.exp(1j * np.angle(expected - origin))
            distances, _ = images.query(
                to_xy([expected, controls]), distance_upper_bound=_IMAGE_GATE
            )
            found, by_chance = np.isfinite(distances).astype(int)
            trials = zip(margins[shown].tolist(), (found - by_chance).tolist(), strict=True)
            self._trials[wall.id].extend(trials)

    def _judge(self, wall: Surface) -> Mirror:
        """Only the sources whose margin exceeds the loss have an image, so the share gives the loss."""
        margins, imaged = zip(*self._trials[wall.id], strict=True)
        share = max(sum(imaged) / (len(imaged) + _PRIOR_FAILURES), 0.0)
        return Mirror(wall, share, sorted(margins, reverse=True)[int(share * len(margins))])


def mirror_chances(
    grid: Grid, opaque: Mask, images: Mask, view: View, mirror: Mirror, detection_range: float
) -> Real:
    """The layer of chances that one scan detects a road user by way of a wall.

    What stands round the corner is not known, so a ray clears only as far as the first thing whose image
    it shows. A ray that shows none may be blocked anywhere, and clears nothing.
    """
    start, end = mirror.surface.start, mirror.surface.end
    origin = complex(reflect(view.origin, start, end))
    first, width = np.angle(start - origin), float(np.angle((end - origin) / (start - origin)))
    wedge = View(origin, float(first + min(width, 0)), abs(width), view.reach)
    onward = np.exp(1j * bearings_of(wedge))
    to_wall, _ = line_intersection(origin, origin + onward, start, end)
    bounces = origin + to_wall * onward
    outward = (bounces - view.origin) / np.maximum(to_wall, RESOLUTION)
    sine = np.abs((onward * np.conj(end - start)).imag) / abs(end - start)
    margin = _CLEAR_OF_WALL / np.maximum(sine, 0.05)  # m along a ray

    middle = view.first_bearing + view.width / 2
    lit = np.abs(wrap(np.angle(outward) - middle)) < view.width / 2
    lit &= free_ranges(grid, opaque, view.origin, outward, detection_range) > to_wall - margin
    in_image = free_ranges(grid, images, bounces + margin * outward, outward, detection_range)
    in_fact = free_ranges(grid, opaque, bounces + margin * onward, onward, detection_range)
    far = np.where(
        lit & (in_image < detection_range), to_wall + margin + np.minimum(in_image, in_fact), 0
    )
    reduced_range = detection_range * 10 ** (-mirror.loss_db / 40)
    return np.asarray(mirror.share * chances_in(grid, wedge, to_wall, far, reduced_range))
