"""Whether each mapped wall is really there, by what the radar finds at each of its patches."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import to_xy
from nlos_perception.scene.priors.recent_points import View
from nlos_perception.scene.priors.walls import PATCH, Walls

_BEARINGS = 360
_ON_WALL = 0.5  # m from a wall, within which a point is its echo
_BESIDE = 1.3  # m from a wall, where its own echoes have ended
_CLEAR = 1.5  # m before or behind a patch, beyond which a point is something else
_SURE_RANGE = 35.0  # m, within which a radar should detect a facade
_GRAZING = np.sin(np.radians(8))  # At a flatter angle, a wall need not give any echo.
_MAX_LOOKS = 4  # Misses count by their number, up to this one, as the vehicle moves between them.
_LOOKS = 2  # A patch that has just been uncovered gets this many fits to show itself.
# Log-likelihood ratios of a patch, for a wall against none. A wall's patch is taken to be found
# with the probability 0.65, silent with 0.23, and seen through with 0.12, because mirror images
# lie behind it. Without a wall those are 0.1, 0.45 and 0.45.
_FOUND, _SILENT, _SEEN_THROUGH = np.log(np.array([0.65, 0.23, 0.12]) / [0.1, 0.45, 0.45])
_SHARED_FATE = 0.5  # assumed: a wall that is absent means as often a lost building as a wrong line
_PRIOR_LOG_ODDS = np.log(0.9 / 0.1)  # assumed: one mapped wall in ten is not there


@dataclass(frozen=True, eq=False)
class Look:
    """What one view shows of each patch (patch,). One that is hidden is none of these."""

    found: Mask  # It has an echo, which is not among clutter that lies on both of its sides.
    missed: Mask  # The radar should have found it, and did not.
    seen_through: Mask  # It was missed, and there are points behind it.


def look_at(walls: Walls, owners: Integer, fractions: Real, solid: Mask, view: View) -> Look:
    """``walls`` are in the odometry's frame, and the ``solid`` ones hide what is behind them."""
    middles, tangents = walls.at(owners, fractions), walls.tangents[owners]
    points = view.cells.points
    facing = walls.face(view.origin)
    tree = KDTree(to_xy(points), balanced_tree=False)
    found = facing[owners] & _has_echo(middles, tangents, points, tree)
    among_clutter = found.copy()
    for side in (1j, -1j):
        beside = (middles + side * _BESIDE * tangents)[among_clutter]
        among_clutter[among_clutter] = _has_echo(beside, tangents[among_clutter], points, tree)

    rays = middles - view.origin
    ranges = np.abs(rays)
    incidences = np.abs((rays / tangents).imag) / np.maximum(ranges, 1e-6)
    exposed = (ranges < _SURE_RANGE) & (incidences > _GRAZING)
    exposed &= view.watches(middles)
    margins = np.maximum(_CLEAR, 2 * _ON_WALL / np.maximum(incidences, _GRAZING))
    screens = walls[solid & facing]
    screen_points = screens.at(*screens.divided(_ON_WALL))
    bearings = _bearings(rays)
    nearest_point, farthest_point = _range_profiles(points - view.origin)
    nearest_wall, _ = _range_profiles(screen_points - view.origin)
    # The back of a building is in sight only if its front has lost its standing.
    in_sight = nearest_wall[bearings] > ranges - margins * facing[owners]
    has_points_before = nearest_point[bearings] < ranges - margins
    has_points_behind = farthest_point[bearings] > ranges + margins
    # What stands before a patch, such as a lorry, hides it unless the radar sees past both.
    missed = exposed & in_sight & ~found & (has_points_behind | ~has_points_before)
    distinct = found & ~among_clutter & in_sight
    return Look(distinct, missed, missed & has_points_behind)


class Standing:
    """The evidence of every patch of a map. Each new look at a patch replaces the last."""

    def __init__(self, patch_count: int) -> None:
        self._evidence = np.zeros(patch_count, np.float32)
        self._misses = np.zeros(patch_count, np.uint8)

    def note(self, patches: Integer, look: Look) -> None:
        misses = np.where(
            look.found, 0, np.minimum(self._misses[patches] + look.missed, _MAX_LOOKS)
        )
        self._misses[patches] = misses
        absent = look.missed & (misses >= _LOOKS)
        self._evidence[patches[look.found]] = _FOUND
        against = np.where(look.seen_through, _SEEN_THROUGH, _SILENT) * misses / _LOOKS
        self._evidence[patches[absent]] = against[absent]

    def stands(self, patches: Integer, owners: Integer, outlines: Integer) -> Mask:
        """Which walls are more probably there than not. ``outlines`` (wall,) number their buildings.

        What speaks against a building as a whole also speaks against its walls that are unseen.
        """
        own = np.bincount(owners, self._evidence[patches], len(outlines))
        outline = np.unique(outlines, return_inverse=True)[1]
        of_the_rest = np.minimum(np.bincount(outline, own)[outline] - own, 0)
        return np.asarray(_PRIOR_LOG_ODDS + own + _SHARED_FATE * of_the_rest > 0)


def _has_echo(middles: Complex, tangents: Complex, points: Complex, tree: KDTree) -> Mask:
    radius = np.hypot(PATCH / 2, _ON_WALL)
    distances, nearest = tree.query(to_xy(middles), 3, distance_upper_bound=radius)
    local = (np.append(points, 0)[nearest] - middles[:, None]) / tangents[:, None]
    return np.asarray((np.isfinite(distances) & (np.abs(local.imag) < _ON_WALL)).any(axis=1))


def _bearings(rays: Complex) -> Integer:
    return np.asarray(np.floor(np.angle(rays) / (2 * np.pi) * _BEARINGS).astype(int) % _BEARINGS)


def _range_profiles(rays: Complex) -> tuple[Real, Real]:
    """The least and the greatest range (bearing,) at each bearing and its two neighbours."""
    order = np.argsort(np.abs(rays))
    bearings, ranges = _bearings(rays[order]), np.abs(rays[order])
    nearest, farthest = np.full(_BEARINGS, np.inf), np.zeros(_BEARINGS)
    nearest[bearings[::-1]] = ranges[::-1]
    farthest[bearings] = ranges
    return minimum_filter1d(nearest, 3, mode="wrap"), maximum_filter1d(farthest, 3, mode="wrap")
