"""Level rigid motions between mirror images. Points of the plane are complex numbers here."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core import registration
from nlos_perception.core.arrays import Real
from nlos_perception.core.plane import level, lifted

MATCH = 0.04  # m within which two views show the same antenna


@dataclass(frozen=True)
class Motion:
    """p becomes turn * p + shift, with p conjugated first if the motion reflects."""

    turn: complex = 1
    shift: complex = 0
    reflects: bool = False

    @classmethod
    def between(cls, source: Real, target: Real, *, reflects: bool = False) -> "Motion":
        """The least-squares fit to matched points (point, 3)."""
        before, after = level(source).conj() if reflects else level(source), level(target)
        fit = registration.Motion.between(before, after)
        return cls(fit.turn, fit.shift, reflects)

    def __call__(self, points: Real) -> Real:
        moved = self.turn * (level(points).conj() if self.reflects else level(points)) + self.shift
        return lifted(moved, points[..., 2])

    def inverse(self) -> "Motion":
        if self.reflects:
            return Motion(self.turn, -self.turn * self.shift.conjugate(), True)
        return Motion(1 / self.turn, -self.shift / self.turn)


@dataclass(frozen=True)
class Match:
    motion: Motion
    count: int  # Points that the two clouds share.
    scatter: float  # m RMS along each level axis, between a pair of them


def register(source: Real, target: Real, source_pair: Real, target_pair: Real) -> Match:
    """Trimmed ICP from the signature antennas' fit, with and without a reflection: the best.

    A loose start forgives a poor fit, but can slide along a row of antennas; a tight one cannot.
    """
    tree = KDTree(target)
    matches = []
    for reflects, loose in product((False, True), repeat=2):
        motion, match = (
            Motion.between(source_pair, target_pair, reflects=reflects),
            Match(Motion(), 0, np.inf),
        )
        for reach in (0.25, 0.15, 0.1) * loose + (0.06, MATCH, 0.0):
            distances, nearest = tree.query(motion(source))
            near = distances < (reach or MATCH)
            if near.sum() < 3:
                break
            if not reach:  # The last pass trims to the scatter that is there.
                near &= distances <= 3 * np.median(distances[near])
            motion = Motion.between(source[near], target[nearest[near]], reflects=reflects)
            if not reach:
                misses = level(motion(source[near]) - target[nearest[near]])
                match = Match(
                    motion, int(near.sum()), float(np.sqrt(np.mean(np.abs(misses) ** 2) / 2))
                )
        matches.append(match)
    return max(matches, key=lambda match: match.count)
