"""Still points gathered over time, thinned to one in each small square of ground."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.clusters import Groups
from nlos_perception.core.plane import to_xy
from nlos_perception.scene.planar_scan import AZIMUTH, RANGE, PlanarScan

_SIZE = 0.4  # m
_MOST_HITS = 20  # Beyond these a cell forgets, and follows the odometry's drift.


@dataclass(frozen=True, eq=False)
class Cells:
    points: Complex  # m, the mean of its points
    eyes: Complex  # Where it was last seen from.
    errors: Real  # (cell, 2) m, along and across that ray
    hits: Real
    strength: Real  # dB, the mean of its points
    stamps: Real  # s, when it was last seen

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, kept: Mask | Integer) -> "Cells":
        return Cells(*(column[kept] for column in vars(self).values()))

    @classmethod
    def of_sweep(cls, sweep: PlanarScan) -> "Cells":
        errors = np.column_stack(
            [sweep.errors[:, RANGE], sweep.errors[:, AZIMUTH] * np.abs(sweep.rays)]
        )
        ones = np.ones(len(sweep))
        return cls(
            sweep.points, sweep.origin * ones, errors, ones, sweep.strength, sweep.stamp * ones
        )

    @classmethod
    def merge(cls, parts: list["Cells"]) -> "Cells":
        """``parts`` are in order of time."""
        points, eyes, errors, hits, strength, stamps = (
            np.concatenate(column)
            for column in zip(*(vars(part).values() for part in parts), strict=True)
        )
        columns, rows = np.floor(to_xy(points) / _SIZE).astype(int).T
        squares = Groups((columns << 32) + rows)
        last = squares.reduce(np.maximum, np.arange(len(points)))
        weights = hits / (errors**2).sum(axis=1)
        return cls(
            squares.mean(weights * points) / squares.mean(weights),
            eyes[last],
            errors[last],
            np.minimum(squares.reduce(np.add, hits), _MOST_HITS),
            squares.mean(hits * strength) / squares.mean(hits),
            stamps[last],
        )

    def variances(self, normal: complex) -> Real:
        """Of one of each cell's points, along a unit vector."""
        rays = (self.points - self.eyes) * normal.conjugate()
        facing = rays.real**2 / (rays.real**2 + rays.imag**2 + 1e-12)
        return np.asarray(self.errors[:, 0] ** 2 * facing + self.errors[:, 1] ** 2 * (1 - facing))
