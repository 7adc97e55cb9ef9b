"""Whoever crosses straight ahead has no Doppler, and looks like a post that was not there before."""

from collections import deque

import numpy as np

from nlos_perception.core.arrays import Complex, Mask
from nlos_perception.core.clusters import Groups, cluster
from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.core.records import Observation
from nlos_perception.core.surfaces import Surface, ends
from nlos_perception.scene.ego_velocity import EgoVelocityFit
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.surfaces.multipath import crossings
from nlos_perception.surfaces.relay import Movers
from nlos_perception.surfaces.road_users import observe_groups

_NEW_CHANCE, _OLD_CHANCE = 0.25, 0.1  # That it is a road user, if its place was empty; and if not.
_EARLIER = (0.6, 1.5)  # s ago, by when a walker was elsewhere
_SAME_PLACE = 0.4  # m
_AHEAD = np.radians(25)
_ROADWAY = 6.0  # m to each side of the radar's course
_CLEAR = 1.0  # m between things that are taken for two
_FADING = 3.0  # dB
_ENOUGH_TO_COMPARE = 10  # points
_MAX_THINGS = 8


class Crossers:
    def __init__(self, reach: float) -> None:
        self._reach = reach
        self._history: deque[tuple[float, Complex]] = deque(maxlen=200)

    def observe(
        self, sweep: PlanarScan, ego_fit: EgoVelocityFit, surfaces: list[Surface]
    ) -> list[Observation]:
        """Small, lone things ahead that have no Doppler. The tracker reports one only if it moves."""
        if abs(ego_fit.velocity) < 1:
            return []
        local = sweep.rays * np.exp(-1j * np.angle(ego_fit.velocity))
        ahead = np.flatnonzero(
            (np.abs(np.angle(local)) < _AHEAD)
            & (np.abs(local.imag) < _ROADWAY)
            & (np.abs(ego_fit.residuals) < np.maximum(0.4, 4 * ego_fit.residual_std))
        )
        self._history.append((sweep.stamp, sweep.points[ahead]))
        while abs(sweep.stamp - self._history[0][0]) >= _EARLIER[1]:
            self._history.popleft()
        near = ahead[np.abs(local[ahead]) < self._reach]
        earlier = [places for stamp, places in self._history if sweep.stamp - stamp > _EARLIER[0]]
        known = np.concatenate([np.zeros(0, complex), *earlier])
        knows_the_past = len(earlier) > 3
        # Whoever steps out from the end of a surface is at first taken for more of that surface.
        candidates = sweep[near]
        stepped_out = _in_the_open(candidates, _certain_ends(surfaces))
        stepped_out &= _was_empty(candidates.points, known) & knows_the_past
        near = near[stepped_out | _in_the_open(candidates, ends(surfaces))]
        if not len(near):
            return []
        points = Movers.in_place(sweep, ego_fit, near)
        groups = cluster(to_xy(points.places), _CLEAR)

        middles = groups.mean(points.places)
        empty = _was_empty(middles, known)
        closed = abs(ego_fit.velocity) * _EARLIER[0]
        empty &= _would_have_shown(points.seen, groups, sweep, closed) & knows_the_past
        chances = np.where(empty, _NEW_CHANCE, _OLD_CHANCE)
        found = observe_groups(points, groups, chances)

        small = groups.reduce(np.maximum, np.abs(groups.deviations(points.places))) < _CLEAR
        aside = np.abs(((middles - sweep.origin) / ego_fit.velocity).imag)
        by_nearness = np.argsort(aside, kind="stable")
        return [found[group] for group in by_nearness[small[by_nearness]][:_MAX_THINGS]]


def _would_have_shown(things: PlanarScan, groups: Groups, sweep: PlanarScan, closed: float) -> Mask:
    """Whether each is strong enough to be seen from ``closed`` metres farther. A kerb is not.

    Its margin over the faintest point at its range or beyond is the same in SNR and in cross-section.
    """
    ranges = groups.mean(np.abs(things.rays))
    beyond = np.abs(sweep.rays) > 0.8 * ranges[:, None]
    faintest = np.where(beyond, sweep.strength, np.inf).min(axis=1, initial=np.inf)
    margins = groups.reduce(np.maximum, things.strength) - faintest
    unknown = (beyond.sum(axis=1) < _ENOUGH_TO_COMPARE) | ~sweep.strength.any()
    return np.asarray(unknown | (margins > 40 * np.log10(1 + closed / ranges) + _FADING))


def _was_empty(places: Complex, known: Complex) -> Mask:
    """One stray point is no sign that something stood there."""
    return np.asarray((np.abs(places[:, None] - known) < _SAME_PLACE).sum(axis=1) < 2)


def _certain_ends(surfaces: list[Surface]) -> tuple[Complex, Complex]:
    """Each surface's start and end, drawn in by two standard deviations of where it ends."""
    starts, finishes = ends(surfaces)
    lengths = np.maximum(np.abs(finishes - starts), 1e-9)
    tangents = (finishes - starts) / lengths
    covariances = np.reshape([each.covariance for each in surfaces], (-1, 2, 2, 2, 2))
    variances = np.einsum("si,seiej,sj->es", to_xy(tangents), covariances, to_xy(tangents))
    first, last = np.fmin(2 * np.sqrt(np.abs(variances)), lengths / 3) * tangents
    return starts + first, finishes - last


def _in_the_open(sweep: PlanarScan, walls: tuple[Complex, Complex]) -> Mask:
    """The points that are neither on one of these walls nor behind one."""
    points = sweep.points[:, None]
    touching = np.abs(points - closest_on_segment(points, *walls)) < _CLEAR / 2
    behind = crossings(sweep.origin, sweep.points, *walls, 0, 0)[0]
    return np.asarray(~(touching | behind).any(axis=1))
