"""A map's walls, aligned to what the radar sees."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Integer, Mask, Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import outer, to_xy
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.priors.map_fit import PointsOnWalls, WallFit
from nlos_perception.scene.priors.map_pose import MapPose
from nlos_perception.scene.priors.map_search import Hypotheses, search
from nlos_perception.scene.priors.recent_points import PointCells, View, cell_keys
from nlos_perception.scene.priors.standing import Look, Standing, look_at
from nlos_perception.scene.priors.walls import WallIndex, Walls

_SAME = 14.2  # The chi-square of three degrees of freedom that is exceeded three times in 1000.
_SEARCH_PERIOD = 1.0  # s between searches, while the map is aligned
_SEARCH_CELL = (
    1.0  # m. The search takes one point from each square, so that no car outvotes a wall.
)
_MAX_POINTS = 400
# What a new alignment must show. These were fitted to ray-traced drives with right and wrong maps.
_MIN_FOUND = 14  # patches, and one more for each unit of chi-square from the localiser's pose
_MIN_FOUND_ELSEWHERE = 6  # patches that lie off the line of the main wall
_MIN_AGREEMENT = 0.7  # The share of the patches in sight that must be found.
_LOST_AGREEMENT = 0.5  # With less, a map that was aligned is given up.
_APART = 3.0  # m between two lines that are not one facade
_TIGHT = 0.5  # m. A localiser this good cannot mistake parked cars for the wall behind them.
_LENGTHS = (0.5, 1e4)  # m, the least and the most of a wall that is published
_MAX_WALLS = 150  # The nearest are published.
_WALL_OPACITY = 0.95  # assumed: an outline may be a glass front or an arcade


@dataclass(frozen=True, kw_only=True)
class AlignmentSettings(Parameters):
    map_position_std: float = parameter(
        2.0,
        help="The standard deviation of the vehicle's position in a map, as TF gives it. The "
        "alignment searches three times as far.",
        unit="m",
        low=0.05,
        high=5,
    )
    map_heading_std_deg: float = parameter(
        1.5,
        help="The standard deviation of the vehicle's heading in a map, as TF gives it.",
        unit="deg",
        low=0.05,
        high=3,
    )
    max_prior_std: float = parameter(
        1.0,
        help="A wall from a map or another source is left out while the standard deviation of "
        "its distance is larger. A mirror image is wrong by twice as much as its wall.",
        unit="m",
        low=0.05,
        high=20,
    )


@dataclass(frozen=True, eq=False)
class _Nearby:
    """The part of the map that one update works on."""

    numbers: Integer  # (wall,) in the whole map
    walls: Walls  # in the map's frame
    patches: Integer  # (patch,) in the whole map
    owners: Integer  # (patch,) among these walls


class AlignedMap:
    """After each update, ``surfaces`` are the walls within reach, or ``problem`` says why not.

    The estimate is the map's pose in the odometry's frame, which changes only as the odometry
    drifts. So a localiser's jumps do not reach the walls.
    """

    def __init__(
        self, index: WallIndex, wall_std: float, reach: float, settings: AlignmentSettings
    ) -> None:
        self._index = index
        self._wall_std = wall_std  # m, of each end of a wall
        self._reach = reach  # m
        self._settings = settings
        heading_std = np.radians(settings.map_heading_std_deg)
        self._stated = np.diag([settings.map_position_std] * 2 + [heading_std]) ** 2
        self._standing = Standing(len(index.owners))
        self._searched = -np.inf  # s
        self.estimate: MapPose | None = None
        self.surfaces: list[Surface] = []
        self.problem = "the radar has not seen enough yet"

    def update(self, view: View, given: Pose2D) -> None:
        """``given`` is the map's pose in the odometry's frame, as the localiser has it."""
        carried = self.estimate and self.estimate.predicted(view.origin)
        prior = MapPose(given, self._stated, view.origin)
        if carried and carried.distance_squared(prior) > _SAME:  # The localiser has drifted off.
            prior = replace(carried, covariance=carried.covariance + self._stated)
        near = self._nearby(carried or prior)
        if not len(near.walls):
            self._give_up(f"it has no wall within {self._reach:g} m")
            return
        cells = _firmest(view.cells, view.origin)
        problem = self.problem
        if len(cells) and (carried is None or view.stamp - self._searched > _SEARCH_PERIOD):
            self._searched = view.stamp
            estimate, matches = self._search(cells, near.walls, prior)
            if carried and carried.distance_squared(estimate) <= _SAME:
                problem = self._adopt(carried.fused(estimate), matches, near, view)
                carried = None
            elif not (problem := self._adopt(estimate, matches, near, view, instead_of=prior)):
                carried = None
        if carried:
            matches = PointsOnWalls(cells, near.walls, carried, self._wall_std)
            matches.fit_pose(carried)  # It finds the outliers.
            problem = self._adopt(carried, matches, near, view)
        if problem:
            self._give_up(problem)

    def _adopt(
        self,
        estimate: MapPose,
        matches: PointsOnWalls,
        near: _Nearby,
        view: View,
        instead_of: MapPose | None = None,
    ) -> str:
        """Place the walls by this estimate, or else say why the radar does not bear it out.

        An estimate that is new, ``instead_of`` the prior, has to prove itself.
        """
        standing = Standing(len(self._index.owners)) if instead_of else self._standing
        walls, covariances = self._placed(near.walls, estimate, matches.fit_walls(estimate))
        is_sharp = _distance_stds(walls, covariances, view.origin) < self._settings.max_prior_std
        outlines = self._index.outlines[near.numbers]
        stands = standing.stands(near.patches, near.owners, outlines)
        judged = is_sharp[near.owners]
        patches, owners = near.patches[judged], near.owners[judged]
        fractions = self._index.fractions[patches]
        look = look_at(walls, owners, fractions, stands & ~walls.low, view)
        if problem := _disagreement(look, _MIN_AGREEMENT if instead_of else _LOST_AGREEMENT):
            return problem
        if instead_of:
            if look.found.sum() < _MIN_FOUND + instead_of.distance_squared(estimate):
                return "the radar finds too few of its walls to align it"
            is_tight = self._settings.map_position_std <= _TIGHT
            found = (owners[look.found], fractions[look.found])
            if not is_tight and _off_the_main_line(walls, *found) < _MIN_FOUND_ELSEWHERE:
                return "the radar finds only one of its walls, which a row of cars could be too"
        standing.note(patches, look)
        usable = is_sharp & standing.stands(near.patches, near.owners, outlines)
        self._standing, self.estimate, self.problem = standing, estimate, ""
        self.surfaces = _surfaces(near.numbers, walls, covariances, usable, view.origin)
        return ""

    def _give_up(self, problem: str) -> None:
        self.estimate, self.surfaces, self.problem = None, [], problem

    def _nearby(self, estimate: MapPose) -> _Nearby:
        place = complex(estimate.pose.inverse()(np.array(estimate.pivot)))
        numbers, patches, owners = self._index.near(place, self._reach)
        return _Nearby(numbers, self._index.walls[numbers], patches, owners)

    def _search(
        self, cells: PointCells, walls: Walls, prior: MapPose
    ) -> tuple[MapPose, PointsOnWalls]:
        """The pose that the recent points give, and their assignment to the walls."""
        placed = walls.moved(prior.pose)
        facing = placed[placed.face(prior.pivot, 2 * self._settings.map_position_std)]
        hypotheses = search(cells.points, facing, prior)
        matches = PointsOnWalls(cells, walls, prior.stepped(hypotheses.steps[0]), self._wall_std)
        return _with_rivals(matches.fit_pose(prior), prior, hypotheses), matches

    def _placed(self, walls: Walls, estimate: MapPose, fit: WallFit) -> tuple[Walls, Real]:
        """The walls in the odometry's frame, and the covariances (wall, 4, 4) of their ends."""
        walls = walls.moved(estimate.pose)
        tangents = walls.tangents[:, None]
        tips = np.column_stack([walls.starts, walls.ends])
        across = fit.gains @ estimate.jacobians(tips, 1j * tangents)
        along = estimate.jacobians(tips, tangents)
        jacobians = np.concatenate([across, along], axis=1)  # (wall, 4, 3)
        local = jacobians @ estimate.covariance @ jacobians.transpose(0, 2, 1)
        local[:, :2, :2] += fit.covariances
        local[:, 2:, 2:] += self._wall_std**2 * np.eye(2)
        axes = np.zeros((len(walls), 4, 4))  # From across and along, to each end's x and y.
        axes[:, :2, 0] = axes[:, 2:, 1] = to_xy(1j * walls.tangents)
        axes[:, :2, 2] = axes[:, 2:, 3] = to_xy(walls.tangents)
        starts, ends = (tips + 1j * tangents * fit.offsets).T
        return replace(walls, starts=starts, ends=ends), axes @ local @ axes.transpose(0, 2, 1)


def _firmest(cells: PointCells, origin: complex) -> PointCells:
    """The cell with the most hits in each square, and of those the nearest."""
    cells = cells[np.argsort(-cells.hits, kind="stable")]
    cells = cells[np.unique(cell_keys(cells.points, _SEARCH_CELL), return_index=True)[1]]
    return cells[np.argsort(np.abs(cells.points - origin), kind="stable")[:_MAX_POINTS]]


def _with_rivals(estimate: MapPose, prior: MapPose, hypotheses: Hypotheses) -> MapPose:
    """Widen the covariance by the other poses that fit, as if a row of cars were the facade."""
    steps = hypotheses.steps - prior.step_to(estimate)
    distances = (steps @ np.linalg.inv(estimate.covariance) * steps).sum(axis=1)
    rivals = (distances > _SAME) & (np.hypot(steps[:, 0], steps[:, 1]) > _SEARCH_CELL)
    spread = np.tensordot(hypotheses.probabilities[rivals], outer(steps[rivals]), 1)
    return replace(estimate, covariance=estimate.covariance + spread)


def _distance_stds(walls: Walls, covariances: Real, origin: complex) -> Real:
    """The standard deviation (wall,) of each wall's offset, where it is nearest to the radar."""
    shares = ((origin - walls.starts) / (walls.ends - walls.starts)).real.clip(0, 1)
    normals = to_xy(1j * walls.tangents)
    levers = np.hstack([(1 - shares[:, None]) * normals, shares[:, None] * normals])
    return np.asarray(np.sqrt(np.einsum("wi,wij,wj->w", levers, covariances, levers)))


def _disagreement(look: Look, least_share: float) -> str:
    """Why the map is not believed, if the radar misses too much of what should be in sight."""
    found, missed = int(look.found.sum()), int(look.missed.sum())
    if found + missed < _MIN_FOUND or found >= least_share * (found + missed):
        return ""
    return (
        f"at best the radar finds {found / (found + missed):.0%} of its walls that are in sight; "
        "check the map's origin and the vehicle's pose"
    )


def _off_the_main_line(walls: Walls, owners: Integer, fractions: Real) -> int:
    """How many of these patches lie apart from the line of the wall that has the most."""
    main = np.bincount(owners).argmax()
    offsets = ((walls.at(owners, fractions) - walls.starts[main]) / walls.tangents[main]).imag
    return int((np.abs(offsets) > _APART).sum())


def _surfaces(
    numbers: Integer, walls: Walls, covariances: Real, usable: Mask, origin: complex
) -> list[Surface]:
    """The nearest usable walls. A wall with two open sides has the radar on its left."""
    chosen = np.flatnonzero(usable & (walls.lengths >= _LENGTHS[0]) & (walls.lengths < _LENGTHS[1]))
    chosen = np.sort(chosen[np.argsort(walls.distances(origin)[chosen])[:_MAX_WALLS]])
    turned = ~walls.one_sided & (((origin - walls.starts) / walls.tangents).imag < 0)
    starts = np.where(turned, walls.ends, walls.starts).tolist()
    ends = np.where(turned, walls.starts, walls.ends).tolist()
    covariances = np.where(turned[:, None, None], np.roll(covariances, 2, (1, 2)), covariances)
    opacities = np.where(walls.low, 0.0, _WALL_OPACITY).tolist()
    ids = numbers.tolist()
    return [
        Surface(starts[each], ends[each], covariances[each], opacity=opacities[each], id=ids[each])
        for each in chosen.tolist()
    ]
