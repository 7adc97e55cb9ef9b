"""The rigid motion of the plane that lays one set of points on another."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Real, wrap
from nlos_perception.core.plane import as_pairs

_BASELINES = 60
_BASELINE_LENGTHS = (6.0, 45.0)  # m. A shorter one gives no angle.
_MAX_HYPOTHESES = 4000  # for one baseline
_TABLE = 1024  # cells along each side of a raster that wraps round
_LEAD = 1.4  # By this factor the best motion must beat every different one.


@dataclass(frozen=True)
class Motion:
    """p becomes turn * p + shift. As a pose, it maps the child frame's points to the parent."""

    turn: complex = 1
    shift: complex = 0

    @classmethod
    def planar(cls, x: float, y: float, yaw: float) -> "Motion":
        return cls(complex(np.cos(yaw), np.sin(yaw)), complex(x, y))

    @classmethod
    def between(cls, source: Complex, target: Complex, weights: Real | None = None) -> "Motion":
        """The least-squares fit to matched points."""
        weights = (
            np.full(len(source), 1 / len(source)) if weights is None else weights / weights.sum()
        )
        before, after = weights @ source, weights @ target
        turn = np.exp(1j * np.angle(np.vdot(weights * (source - before), target - after)))
        return cls(complex(turn), complex(after - turn * before))

    @property
    def values(self) -> Real:
        """x, y and yaw."""
        return np.array([self.shift.real, self.shift.imag, np.angle(self.turn)])

    def __call__(self, points: Complex) -> Complex:
        return np.asarray(self.turn * points + self.shift)

    def __matmul__(self, first: "Motion") -> "Motion":
        return Motion(self.turn * first.turn, self.turn * first.shift + self.shift)

    def inverse(self) -> "Motion":
        return Motion(1 / self.turn, -self.shift / self.turn)


def register(
    source: Complex, target: Complex, tolerance: float, reach: tuple[float, float] = (np.inf, np.pi)
) -> Motion | None:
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

    tree, fits = KDTree(as_pairs(target)), []
    size = np.abs(source).mean()
    for _ in range(12):  # The best few that differ from each other.
        best = votes.argmax()
        if votes[best] < 3:
            break
        fits.append(_icp(source, target, tree, Motion(turns[best], shifts[best]), tolerance))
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
    pairs = KDTree(as_pairs(target)).query_pairs(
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
    source: Complex, target: Complex, tree: KDTree, motion: Motion, tolerance: float
) -> tuple[float, Motion]:
    """The refined motion, and a soft count of the points that it matches."""
    for width in tolerance * np.array([1, 1, 0.7, 0.7, 0.7]):
        distances, nearest = tree.query(as_pairs(motion(source)))
        weights = np.exp(-0.5 * (distances / width) ** 2) + 1e-12
        motion = Motion.between(source, target[nearest], weights)
    return float(weights.sum()), motion
