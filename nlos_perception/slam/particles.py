"""FastSLAM 2.0 (Montemerlo et al., 2003), vectorised. Axes are (sighting, particle, ...)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, wrap
from nlos_perception.core.plane import (
    determinant,
    inverse,
    mahalanobis_squared,
    rotation,
    to_complex,
    to_xy,
)
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.slam.atlas import Atlas, Landmarks
from nlos_perception.slam.local_map import Sightings
from nlos_perception.slam.maps import Map

_CANDIDATES = 4
_GATE = 12.0  # chi-square, two degrees of freedom
_NEW_DENSITY = 0.004  # New landmarks in a square metre: what an unmatched sighting scores.
# Neighbouring landmarks share their errors. Counted as independent, they would leave one particle.
_INDEPENDENCE = 0.3
_MOST_SUPPORT = 12
_FOUNDED = 4  # The support of a landmark from a saved map.
_IN_VIEW = 2.0  # m from a sighting, within which a landmark that was not matched counts as missed


@dataclass(frozen=True, eq=False)
class _Matches:
    rows: Integer  # The atlas's, for every candidate.
    held: Landmarks  # What those rows hold.
    choices: Integer  # (sighting, particle) among the rows
    matched: Mask  # (sighting, particle)
    misses: Complex  # The landmark less the sighting, in the map.
    spreads: Real  # (sighting, particle, 2, 2) of the miss, were the pose known


class ParticleFilter:
    def __init__(
        self, count: int, max_landmarks: int, pose: Pose2D, saved: Map | None = None
    ) -> None:
        self._rng, self._driven = np.random.default_rng(0), 0.0
        self.poses = np.tile(pose.values, (count, 1))  # (particle, 3) x, y, yaw
        self.weights = np.full(count, 1 / count)
        self.parents = np.arange(count)  # Of each particle, among those of the step before.
        self._atlas = Atlas(count, max_landmarks + (len(saved.points) if saved else 0))
        if saved:
            points = np.broadcast_to(saved.points[:, None], (len(saved.points), count))
            self._atlas.add(
                Landmarks(points, saved.covariances[:, None], np.full((1, 1), _FOUNDED)), -np.inf
            )

    def step(self, motion: Pose2D, covariance: Real, sightings: Sightings, memory: float) -> None:
        """Resample, move, associate, draw each pose given its matches, weigh, and update the maps.

        ``covariance`` (3, 3) is the motion's, on the vehicle's axes at its end. The motion
        already rests on landmarks born in the last ``memory`` metres, so they are not counted again.
        """
        self._resample()
        self._driven += abs(motion.translation)
        shifts = np.exp(1j * self.poses[:, 2]) * motion.translation
        self.poses = self.poses + np.column_stack(
            [to_xy(shifts), np.full(len(shifts), motion.values[2])]
        )
        axes = np.tile(np.eye(3), (len(self.poses), 1, 1))
        axes[:, :2, :2] = rotation(self.poses[:, 2])
        prior = axes @ covariance @ axes.swapaxes(1, 2)

        levers, noise = self._in_map(sightings)
        slopes = np.zeros((*levers.shape, 2, 3))  # Of each sighting's place, along the pose.
        slopes[..., :2], slopes[..., 2] = np.eye(2), to_xy(1j * levers)
        doubt = slopes @ prior @ slopes.swapaxes(-1, -2)
        matches = self._associate(to_complex(self.poses) + levers, noise, doubt)
        old = np.r_[self._atlas.births(matches.rows) <= self._driven - memory, False][
            matches.choices
        ]
        used = matches.matched & old & sightings.fresh[:, None]
        self._propose(prior, slopes, matches, used)
        # A young landmark has no say in the draw, so it must be free to move with it.
        self._map(sightings, matches, doubt * ~old[..., None, None])

    def estimate(self) -> tuple[Pose2D, Real]:
        """The weighted mean pose, and the particles' covariance (3, 3) about it."""
        pose = mean_pose(self.poses, self.weights)
        spread = self.poses - pose.values
        spread[:, 2] = wrap(spread[:, 2])
        return pose, (spread.T * self.weights) @ spread

    def map(self) -> Map:
        """The landmarks that most particles hold, each at their mean."""
        points, covariances = [np.zeros(0, complex)], [np.zeros((0, 2, 2))]
        for start in range(0, len(self._atlas), 2000):
            held = self._atlas.read(np.arange(start, min(start + 2000, len(self._atlas))))
            shares = (held.support > 0) * self.weights
            kept = shares.sum(axis=1) > 0.5
            shares = shares[kept] / shares[kept].sum(axis=1, keepdims=True)
            points.append((shares * held.points[kept]).sum(axis=1))
            covariances.append(np.einsum("lp,lpij->lij", shares, held.covariances[kept]))
        return Map(np.concatenate(points), np.concatenate(covariances))

    def context(self, radius: float) -> Complex:
        """The best particle's landmarks near it."""
        best = np.array([self.weights.argmax()])
        held = self._atlas.read(
            self._atlas.near(complex(to_complex(self.poses[best[0]])), radius), best
        )
        return np.asarray(held.points[held.support > 0])

    def _resample(self) -> None:
        """Systematically, once fewer than half the particles count."""
        count = len(self.weights)
        self.parents = np.arange(count)
        if 1 / (self.weights @ self.weights) < count / 2:
            picks = (self._rng.random() + np.arange(count)) / count
            self.parents = np.minimum(np.searchsorted(self.weights.cumsum(), picks), count - 1)
            self.poses, self.weights = self.poses[self.parents], np.full(count, 1 / count)
            self._atlas.resample(self.parents)

    def _in_map(self, sightings: Sightings) -> tuple[Complex, Real]:
        """The sightings and their covariances on the map's axes, as each particle turns them."""
        turns = rotation(self.poses[:, 2])
        noise = turns @ sightings.covariances[:, None] @ turns.swapaxes(1, 2)
        return sightings.points[:, None] * np.exp(1j * self.poses[:, 2]), noise

    def _associate(self, places: Complex, noise: Real, doubt: Real) -> _Matches:
        """Each particle's likeliest landmark for each sighting, of the few that lie near it."""
        rows, candidates = self._candidates(places)
        held = self._atlas.read(rows)
        if not len(rows):
            return _Matches(
                rows, held, np.zeros(places.shape, int), np.zeros(places.shape, bool), places, noise
            )
        misses = held.points[candidates] - places[:, None]
        spreads = held.covariances[candidates] + (noise + doubt)[:, None]
        distances = np.where(
            held.support[candidates] > 0, mahalanobis_squared(misses, spreads), np.inf
        )
        best = (distances + np.log(determinant(spreads))).argmin(axis=1)
        sighting, particle = np.indices(places.shape)
        choices, distances = candidates[sighting, best], distances[sighting, best, particle]
        # A landmark takes only the nearest of the sightings that choose it.
        nearest = np.full(held.support.shape, np.inf)
        np.minimum.at(nearest, (choices, particle), distances)
        matched = (distances < _GATE) & (distances == nearest[choices, particle])
        spreads = held.covariances[choices, particle] + noise
        return _Matches(rows, held, choices, matched, misses[sighting, best, particle], spreads)

    def _candidates(self, places: Complex) -> tuple[Integer, Integer]:
        """Rows of the atlas, and for each sighting (sighting, candidate) those nearest to it."""
        best = np.array([self.weights.argmax()])
        centre, seen = complex(to_complex(self.poses[best[0]])), places[:, best[0]]
        margin = 10 + np.abs(to_complex(self.poses) - centre).max()
        near = self._atlas.near(centre, np.abs(seen - centre).max(initial=0) + margin)
        if not (len(near) and len(seen)):
            return near[:0], np.zeros((len(seen), 0), int)
        tree = KDTree(to_xy(self._atlas.read(near, best).points[:, 0]))
        nearest = tree.query(to_xy(seen), np.arange(1, min(_CANDIDATES, len(near)) + 1))[1]
        rows, candidates = np.unique(near[nearest], return_inverse=True)
        return rows, candidates.reshape(nearest.shape)

    def _propose(self, prior: Real, slopes: Real, matches: _Matches, used: Mask) -> None:
        """Draw from the Gaussian that fuses the motion with the matches; weigh by the innovations."""
        spreads = matches.spreads
        weighted = slopes.swapaxes(-1, -2) @ inverse(spreads) * used[..., None, None]
        pull = (weighted @ to_xy(matches.misses)[..., None]).sum(axis=0)
        posterior = np.linalg.inv(np.linalg.inv(prior) + (weighted @ slopes).sum(axis=0))
        move = (posterior @ pull)[..., 0]

        each = -mahalanobis_squared(matches.misses, spreads) / 2 - np.log(
            2 * np.pi * np.sqrt(determinant(spreads))
        )
        scores = np.where(used, each, np.log(_NEW_DENSITY)).sum(axis=0)
        scores += ((pull[..., 0] * move).sum(axis=1) + np.linalg.slogdet(posterior)[1]) / 2
        weights = self.weights * np.exp(_INDEPENDENCE * (scores - scores.max())) + 1e-100
        self.weights = weights / weights.sum()

        draws = (np.linalg.cholesky(posterior) @ self._rng.standard_normal((len(move), 3, 1)))[
            ..., 0
        ]
        # Centred, so that chance does not move the estimate.
        self.poses = self.poses + move + draws - self.weights @ draws

    def _map(self, sightings: Sightings, matches: _Matches, slack: Real) -> None:
        """A Kalman update for each match, a birth for each sighting without one, and pruning."""
        levers, noise = self._in_map(sightings)
        places, held, matched = to_complex(self.poses) + levers, matches.held, matches.matched
        at = (matches.choices[matched], np.nonzero(matched)[1])
        held.covariances[at] += slack[matched]
        gains = held.covariances[at] @ inverse(held.covariances[at] + noise[matched])
        held.points[at] += to_complex(
            (gains @ to_xy(places[matched] - held.points[at])[..., None])[..., 0]
        )
        held.covariances[at] -= gains @ held.covariances[at]
        # The radar looked where these landmarks are, and found something else.
        missed = np.asarray(
            (np.abs(held.points[:, None] - places[sightings.fresh]) < _IN_VIEW).any(axis=1)
        )
        missed[at] = False
        held.support[at] = np.minimum(held.support[at] + 1, _MOST_SUPPORT)
        held.support[missed & (held.support > 0)] -= 1
        self._atlas.write(matches.rows, held)

        born = (~matched).any(axis=1)
        self._atlas.add(Landmarks(places[born], noise[born], 2 * ~matched[born]), self._driven)


def mean_pose(poses: Real, weights: Real) -> Pose2D:
    """Of poses (particle, 3). Headings are averaged on the circle."""
    turn = weights @ np.exp(1j * poses[:, 2])
    return Pose2D(complex(turn / abs(turn)), complex(weights @ to_complex(poses)))
