"""Whoever crosses straight ahead has no Doppler, and looks like a post that was not there before."""

from collections import deque

import numpy as np

from nlos_perception.core.arrays import Complex, Integer
from nlos_perception.core.clusters import cluster
from nlos_perception.core.doppler import Stillness
from nlos_perception.core.plane import as_pairs, nearest_on
from nlos_perception.core.records import Observation
from nlos_perception.core.sweep import Sweep
from nlos_perception.surfaces.multipath import crossings
from nlos_perception.surfaces.road_users import observe_points
from nlos_perception.surfaces.surface import Surface, ends

_NEW_CHANCE, _OLD_CHANCE = 0.25, 0.1  # That it is a road user, if its place was empty; and if not.
_EARLIER = (0.6, 1.5)  # s ago, by when a walker was elsewhere
_SAME_PLACE = 0.4  # m
_AHEAD = np.radians(25)
_ROADWAY = 6.0  # m to each side of the radar's course
_CLEAR = 1.0  # m between things that are taken for two
_MAX_THINGS = 8


class Crossers:
    def __init__(self, reach: float) -> None:
        self._reach = reach
        self._history: deque[tuple[float, Complex]] = deque(maxlen=200)

    def observe(
        self, sweep: Sweep, stillness: Stillness, surfaces: list[Surface]
    ) -> list[Observation]:
        """Small, lone things ahead that have no Doppler. The tracker reports one only if it moves."""
        if abs(stillness.velocity) < 1:
            return []
        local = sweep.rays * np.exp(-1j * np.angle(stillness.velocity))
        ahead = np.flatnonzero(
            (np.abs(np.angle(local)) < _AHEAD)
            & (np.abs(local.imag) < _ROADWAY)
            & (np.abs(stillness.misses) < np.maximum(0.4, 4 * stillness.spreads))
        )
        self._history.append((sweep.stamp, sweep.points[ahead]))
        lone = _lone(sweep, ahead[np.abs(local[ahead]) < self._reach], surfaces)
        lone.sort(key=lambda group: abs(local[group[0]].imag))
        earlier = [
            points
            for stamp, points in self._history
            if _EARLIER[0] < sweep.stamp - stamp < _EARLIER[1]
        ]
        known, observations = np.concatenate([np.zeros(0, complex), *earlier]), []
        for group in lone[:_MAX_THINGS]:
            seen = sweep[group]
            # One stray point is no sign that something stood there.
            new = len(earlier) > 3 and (np.abs(known - seen.points.mean()) < _SAME_PLACE).sum() < 2
            measured = (
                seen.points,
                seen.covariances,
                seen.rays / np.abs(seen.rays),
                stillness.misses[group],
                stillness.spreads[group],
            )
            observations.append(
                observe_points(
                    *measured, np.zeros((2, 2)), _NEW_CHANCE if new else _OLD_CHANCE, hidden=False
                )
            )
        return observations


def _lone(sweep: Sweep, candidates: Integer, surfaces: list[Surface]) -> list[Integer]:
    """The small groups among them that are neither on a surface nor behind one."""
    points, (starts, finishes) = sweep.points[candidates], ends(surfaces)
    touching = np.abs(points[:, None] - nearest_on(points[:, None], starts, finishes)) < _CLEAR / 2
    free = candidates[
        ~(touching | crossings(sweep.origin, points, starts, finishes, 0, 0)[0]).any(axis=1)
    ]
    groups = (free[group] for group in cluster(as_pairs(sweep.points[free]), _CLEAR))
    return [
        group
        for group in groups
        if np.abs(sweep.rays[group] - sweep.rays[group].mean()).max() < _CLEAR
    ]
