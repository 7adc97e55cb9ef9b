"""Robust least squares for a map's pose, in which every wall also has an error of its own.

A point i that lies a share s of the way along wall w is r_i from it, along the wall's normal:

    r_i = h_i (J_w d + b_w) + noise,    h_i = (1 - s, s).

The step d of the whole map moves the wall's two ends by J_w d, and b_w ~ N(0, B) is their own
error. With the weights W, a wall's points give A = h^T W h and g = h^T W r. Once b_w is
marginalised, the wall adds J^T (I + A B)^-1 A J to the information on d. That is at most
J^T B^-1 J, so a thousand points on one wrong wall count no more than the wall.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.plane import inverse
from nlos_perception.scene.priors.map_pose import MapPose
from nlos_perception.scene.priors.recent_points import PointCells
from nlos_perception.scene.priors.walls import Walls

_END_CORRELATION = 0.7  # assumed: an outline is more often shifted than turned
_RELIEF = 0.15  # m, assumed: how far pipes, doorways and ledges stand from a facade's plane
_GATE = 1.5  # m from a wall, beyond which a point is not its own
_MIN_CELLS = 4  # Fewer points lie on a line by chance.
_ITERATIONS = 4
_SHARED = 0.07  # m, assumed: what a wall's points have in common, from the mount and the odometry


@dataclass(frozen=True, eq=False)
class WallFit:
    """How each wall's two ends lie off their places in the map, along its left normal."""

    offsets: Real  # (wall, 2) m
    covariances: Real  # (wall, 2, 2) m^2, given the map's pose
    gains: Real  # (wall, 2, 2): the share of the pose's error that the wall's points leave in it


class PointsOnWalls:
    """Points, each assigned to the nearest wall that faces the radar, with the map at ``start``."""

    def __init__(self, cells: PointCells, walls: Walls, start: MapPose, wall_std: float) -> None:
        """``walls`` are in the map's frame, and ``wall_std`` (m) is the error of each end."""
        placed = walls.moved(start.pose)
        self._start = start
        self._count = len(walls)
        self._own = wall_std**2 * np.array([[1, _END_CORRELATION], [_END_CORRELATION, 1]])
        tips = np.column_stack([placed.starts, placed.ends])
        self._jacobians = start.jacobians(tips, 1j * placed.tangents[:, None])  # (wall, 2, 3)
        members, self._owners, local = _assign(cells.points, placed, start.pivot)
        shares = local.real / placed.lengths[self._owners]
        self._levers = np.column_stack([1 - shares, shares])
        self._residuals = local.imag
        self._variances = _RELIEF**2 + cells.variances[members] / 2
        self._expected = np.zeros(len(members))

    def fit_pose(self, prior: MapPose) -> MapPose:
        """The most probable pose near the start, by iteratively reweighted least squares."""
        prior_information = np.linalg.inv(prior.covariance)
        prior_pull = prior_information @ self._start.step_to(prior)
        for iteration in range(_ITERATIONS):
            normal, pull = self._normal_equations(self._own[0, 0] if iteration == 0 else 0.0)
            posterior = inverse(inverse(self._own) + normal)
            marginal = (np.eye(2) - normal @ posterior).transpose(0, 2, 1) @ self._jacobians
            rows = marginal.reshape(-1, 3).T
            information = prior_information + rows @ (normal @ self._jacobians).reshape(-1, 3)
            step = np.linalg.solve(information, prior_pull + rows @ pull.ravel())
            moved = self._jacobians @ step
            ends = moved + _times(posterior, pull - _times(normal, moved))
            self._expected = (self._levers * ends[self._owners]).sum(axis=1)
        covariance = np.linalg.inv((information + information.T) / 2)
        return replace(self._start.stepped(step), covariance=covariance)

    def fit_walls(self, pose: MapPose) -> WallFit:
        """Each wall's own error, given the map's pose."""
        normal, pull = self._normal_equations(0.0)
        posterior = inverse(inverse(self._own) + normal)
        moved = self._jacobians @ self._start.step_to(pose)
        offsets = _times(posterior, pull - _times(normal, moved))
        return WallFit(offsets, posterior + _SHARED**2, np.eye(2) - posterior @ normal)

    def _normal_equations(self, extra_variance: float) -> tuple[Real, Real]:
        """A (wall, 2, 2) and g (wall, 2), with Welsch's weights, which ignore outliers."""
        misfits = (self._residuals - self._expected) ** 2 / (self._variances + extra_variance)
        weights = np.exp(-misfits / 8) / self._variances
        first, second = self._levers.T
        terms = (first**2, first * second, second**2, *(self._levers.T * self._residuals))
        sums = np.column_stack(
            [np.bincount(self._owners, weights * term, self._count) for term in terms]
        ).astype(float)
        return sums[:, [0, 1, 1, 2]].reshape(-1, 2, 2), sums[:, 3:]


def _assign(points: Complex, walls: Walls, radar: complex) -> tuple[Integer, Integer, Complex]:
    """The points that have a wall, their walls, and their places along and left of those (m)."""
    facing = np.flatnonzero(walls.face(radar))
    if not len(facing):
        return facing, facing, np.zeros(0, complex)
    local = (points[:, None] - walls.starts[facing]) * np.conj(walls.tangents[facing])
    beside = (local.real > 0) & (local.real < walls.lengths[facing])
    distances = np.where(beside, np.abs(local.imag), np.inf)
    nearest = distances.argmin(axis=1)
    members = np.flatnonzero(distances[np.arange(len(points)), nearest] < _GATE)
    counts = np.bincount(nearest[members], minlength=len(facing))
    members = members[counts[nearest[members]] >= _MIN_CELLS]
    return members, facing[nearest[members]], local[members, nearest[members]]


def _times(matrices: Real, vectors: Real) -> Real:
    return np.asarray((matrices @ vectors[..., None])[..., 0])
