"""Points that seem to move, but only repeat something that is in plain view."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import as_pairs, reflect
from nlos_perception.core.sweep import AZIMUTH, Sweep
from nlos_perception.surfaces.multipath import detours

_RECENT = 0.25  # s for which a detection in plain view can explain a ghost
_GATE, _STILL_GATE = 1.2, 0.5  # m, beyond the points' own errors
_EGO = 3.0  # m. An image that unfolds this close is of the vehicle itself.
_CROSSING_SPEED = 6.0  # m/s across the line of sight, which Doppler does not show
_MOST_MOVERS, _MOST_STILL = 600, 1500


@dataclass(frozen=True, eq=False)
class _View:
    stamp: float
    movers: Complex
    speeds: Real
    still: Complex


class Ghosts:
    """It remembers what the last few sweeps saw directly, since echoes fade in and out."""

    def __init__(self) -> None:
        self._views: deque[_View] = deque(maxlen=64)

    def remember(self, stamp: float, movers: Complex, speeds: Real, still: Complex) -> None:
        self._views.append(_View(stamp, movers, speeds, still))
        while abs(stamp - self._views[0].stamp) > _RECENT:
            self._views.popleft()

    def of_still_things(
        self,
        seen: Sweep,
        speeds: Real,
        errors: Real,
        velocity: complex,
        starts: Complex,
        finishes: Complex,
    ) -> Integer:
        """A wave that leaves in one direction and returns from another has the Doppler of neither.

        From a moving radar, that makes a parked car beside a wall look like a runner.
        """
        mixed = detours(seen.origin, seen.points, starts, finishes)
        point = mixed.points
        expected = (
            np.conj(np.exp(1j * np.angle(seen.rays[point])) - mixed.others) * velocity
        ).real / 2
        fits = np.abs(speeds[point] - expected) < 3 * errors[point] + 0.1 * np.abs(expected)
        if not (fits.any() and any(len(view.still) for view in self._views)):
            return point[:0]
        still = np.concatenate([view.still for view in self._views])[-_MOST_STILL:]
        distances = KDTree(as_pairs(still)).query(as_pairs(mixed.sources[fits]))[0]
        return np.asarray(point[fits][distances < _STILL_GATE + _blur(seen)[point[fits]]])

    def of_movers(
        self,
        seen: Sweep,
        speeds: Real,
        starts: Complex,
        finishes: Complex,
        crossed: Mask,
        opaque: Mask,
    ) -> Integer:
        """Images of a mover or of the vehicle itself. ``crossed`` (point, surface) are the rays' surfaces."""
        point, wall = np.nonzero(crossed)
        originals = reflect(seen.points[point], starts[wall], finishes[wall])
        own = point[(np.abs(originals - seen.origin) < _EGO) & opaque[wall]]
        along = (finishes - starts)[wall]
        legs = np.exp(1j * np.angle(along * np.conj(seen.rays[point] / along)))
        mixed = detours(seen.origin, seen.points, starts[opaque], finishes[opaque])
        # Beyond a low barrier a real road user is likely, so its speed must agree more closely.
        freedom = np.r_[np.where(opaque[wall], 1, 0), np.full(len(mixed.points), 0.5)]
        turns = np.r_[
            legs - np.exp(1j * np.angle(originals - seen.origin)),
            mixed.others - np.exp(1j * np.angle(seen.rays[mixed.points])),
        ]
        point, originals = np.r_[point, mixed.points], np.r_[originals, mixed.sources]

        places = np.concatenate([view.movers for view in self._views])[-_MOST_MOVERS:]
        rates = np.concatenate([view.speeds for view in self._views])[-_MOST_MOVERS:]
        gates = (_GATE + _blur(seen)[point])[:, None]
        pair, mover = np.nonzero(np.abs(originals[:, None] - places) < gates)
        apart = np.abs(seen.points[point[pair]] - places[mover]) > _GATE
        # Both Dopplers are parts of one velocity, so they differ only as much as their legs do.
        room = np.abs(turns[pair]) * (
            0.5 * np.abs(rates[mover])
            + freedom[pair] * (0.5 * np.abs(rates[mover]) + _CROSSING_SPEED)
        )
        return np.asarray(
            np.r_[own, point[pair][apart & (np.abs(speeds[point[pair]] - rates[mover]) < 1 + room)]]
        )


def _blur(seen: Sweep) -> Real:
    return np.asarray(2 * seen.errors[:, AZIMUTH] * np.abs(seen.rays))
