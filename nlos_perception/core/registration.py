"""The rigid motion of the plane that lays one set of points on another."""

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, wrap
from nlos_perception.core.plane import to_xy
from nlos_perception.core.pose2d import Pose2D

_BASELINES = 60
_BASELINE_LENGTHS = (6.0, 45.0)  # m. A shorter one gives no angle.
_MAX_HYPOTHESES = 4000  # for one baseline
_TABLE = 1024  # cells along each side of a raster that wraps round
_LEAD = 1.4  # By this factor the best motion must beat every different one.


def register(
    source: Complex, target: Complex, tolerance: float, reach: tuple[float, float] = (np.inf, np.pi)
) -> Pose2D | None:
    """Search, then ICP. None unless one motion clearly fits best.

    ``source`` lies round its origin, best points first. ``tolerance`` (m) is how far apart two
    views of a point may be, and ``reach`` the largest shift (m) and turn (rad) to consider.
    """
    if min(len(source), len(target)) < 3:
        return None
    turns, shifts = _hypotheses(source, target, tolerance, reach)
    if not len(turns):
        return None
    occupied = np.zeros(_TABLE**2, bool)
    near = tolerance / 2 * np.exp(0.25j * np.pi * np.arange(8))
    occupied[_cells(target[:, None] + near, tolerance)] = True
    votes = np.concatenate(
        [
            occupied[_cells(turns[block, None] * source + shifts[block, None], tolerance)].sum(
                axis=1
            )
            for block in np.array_split(np.arange(len(turns)), len(turns) // 2000 + 1)
        ]
    )

    tree, fits = KDTree(to_xy(target)), []
    size = np.abs(source).mean()
    for _ in range(12):  # The best few that differ from each other.
        best = votes.argmax()
        if votes[best] < 3:
            break
        fits.append(_icp(source, target, tree, Pose2D(turns[best], shifts[best]), tolerance))
        votes[
            np.abs(shifts - shifts[best]) + size * np.abs(turns - turns[best]) < 3 * tolerance
        ] = 0
    if not fits:
        return None
    score, motion = max(fits, key=lambda fit: fit[0])
    rivals = [
        other_score
        for other_score, other in fits
        if np.abs(other(source) - motion(source)).mean() > 2 * tolerance
    ]
    chance = max([2.0, *rivals])  # Any baseline lays two points on two.
    return motion if score >= max(_LEAD * chance, chance + np.sqrt(chance) / 2) else None


def _hypotheses(
    source: Complex, target: Complex, tolerance: float, reach: tuple[float, float]
) -> tuple[Complex, Complex]:
    """Every motion that lays one of the source's baselines on a pair of the target as long."""
    later, earlier = np.tril_indices(min(len(source), 40), -1)
    spans = np.abs(source[later] - source[earlier])
    usable = np.flatnonzero((_BASELINE_LENGTHS[0] < spans) & (spans < _BASELINE_LENGTHS[1]))[
        :_BASELINES
    ]
    pairs = KDTree(to_xy(target)).query_pairs(
        _BASELINE_LENGTHS[1] + tolerance, output_type="ndarray"
    )
    tails, heads = target[np.vstack([pairs, pairs[:, ::-1]]).T]
    order = np.argsort(np.abs(heads - tails))
    tails, heads = tails[order], heads[order]
    lengths = np.abs(heads - tails)
    turns, shifts = [np.zeros(0, complex)], [np.zeros(0, complex)]
    for tail, head in zip(source[earlier[usable]], source[later[usable]], strict=True):
        alike = slice(
            *np.searchsorted(lengths, abs(head - tail) + np.array([-0.5, 0.5]) * tolerance)
        )
        angles = wrap(np.angle(heads[alike] - tails[alike]) - np.angle(head - tail))
        turn = np.exp(1j * angles)
        shift = (heads[alike] + tails[alike] - turn * (head + tail)) / 2
        allowed = np.flatnonzero((np.abs(shift) <= reach[0]) & (np.abs(angles) <= reach[1]))
        allowed = allowed[
            np.argsort(np.abs(lengths[alike][allowed] - abs(head - tail)))[:_MAX_HYPOTHESES]
        ]
        turns.append(turn[allowed])
        shifts.append(shift[allowed])
    return np.concatenate(turns), np.concatenate(shifts)


def _cells(points: Complex, size: float) -> Integer:
    x, y = (
        np.floor(part / size).astype(np.intp) & (_TABLE - 1) for part in (points.real, points.imag)
    )
    return np.asarray(x * _TABLE + y)


def _icp(
    source: Complex, target: Complex, tree: KDTree, motion: Pose2D, tolerance: float
) -> tuple[float, Pose2D]:
    """The refined motion, and a soft count of the points that it matches."""
    for width in tolerance * np.array([1, 1, 0.7, 0.7, 0.7]):
        distances, nearest = tree.query(to_xy(motion(source)))
        weights = np.exp(-0.5 * (distances / width) ** 2) + 1e-12
        motion = Pose2D.fit(source, target[nearest], weights)
    return float(weights.sum()), motion
