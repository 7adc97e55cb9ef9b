"""Level rigid motions between mirror images. Points of the plane are complex numbers here."""

from dataclasses import dataclass, replace
from itertools import product
from operator import attrgetter

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose2d import Pose2D

MATCH = 0.04  # m within which two views show the same antenna
_TIGHT = (0.06, MATCH, MATCH)  # m that each pass of ICP reaches
_LOOSE = (0.25, 0.15, 0.1, *_TIGHT)  # It forgives a poor start, but slides more easily.
_SLIDE, _FAR_SLIDE = 0.5, 1.0  # m
_BALLOT = 400  # shifts that are voted on
_FAN = np.linspace(-0.21, 0.21, 15)  # rad. A step moves a car's ends by ICP's tightest reach.


@dataclass(frozen=True)
class Motion:
    """p becomes rotation * p + translation, with p conjugated first if the motion reflects."""

    rotation: complex = 1
    translation: complex = 0
    reflects: bool = False

    @classmethod
    def between(cls, source: Real, target: Real, *, reflects: bool = False) -> "Motion":
        """The least-squares fit to matched points (point, 3)."""
        before, after = (
            to_complex(source).conj() if reflects else to_complex(source),
            to_complex(target),
        )
        fit = Pose2D.fit(before, after)
        return cls(fit.rotation, fit.translation, reflects)

    def __call__(self, points: Real) -> Real:
        moved = (
            self.rotation * (to_complex(points).conj() if self.reflects else to_complex(points))
            + self.translation
        )
        return to_xyz(moved, points[..., 2])

    def inverse(self) -> "Motion":
        if self.reflects:
            return Motion(self.rotation, -self.rotation * self.translation.conjugate(), True)
        return Motion(1 / self.rotation, -self.translation / self.rotation)


@dataclass(frozen=True)
class Match:
    motion: Motion
    count: int  # Points that the two clouds share.
    scatter: float  # m RMS along each level axis, between a pair of them

    def convinces(self, total: int) -> bool:
        """Even rows that lie askew still match up to a third of their ``total`` points by chance,
        and those scatter by 0.3 to 0.5 of ``MATCH``."""
        return self.count > 0.45 * total and self.scatter < MATCH / 3


_NO_MATCH = Match(Motion(), 0, np.inf)


def register(clouds: list[Real], pairs: Real, first: int, other: int, antennas: int) -> Match:
    """Lay image ``first`` on image ``other``, by trimmed ICP from their signature antennas' fit.

    ``pairs`` (image, 2, 3) holds those of every image; ``antennas`` is how many points one shows.

    Antennas stand in even rows, so ICP can settle a whole spacing out, with the long sides matched
    and the ends astray. The shift that most points vote for puts that right. Far away, poor ranges
    put the start degrees out; then a fan of turns is tried.
    """
    source, tree = clouds[first], KDTree(clouds[other])

    def best_of(*matches: Match) -> Match:
        # Where gates overlap, a cloud also holds its neighbour's points, which match just as well.
        own = [each for each in matches if _nearest(pairs, each.motion(pairs[first])) == other]
        return max(own, key=attrgetter("count"), default=_NO_MATCH)

    starts = [Motion.between(pairs[first], pairs[other], reflects=each) for each in (False, True)]
    best = best_of(*(_icp(source, tree, *start) for start in product(starts, (_TIGHT, _LOOSE))))
    if best.count:
        best = best_of(best, _slide(source, tree, best.motion, _SLIDE))
    if best.convinces(antennas):
        return best
    fan = [_turned(start, source, angle) for start, angle in product(starts, _FAN)]
    return best_of(best, *(_slide(source, tree, start, _FAR_SLIDE) for start in fan))


def _nearest(pairs: Real, pair: Real) -> int:
    return int(length(pairs - pair).sum(axis=1).argmin())


def _turned(motion: Motion, source: Real, angle: float) -> Motion:
    """The motion, and then a turn about the middle of where it puts the source."""
    middle, turn = to_complex(motion(source)).mean(), np.exp(1j * angle)
    return Motion(
        turn * motion.rotation, middle + turn * (motion.translation - middle), motion.reflects
    )


def _slide(source: Real, tree: KDTree, motion: Motion, reach: float) -> Match:
    slid = replace(
        motion, translation=motion.translation + _voted_shift(motion(source), tree, reach)
    )
    return _icp(source, tree, slid, _TIGHT)


def _icp(source: Real, tree: KDTree, motion: Motion, reaches: tuple[float, ...]) -> Match:
    for step, reach in enumerate(reaches, start=1):
        distances, nearest = tree.query(motion(source))
        near = distances < reach
        if near.sum() < 3:
            return _NO_MATCH
        if step == len(reaches):  # The last pass trims to the scatter that is there.
            near &= distances <= 3 * np.median(distances[near])
        partners = tree.data[nearest[near]]
        motion = Motion.between(source[near], partners, reflects=motion.reflects)
    misses = to_complex(motion(source[near]) - partners)
    return Match(motion, int(near.sum()), float(np.sqrt(np.mean(np.abs(misses) ** 2) / 2)))


def _voted_shift(source: Real, tree: KDTree, reach: float) -> complex:
    """The commonest offset from a point of the source to one of the target nearby."""
    pairs = KDTree(source).sparse_distance_matrix(tree, reach, output_type="ndarray")
    offsets = tree.data[pairs["j"]] - source[pairs["i"]]
    tried = offsets[np.abs(offsets[:, 2]) < MATCH]
    if not len(tried):
        return 0j
    tried = tried[:: len(tried) // _BALLOT + 1]
    votes = KDTree(offsets).query_ball_point(tried, MATCH, return_length=True)
    return complex(to_complex(tried[votes.argmax()]))
