"""Moving detections beyond a wall: hidden road users, ghosts, or real things seen over it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import reflect
from nlos_perception.core.surfaces import OPAQUE, Surface, ends
from nlos_perception.scene.ego_velocity import EgoVelocityFit
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.thinning import thin_by_object
from nlos_perception.surfaces.ghosts import Ghosts
from nlos_perception.surfaces.multipath import UNSEEN, crossings

_DEPTH = 0.7  # m behind a surface, within which a point may be in front of it after all
_SLACK = 0.7  # m by which the end of a surface is in doubt
_SOLID = 0.9  # The opacity of a surely high wall.
_MAX_MOVERS = 300  # Each is compared with every wall and still thing, so their number is bounded.


class Verdict(IntEnum):
    """The ``verdict`` field of ``relay/points``."""

    DIRECT = 0
    HIDDEN = 1
    GHOST = 2
    BEYOND_BARRIER = 3
    DOUBTFUL = 4  # Beyond a wall with no reflection that fits, or perhaps a ghost.


@dataclass(frozen=True, kw_only=True)
class Relaying(Parameters):
    """How detections become road users."""

    min_speed: float = parameter(
        0.4,
        help="The Doppler speed over the ground above which a point counts as moving.",
        unit="m/s",
        low=0.01,
        high=20,
    )
    crossing_range: float = parameter(
        40.0,
        help="Isolated static points are reported up to this distance ahead, because a road user "
        "who crosses there has no Doppler shift.",
        unit="m",
        low=0,
        high=200,
    )


@dataclass(frozen=True, eq=False)
class Movers:
    """A sweep's moving points, and what became of each."""

    seen: PlanarScan
    speeds: Real  # m/s over ground along the last leg
    speed_errors: Real
    verdicts: Integer
    walls: Integer  # The surface that a hidden point was unfolded in; otherwise -1.
    places: Complex  # m, where it really is
    legs: Complex  # The unit vector along the last leg.

    @classmethod
    def in_place(cls, sweep: PlanarScan, ego_fit: EgoVelocityFit, indices: Integer) -> "Movers":
        """Some of a sweep's points, taken to be in direct view."""
        seen, direct = sweep[indices], np.full(len(indices), Verdict.DIRECT)
        speeds, errors = ego_fit.residuals[indices], ego_fit.residual_std[indices]
        legs = seen.rays / np.abs(seen.rays)
        return cls(seen, speeds, errors, direct, np.full(len(seen), -1), seen.points, legs)

    def __getitem__(self, kept: Mask | Integer) -> "Movers":
        return Movers(*(column[kept] for column in vars(self).values()))


class WallRelay:
    def __init__(self, settings: Relaying | None = None) -> None:
        self.settings = settings or Relaying()
        self._ghosts = Ghosts()

    def judge(
        self,
        sweep: PlanarScan,
        ego_fit: EgoVelocityFit,
        surfaces: list[Surface],
        period: float,
    ) -> Movers:
        """Find the rays that cross a planar surface, set the ghosts aside, and unfold the rest.

        ``period`` (m/s) is that of the radar's Doppler, or 0 if it does not fold.
        """
        least = np.maximum(self.settings.min_speed, 4 * ego_fit.residual_std)
        moving = np.abs(ego_fit.residuals) > least
        indices = np.flatnonzero(moving)
        columns = (sweep.rays[indices], ego_fit.residuals[indices], sweep.strength[indices])
        indices = indices[thin_by_object(*columns, _MAX_MOVERS)]
        by_range = np.argsort(np.abs(sweep.rays[indices]), kind="stable")
        movers = Movers.in_place(sweep, ego_fit, indices[by_range])
        seen, speeds, errors = movers.seen, movers.speeds, movers.speed_errors
        walls = ends(surfaces)
        flat = np.array([not each.curvature for each in surfaces], bool)
        opaque = flat & np.array([each.opacity >= OPAQUE for each in surfaces], bool)

        crossed, shares = crossings(seen.origin, seen.points, *walls, _SLACK / 2, _DEPTH)
        crossed &= flat
        beyond, barred = crossed.any(axis=1), (crossed & opaque).any(axis=1)
        movers.verdicts[beyond] = Verdict.BEYOND_BARRIER
        movers.verdicts[barred] = Verdict.DOUBTFUL

        velocity = ego_fit.velocity
        ghosts, suspects = self._ghosts.find(
            sweep[~moving], seen, speeds, errors, velocity, walls, crossed, opaque, period
        )
        if len(points := np.flatnonzero(barred & ~ghosts)):
            first = np.where(crossed & opaque, shares, np.inf)[points]
            self._unfold(movers, points, first, surfaces, opaque)

        in_place = (movers.verdicts != Verdict.HIDDEN) & (movers.verdicts != Verdict.DOUBTFUL)
        movers.verdicts[suspects & in_place] = Verdict.DOUBTFUL
        rest = np.flatnonzero(in_place & ~(ghosts | suspects))
        doubted = self._ghosts.between_still_things(
            seen[rest], speeds[rest], errors[rest], velocity, period
        )
        movers.verdicts[rest[doubted]] = Verdict.DOUBTFUL
        direct = np.flatnonzero(movers.verdicts == Verdict.DIRECT)
        movers.verdicts[direct[self._ghosts.screened(seen[direct])]] = Verdict.DOUBTFUL
        # What is in plain view is never dropped.
        movers.verdicts[ghosts] = np.where(beyond, Verdict.GHOST, Verdict.DOUBTFUL)[ghosts]
        return movers

    def _unfold(
        self, movers: Movers, points: Integer, shares: Real, surfaces: list[Surface], opaque: Mask
    ) -> None:
        """Move each point to its image in the first wall, if that is out of sight with a way to the wall.

        ``shares`` (point, surface) say how far along its ray each wall is crossed.
        """
        seen, wall = movers.seen[points], shares.argmin(axis=1)
        walls = starts, finishes = ends(surfaces)
        bounces = seen.origin + shares.min(axis=1) * seen.rays
        unfolded = reflect(seen.points, starts[wall], finishes[wall])
        others = opaque & (np.arange(len(opaque)) != wall[:, None])
        shaded = crossings(seen.origin, unfolded, *walls, _SLACK, 0)[0] & others
        # Outside the field of view, the wall that hides it goes on unseen.
        unwatched = self._ghosts.unwatched(unfolded - seen.origin)
        shaded |= (
            crossings(seen.origin, unfolded, *walls, UNSEEN, 0)[0] & others & unwatched[:, None]
        )
        blocked = crossings(bounces, unfolded, *walls, -_SLACK, _DEPTH / 2)[0] & others
        found = shaded.any(axis=1) & ~blocked.any(axis=1)
        hidden = points[found]
        movers.verdicts[hidden], movers.walls[hidden] = Verdict.HIDDEN, wall[found]
        movers.places[hidden] = unfolded[found]
        movers.legs[hidden] = np.exp(1j * np.angle(unfolded - bounces))[found]

        # Nothing is where its image would be plain to see: so a wall that was in doubt is low.
        solid = np.array([each.opacity > _SOLID for each in surfaces])
        passable = ~(np.isfinite(shares) & solid).any(axis=1)
        movers.verdicts[points[passable & ~shaded.any(axis=1) & ~unwatched]] = (
            Verdict.BEYOND_BARRIER
        )
