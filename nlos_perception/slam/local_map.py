"""Scan-to-map registration, against the nearby landmarks in the odometry's own state.

Because they are in the state, a landmark's error stays tied to the poses and mounts that placed it.
That is what lets the map reveal a bias of the Doppler, instead of inheriting it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import determinant, mahalanobis_squared, outer, rotation, to_xy
from nlos_perception.core.registration import register
from nlos_perception.scene.planar_scan import RANGE, PlanarScan
from nlos_perception.slam.belief import LANDMARKS, MAX_LANDMARKS, YAW, Belief, X, Y, distortions

_GATE = 11.0  # chi-square, two degrees of freedom
_NEIGHBOURS = 3
_BIRTHS = 8  # in one scan
_SEPARATION = 2.0  # m between landmarks
# A scatterer seems to shift: with time, by this many range errors in a second; and as its bearing
# changes, by this many variances of a point in a radian. So distant landmarks set the heading.
_WANDER, _SWEEP = 0.3, 3.0
_LONE = 8.0  # m from any other point. Such a thing is a post, not a spot on something larger.
_LIFE_PER_HIT, _LONGEST_LIFE = 0.06, 0.6  # s unseen before a landmark may lose its place
_FORGET_AFTER = 30.0  # m driven without seeing it
_PROVEN = 4  # hits
_MAX_SIGHTINGS = 32
_EXTENT = 0.15  # m by which a landmark differs when it is seen from another side


@dataclass(frozen=True, eq=False)
class Sightings:
    """Landmarks on the vehicle's axes, best first."""

    points: Complex  # m
    covariances: Real  # (point, 2, 2)
    fresh: Mask  # Not reported before. The odometry has already used all that the others tell.


class LocalMap:
    memory = 100.0  # m. The odometry has had its use of the landmarks first seen this recently.

    def __init__(self, belief: Belief) -> None:
        self._belief = belief
        self._hits = np.zeros(MAX_LANDMARKS, int)  # 0 for a free place
        self._seen_at = np.zeros((MAX_LANDMARKS, 2))  # The time and the distance driven.
        # Of the last measurement, in the fixed frame.
        self._noise = np.zeros((MAX_LANDMARKS, 2, 2))
        self._wander = np.zeros(MAX_LANDMARKS)  # m in a second
        self._shifting = np.zeros(MAX_LANDMARKS)  # variances in a radian
        self._reported = np.zeros(MAX_LANDMARKS, bool)
        self._unreported = np.zeros(MAX_LANDMARKS, bool)  # Seen since the last report.
        self._pins, self._pinned = np.zeros(MAX_LANDMARKS, bool), 0
        self._rays = np.zeros(MAX_LANDMARKS, complex)
        self._stamp, self._driven = np.inf, 0.0

    def register(self, sweep: PlanarScan, driven: float) -> int:
        """Correct the belief by a sweep's still points, renew the map, and count the matches."""
        self._age(sweep.stamp, driven)
        if not len(sweep):
            return 0
        straight, noise = self._belief.straighten(sweep), sweep.covariances
        tree = KDTree(to_xy(straight.rays), balanced_tree=False, compact_nodes=False)
        slots, points = self._match(straight, tree, noise)
        self._hits[slots] += 1
        self._mark(slots, noise[points], sweep.stamp, driven)
        self._renew(self._belief.straighten(sweep), tree, noise, driven)
        return len(slots)

    def sightings(self) -> Sightings:
        """The proven landmarks that have been seen since the last call."""
        slots = np.flatnonzero(self._unreported & (self._hits >= _PROVEN))
        slots = slots[np.argsort(-self._hits[slots], kind="stable")[:_MAX_SIGHTINGS]]
        fresh = ~self._reported[slots]
        self._reported[slots], self._unreported[:] = True, False
        unturn = rotation(-self._belief.mean[YAW])
        points = self._belief.pose.inverse()(self._belief.landmarks[slots])
        return Sightings(
            points, unturn @ self._noise[slots] @ unturn.T + _EXTENT**2 * np.eye(2), fresh
        )

    def repin(self) -> None:
        """Once the landmarks that held the frame have gone, let the present ones hold it."""
        proven = np.flatnonzero(self._hits >= _PROVEN)
        if (self._pins & (self._hits > 0)).sum() <= self._pinned / 2 and len(proven) >= 3:
            if self._pinned:
                self._belief.pin(proven)
            self._pins, self._pinned = self._hits >= _PROVEN, len(proven)

    def _age(self, stamp: float, driven: float) -> None:
        # Judged as of the scan before, so that a gap leaves something to find the way back by.
        self._hits[self._driven - self._seen_at[:, 1] > _FORGET_AFTER] = 0
        self._driven = driven
        elapsed, self._stamp = max(stamp - self._stamp, 0), stamp
        diagonal = np.einsum("ii->i", self._belief.covariance)
        rays = self._belief.landmarks - self._belief.pose.translation
        swept = np.abs(np.angle(rays * np.conj(self._rays)))
        self._rays = rays
        spread = self._noise[:, 0, 0] + self._noise[:, 1, 1]
        diagonal[LANDMARKS:] += np.repeat(
            self._wander**2 * min(elapsed, 1) + self._shifting * spread * swept, 2
        )

    def _expect(self, sweep: PlanarScan, slots: Integer) -> tuple[Complex, Integer, Real]:
        """Each landmark's ray; and the columns (slot, n) and slopes (slot, 2, n) that move it."""
        belief, mount, pose = self._belief, self._belief.mounts[sweep.sensor], self._belief.pose
        points = pose.inverse()(belief.landmarks[slots])
        rays, unturn = points - sweep.origin, np.full(len(slots), 1 / pose.rotation)
        azimuths = np.angle(rays / sweep.rays[0] * np.exp(1j * sweep.azimuths[0]))
        columns = np.zeros((len(slots), 1), int) + [LANDMARKS, LANDMARKS + 1, X, Y, YAW, *mount]
        columns[:, :2] += 2 * slots[:, None]
        slopes = [
            unturn,
            1j * unturn,
            -unturn,
            -1j * unturn,
            -1j * points,
            *(-1j * rays * distortions(azimuths).T),
        ]
        return rays, columns, to_xy(slopes).transpose(1, 2, 0)

    def _match(self, sweep: PlanarScan, tree: KDTree, noise: Real) -> tuple[Integer, Integer]:
        """One step of ICP, with each landmark drawn to its nearest points by their likelihood."""
        belief, slots = self._belief, np.flatnonzero(self._hits)
        rays, columns, slopes = self._expect(sweep, slots)
        block = belief.covariance[columns[:, :, None], columns[:, None]]
        doubt: Real = slopes @ block @ slopes.transpose(0, 2, 1)
        density = len(sweep) / max(np.abs(sweep.rays).max() ** 2, 2500)  # Points in a square metre.
        aims, lost = rays, density * np.pi * _GATE * np.sqrt(np.abs(determinant(doubt))) > 1
        if lost.any() and (~lost).sum() < 3:
            aims, doubt = self._search(sweep, slots, rays, doubt)

        nearest = tree.query(to_xy(aims), np.arange(1, min(_NEIGHBOURS, len(sweep)) + 1))[1]
        spread = doubt[:, None] + noise[nearest]
        distances = mahalanobis_squared(sweep.rays[nearest] - aims[:, None], spread)
        odds = (
            np.exp(-distances / 2)
            / (2 * np.pi * np.sqrt(determinant(spread)))
            * (distances < _GATE)
        )
        odds *= density * np.pi * _GATE * np.sqrt(np.abs(determinant(doubt[:, None]))) < 1
        certainty = odds.sum(axis=1) / (odds.sum(axis=1) + density)
        found = np.flatnonzero(certainty > 0.3)
        nearest, shares = nearest[found], odds[found] / odds[found].sum(axis=1, keepdims=True)
        if len(found):
            centres = (shares * sweep.rays[nearest]).sum(axis=1)
            scatter = noise[nearest] + outer(to_xy(sweep.rays[nearest] - centres[:, None]))
            errors = (shares[..., None, None] * scatter).sum(axis=1) / certainty[found, None, None]
            whiten = np.linalg.inv(np.linalg.cholesky(errors))
            rows = belief.rows(columns[found, None], whiten @ slopes[found])
            misses = whiten @ to_xy(centres - rays[found])[..., None]
            belief.correct(rows.reshape(misses.size, -1), misses.ravel())
        return slots[found], nearest[np.arange(len(found)), shares.argmax(axis=1)]

    def _search(
        self, sweep: PlanarScan, slots: Integer, rays: Complex, doubt: Real
    ) -> tuple[Complex, Real]:
        """Where the landmarks are, when the prediction is too loose to say: after a gap, for one."""
        spreads = np.sqrt(np.trace(doubt, axis1=1, axis2=2))
        reach = (
            3 * spreads.min() + 1,
            min(3 * np.median(spreads / np.maximum(np.abs(rays), 1)), np.pi),
        )
        best = np.argsort(-sweep.strength, kind="stable")[:60]
        motion = register(sweep.rays[best], rays, 0.6, reach)
        if motion is None:
            return rays, doubt
        return motion.inverse()(rays), np.broadcast_to(0.3**2 * np.eye(2), doubt.shape)

    def _renew(self, sweep: PlanarScan, tree: KDTree, noise: Real, driven: float) -> None:
        """Give the places of faded landmarks to the strongest points that stand alone."""
        belief, mount = self._belief, self._belief.mounts[sweep.sensor]
        overdue = (
            sweep.stamp
            - self._seen_at[:, 0]
            - np.minimum(_LIFE_PER_HIT * (self._hits + 1), _LONGEST_LIFE)
        )
        overdue[self._hits == 0] = np.inf
        free = np.argsort(-overdue, kind="stable")[: min((overdue > 0).sum(), _BIRTHS)]
        if not len(free):
            return
        points = belief.pose(sweep.points)
        alone = tree.query(tree.data, [2])[0][:, 0]
        room = np.minimum(alone, _SEPARATION) / _SEPARATION
        ranked = np.argsort(-(sweep.strength + 20 * room), kind="stable")[: 8 * _BIRTHS]
        # A landmark that has lost touch with the pose must not keep a new one out.
        held = belief.landmarks[(self._hits > 0) & (overdue < _LONGEST_LIFE)]
        ranked = ranked[(np.abs(points[ranked, None] - held) > _SEPARATION).all(axis=1)]
        crowded = np.tril(np.abs(points[ranked, None] - points[ranked]) < _SEPARATION, -1).any(
            axis=1
        )
        born = ranked[~crowded][: len(free)]
        if not len(born):
            return
        slots, ones = free[: len(born)], np.ones(len(born))

        swing = 1j * belief.pose.rotation * sweep.rays[born]
        slopes = [
            ones,
            1j * ones,
            1j * (points[born] - belief.pose.translation),
            *(swing * distortions(sweep.azimuths[born]).T),
        ]
        rows = belief.rows([X, Y, YAW, *mount], to_xy(slopes).transpose(1, 2, 0))
        rows = rows.reshape(-1, len(belief.mean))
        places: Integer = np.add.outer(LANDMARKS + 2 * slots, [0, 1])
        cross = rows @ belief.covariance
        cross[:, places.ravel()] = cross @ rows.T
        belief.covariance[places.ravel()], belief.covariance[:, places.ravel()] = cross, cross.T
        self._mark(slots, noise[born], sweep.stamp, driven)
        belief.covariance[places[:, :, None], places[:, None]] += self._noise[slots]
        belief.landmarks[slots], self._rays[slots] = (
            points[born],
            points[born] - belief.pose.translation,
        )
        self._hits[slots], self._reported[slots], self._pins[slots] = 1, False, False
        self._shifting[slots] = np.where(alone[born] > _LONE, _SWEEP / 10, _SWEEP)
        self._wander[slots] = _WANDER * sweep.errors[born, RANGE]

    def _mark(self, slots: Integer, noise: Real, stamp: float, driven: float) -> None:
        turn = rotation(self._belief.mean[YAW])
        self._seen_at[slots], self._unreported[slots] = (stamp, driven), True
        self._noise[slots] = turn @ noise @ turn.T
