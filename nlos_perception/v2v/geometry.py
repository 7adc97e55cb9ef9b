"""The single-bounce model, with the scatterer eliminated.

A path arrives from ``aoa``, leaves its array at ``aod`` from the heading, and is ``d`` long. With m
the mean of the two directions and h half their difference, its origin o satisfies one equation:

    g = -o_x sin m + o_y cos m + d sin h = 0

For a given heading this is linear in the position, the clock offset, the length and the width.
A state is (..., 6): those five, in metres, then the heading.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Mask, Real
from nlos_perception.v2v.paths import CORNERS, Paths

X, Y, CLOCK, LENGTH, WIDTH, HEADING = range(6)
POSE = [X, Y, HEADING]
USUAL_SIZE, SIZE_SPREAD = np.array([5.0, 2.0]), np.array([5.0, 2.0])  # m; a weak prior


@dataclass(frozen=True, eq=False)
class Problem:
    """Usable paths in metres and radians, earliest first."""

    values: Real  # (3, path): aoa, aod, and delay as a length from the earliest
    variances: Real  # (3, path)
    level: Real  # (path,) the cosine of the elevation, which makes a length horizontal
    corners: Real  # (path, 2)
    distinct: Mask  # (path,) not a repeat of an earlier path's azimuths
    may_be_direct: Mask  # (path,) the earliest of its cluster, or a repeat of that
    start: float  # m, the earliest delay

    @classmethod
    def of(cls, paths: Paths, angle_std: float, delay_std: float) -> "Problem":
        """``paths`` must be `Paths.usable`. The two deviations serve where a path has none."""
        noise = np.array([paths.aoa_std, paths.aod_std, LIGHT_SPEED * paths.delay_std])
        noise = np.where(
            np.isnan(noise), [[angle_std], [angle_std], [LIGHT_SPEED * delay_std]], noise
        )
        tolerance = 3.5 * noise[:2].max(axis=0)
        repeats = paths.repeats(tolerance)
        # Without its elevation, a bounce off the ground only makes its twin look longer.
        kept = ~repeats | np.isfinite(paths.elevation)
        paths, noise, repeats = paths[kept], noise[:, kept], repeats[kept]

        lengths = LIGHT_SPEED * (paths.delay - paths.delay[0])
        first = (paths.cluster[:, None] == paths.cluster).argmax(axis=1)
        like_first = np.cos(paths.aoa - paths.aoa[first]) > np.cos(tolerance[kept])
        return cls(
            values=np.array([paths.aoa, paths.aod, lengths]),
            variances=noise**2,
            level=np.cos(np.nan_to_num(paths.elevation)),
            corners=CORNERS[paths.cluster],
            distinct=~repeats,
            may_be_direct=(first == np.arange(len(paths))) | (repeats & like_first),
            start=LIGHT_SPEED * float(paths.delay[0]),
        )

    @property
    def sized(self) -> Mask:
        """(2,) whether the clusters heard can tell the length, and the width."""
        return np.asarray(np.ptp(self.corners, axis=0) > 0)

    @property
    def unknowns(self) -> int:
        return 4 + int(self.sized.sum())


class Bounces:
    """The model's terms (..., path) at states (..., 6), for measurements (3, ..., path)."""

    def __init__(self, problem: Problem, states: Real, values: Real | None = None) -> None:
        self._problem = problem
        aoa, aod, delay = problem.values if values is None else values
        x, y, clock, length, width, heading = np.moveaxis(states, -1, 0)[..., None]
        self._turn = np.cos(heading), np.sin(heading)
        offset = self._rotated(problem.corners[:, 0] * length, problem.corners[:, 1] * width)
        self._swing = -offset[1], offset[0]  # How the origin moves with the heading.
        self.origin = x + offset[0], y + offset[1]
        self.distance = np.hypot(*self.origin)
        self.length = (delay - clock) * problem.level

        mean, half = (aoa + aod + heading) / 2, (aod + heading - aoa) / 2
        self._normal = -np.sin(mean), np.cos(mean)
        self._sin_half, self._cos_half = np.sin(half), np.cos(half)
        self._along = self.origin[0] * self._normal[1] - self.origin[1] * self._normal[0]
        self.misclosure = self._across(self.origin) + self.length * self._sin_half

    @property
    def bend(self) -> Real:
        """The sine of the angle between the path's two ends."""
        return np.asarray(2 * self._sin_half * self._cos_half)

    @cached_property
    def first_leg(self) -> Real:
        """m from the receiver to the scatterer. It is not defined for a direct path."""
        cosine = np.copysign(np.maximum(np.abs(self._cos_half), 1e-6), self._cos_half)
        return np.asarray((self._along / cosine + self.length) / 2)

    @property
    def by_measurement(self) -> Real:
        """(3, ..., path): the misclosure's derivatives."""
        bend = self.length * self._cos_half
        return np.array(
            [
                -(self._along + bend) / 2,
                (bend - self._along) / 2,
                self._problem.level * self._sin_half,
            ]
        )

    @cached_property
    def variances(self) -> Real:
        """(3, ..., path) of the measurements; an error in elevation adds to that of the length."""
        problem = self._problem
        aoa, aod, delay = problem.variances
        slope = self.length**2 * (1 - problem.level**2) / problem.level**4
        return np.array(np.broadcast_arrays(aoa, aod, delay + slope * aoa))

    def linear_terms(self) -> Real:
        """(..., path, 5): the misclosure's derivatives by all of the state but the heading."""
        return self.through_origin(self._normal, -self._problem.level * self._sin_half)[
            ..., :HEADING
        ]

    def by_state(self) -> Real:
        """(..., path, 6)."""
        terms = self.through_origin(self._normal, -self._problem.level * self._sin_half)
        terms[..., HEADING] += (self.length * self._cos_half - self._along) / 2
        return terms

    def through_origin(self, gradient: tuple[Real, Real], by_clock: Real | float = 0.0) -> Real:
        """(..., path, 6): the derivatives of something with this gradient by the path's origin."""
        front, left = self._problem.corners.T
        moves = self._rotated(front, 0 * front), self._rotated(0 * left, left), self._swing
        by_size_and_heading = (gradient[0] * dx + gradient[1] * dy for dx, dy in moves)
        return np.stack(np.broadcast_arrays(*gradient, by_clock, *by_size_and_heading), axis=-1)

    def _across(self, point: tuple[Real, Real]) -> Real:
        return np.asarray(point[0] * self._normal[0] + point[1] * self._normal[1])

    def _rotated(self, forward: Real, left: Real) -> tuple[Real, Real]:
        cos, sin = self._turn
        return cos * forward - sin * left, sin * forward + cos * left
