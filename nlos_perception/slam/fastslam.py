"""FastSLAM 2.0 (Montemerlo et al., 2003), vectorised over the measurements and the particles.

Each particle is a pose with a map of its own, in which each landmark has a 2 x 2 Kalman filter.
Everything is in the map frame, unless it is said to be on the vehicle's axes.
"""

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
from nlos_perception.slam.landmark_store import Landmarks, LandmarkStore
from nlos_perception.slam.local_map import LandmarkMeasurements
from nlos_perception.slam.maps import Map

_CANDIDATES = 4  # The landmarks that each measurement is compared with.
_CANDIDATE_MARGIN = 10  # m beyond the farthest measurement in which candidates are sought
_GATE = 12.0  # chi-square, two degrees of freedom
_NEW_LANDMARK_DENSITY = 0.004  # 1/m^2: the likelihood of a measurement that has no match
# Neighbouring landmarks share their errors. If they were counted as independent, one particle
# would take all the weight, so the likelihood is raised to this power.
_TEMPERING = 0.3

_INITIAL_SUPPORT = 2
_SAVED_SUPPORT = 4  # A landmark from a saved map starts with this.
_MAX_SUPPORT = 12
_MISS_RADIUS = 2.0  # m from a new measurement, within which an unmatched landmark counts as missed

_ROWS_PER_READ = 2000  # This bounds the memory that reading the whole map takes.


@dataclass(frozen=True, eq=False)
class _Association:
    """The landmark that each particle takes each measurement for."""

    rows: Integer  # (candidate,) in the store
    landmarks: Landmarks  # What those rows hold.
    chosen: Integer  # (measurement, particle) the likeliest, as an index into `rows`
    matched: Mask  # (measurement, particle) whether that choice is accepted
    residuals: Complex  # (measurement, particle) m, the landmark less the measured position
    residual_covariances: Real  # (measurement, particle, 2, 2) if the pose were known


class FastSlam:
    def __init__(
        self, particles: int, max_landmarks: int, pose: Pose2D, saved: Map | None = None
    ) -> None:
        self.poses = np.tile(pose.values, (particles, 1))  # (particle, 3) x, y, yaw
        self.weights = np.full(particles, 1 / particles)
        self.parents = np.arange(particles)  # Each particle's index in the step before.
        self._rng = np.random.default_rng(0)
        self._distance = 0.0  # m driven
        saved_count = len(saved.points) if saved else 0
        self._store = LandmarkStore(particles, max_landmarks + saved_count)
        if saved:
            landmarks = Landmarks(
                points=np.broadcast_to(saved.points[:, None], (saved_count, particles)),
                covariances=saved.covariances[:, None],
                support=np.full((1, 1), _SAVED_SUPPORT),
            )
            self._store.add(landmarks, distance=-np.inf)

    def step(
        self,
        motion: Pose2D,
        motion_covariance: Real,
        measurements: LandmarkMeasurements,
        correlation_distance: float,
    ) -> None:
        """Resample, predict, associate, sample each pose given its matches, and update the maps.

        ``motion_covariance`` (3, 3) is on the vehicle's axes at the end of the motion. The motion
        already depends on the landmarks born in the last ``correlation_distance`` metres, so those
        do not correct the pose a second time.
        """
        self._resample()
        prior = self._predict(motion, motion_covariance)

        offsets, noise = self._rotate_to_map(measurements)
        jacobians = _pose_jacobians(offsets)
        pose_noise = jacobians @ prior @ jacobians.swapaxes(-1, -2)
        association = self._associate(to_complex(self.poses) + offsets, noise, pose_noise)

        is_old = self._chose_old_landmark(association, correlation_distance)
        used = association.matched & is_old & measurements.is_new[:, None]
        self._sample_proposal(prior, jacobians, association, used)

        # A recent landmark did not constrain the sampled pose, so it must be free to move with it.
        inflation = pose_noise * ~is_old[..., None, None]
        self._update_maps(measurements, association, inflation)

    def estimate(self) -> tuple[Pose2D, Real]:
        """The weighted mean pose, and the particles' covariance (3, 3) about it."""
        pose = mean_pose(self.poses, self.weights)
        deviations = self.poses - pose.values
        deviations[:, 2] = wrap(deviations[:, 2])
        return pose, (deviations.T * self.weights) @ deviations

    def map(self) -> Map:
        """The landmarks that more than half of the particles' weight holds, each at its mean."""
        points = [np.zeros(0, complex)]
        covariances = [np.zeros((0, 2, 2))]
        for start in range(0, len(self._store), _ROWS_PER_READ):
            stop = min(start + _ROWS_PER_READ, len(self._store))
            landmarks = self._store.read(np.arange(start, stop))
            weights = (landmarks.support > 0) * self.weights
            kept = weights.sum(axis=1) > 0.5
            weights = weights[kept] / weights[kept].sum(axis=1, keepdims=True)
            points.append((weights * landmarks.points[kept]).sum(axis=1))
            covariances.append(np.einsum("lp,lpij->lij", weights, landmarks.covariances[kept]))
        return Map(np.concatenate(points), np.concatenate(covariances))

    def nearby_landmarks(self, radius: float) -> Complex:
        """The best particle's landmarks within ``radius`` metres of it."""
        best = self.weights.argmax()
        rows = self._store.rows_near(complex(to_complex(self.poses[best])), radius)
        landmarks = self._store.read(rows, np.array([best]))
        return np.asarray(landmarks.points[landmarks.support > 0])

    def _resample(self) -> None:
        """Systematic resampling, once the effective number of particles falls below half."""
        count = len(self.weights)
        self.parents = np.arange(count)
        effective_count = 1 / (self.weights @ self.weights)
        if effective_count < count / 2:
            quantiles = (self._rng.random() + np.arange(count)) / count
            self.parents = np.minimum(np.searchsorted(self.weights.cumsum(), quantiles), count - 1)
            self.poses = self.poses[self.parents]
            self.weights = np.full(count, 1 / count)
            self._store.resample(self.parents)

    def _predict(self, motion: Pose2D, covariance: Real) -> Real:
        """Move the particles, and return the motion's covariance (particle, 3, 3) on the map's axes."""
        count = len(self.poses)
        self._distance += abs(motion.translation)
        shifts = np.exp(1j * self.poses[:, 2]) * motion.translation
        turns = np.full(count, motion.values[2])
        self.poses = self.poses + np.column_stack([to_xy(shifts), turns])
        to_map = np.tile(np.eye(3), (count, 1, 1))
        to_map[:, :2, :2] = rotation(self.poses[:, 2])
        return np.asarray(to_map @ covariance @ to_map.swapaxes(1, 2))

    def _rotate_to_map(self, measurements: LandmarkMeasurements) -> tuple[Complex, Real]:
        """Offsets (measurement, particle) from the vehicle on the map's axes, and their covariances."""
        yaws = self.poses[:, 2]
        to_map = rotation(yaws)
        offsets = measurements.points[:, None] * np.exp(1j * yaws)
        noise = to_map @ measurements.covariances[:, None] @ to_map.swapaxes(1, 2)
        return offsets, noise

    def _associate(self, positions: Complex, noise: Real, pose_noise: Real) -> _Association:
        """Maximum-likelihood data association, for each particle on its own.

        A measured position (measurement, particle) takes the candidate with the least
        r' S^-1 r + log det S, where r is the residual. S is the sum of the landmark's covariance,
        the measurement's ``noise``, and the ``pose_noise`` that the uncertain pose adds.
        """
        rows, candidates = self._candidates(positions)
        landmarks = self._store.read(rows)
        if not len(rows):
            chosen = np.zeros(positions.shape, int)
            matched = np.zeros(positions.shape, bool)
            return _Association(rows, landmarks, chosen, matched, positions, noise)

        # The axes here are (measurement, candidate, particle).
        residuals = landmarks.points[candidates] - positions[:, None]
        covariances = landmarks.covariances[candidates] + (noise + pose_noise)[:, None]
        exists = landmarks.support[candidates] > 0
        distances = np.where(exists, mahalanobis_squared(residuals, covariances), np.inf)
        best = (distances + np.log(determinant(covariances))).argmin(axis=1)

        measurement, particle = np.indices(positions.shape)
        chosen = candidates[measurement, best]
        distances = distances[measurement, best, particle]
        # A landmark accepts only the nearest of the measurements that choose it.
        least_distance = np.full(landmarks.support.shape, np.inf)
        np.minimum.at(least_distance, (chosen, particle), distances)
        matched = (distances < _GATE) & (distances == least_distance[chosen, particle])
        return _Association(
            rows,
            landmarks,
            chosen,
            matched,
            residuals=residuals[measurement, best, particle],
            residual_covariances=landmarks.covariances[chosen, particle] + noise,
        )

    def _candidates(self, positions: Complex) -> tuple[Integer, Integer]:
        """The landmarks nearest to each measurement, as the best particle has them.

        Returns their rows in the store, and indices (measurement, candidate) into those rows.
        """
        best = self.weights.argmax()
        vehicle = complex(to_complex(self.poses[best]))
        measured = positions[:, best]
        margin = _CANDIDATE_MARGIN + np.abs(to_complex(self.poses) - vehicle).max()
        radius = np.abs(measured - vehicle).max(initial=0) + margin
        nearby = self._store.rows_near(vehicle, radius)
        if not len(nearby) or not len(measured):
            return np.zeros(0, int), np.zeros((len(measured), 0), int)
        landmarks = self._store.read(nearby, np.array([best]))
        tree = KDTree(to_xy(landmarks.points[:, 0]))
        ranks = np.arange(1, min(_CANDIDATES, len(nearby)) + 1)
        _, nearest = tree.query(to_xy(measured), ranks)
        rows, candidates = np.unique(nearby[nearest], return_inverse=True)
        return rows, candidates.reshape(nearest.shape)

    def _chose_old_landmark(self, association: _Association, min_age: float) -> Mask:
        """Whether each choice (measurement, particle) was born at least ``min_age`` metres ago."""
        if not len(association.rows):
            return np.zeros(association.chosen.shape, bool)
        is_old = self._store.birth_distances(association.rows) <= self._distance - min_age
        return np.asarray(is_old[association.chosen])

    def _sample_proposal(
        self, prior: Real, jacobians: Real, association: _Association, used: Mask
    ) -> None:
        """Draw each pose from the Gaussian that fuses the motion with the matches, and weight it.

        With the motion's covariance Q, and the residual r_i, its covariance S_i and the Jacobian
        G_i of each match that is used, the correction to the pose is drawn from N(C b, C):

            C = (Q^-1 + sum G_i' S_i^-1 G_i)^-1,    b = sum G_i' S_i^-1 r_i.

        The likelihood of the matches, with the pose integrated out, is up to a common factor

            log L = sum log N(r_i; 0, S_i) + (b' C b + log det C) / 2.

        Each measurement that is not used counts as a new landmark in that sum.
        """
        residuals = association.residuals
        covariances = association.residual_covariances
        weighted = jacobians.swapaxes(-1, -2) @ inverse(covariances) * used[..., None, None]
        information_vector = (weighted @ to_xy(residuals)[..., None]).sum(axis=0)
        posterior = np.linalg.inv(np.linalg.inv(prior) + (weighted @ jacobians).sum(axis=0))
        correction = (posterior @ information_vector)[..., 0]

        log_normalisers = np.log(2 * np.pi * np.sqrt(determinant(covariances)))
        log_densities = -mahalanobis_squared(residuals, covariances) / 2 - log_normalisers
        log_likelihood = np.where(used, log_densities, np.log(_NEW_LANDMARK_DENSITY)).sum(axis=0)
        explained = (information_vector[..., 0] * correction).sum(axis=1)
        _, log_determinant = np.linalg.slogdet(posterior)
        log_likelihood += (explained + log_determinant) / 2
        likelihood = np.exp(_TEMPERING * (log_likelihood - log_likelihood.max()))
        weights = self.weights * likelihood + 1e-100
        self.weights = weights / weights.sum()

        unit_draws = self._rng.standard_normal((len(correction), 3, 1))
        draws = (np.linalg.cholesky(posterior) @ unit_draws)[..., 0]
        # The draws' mean is removed, so that chance does not move the estimate.
        self.poses = self.poses + correction + draws - self.weights @ draws

    def _update_maps(
        self, measurements: LandmarkMeasurements, association: _Association, inflation: Real
    ) -> None:
        """Update the matched landmarks, count hits and misses, and add the unmatched measurements.

        A landmark (m, P) has ``inflation`` added to P. With the measured position z and its noise R:

            K = P (P + R)^-1,    m <- m + K (z - m),    P <- P - K P.
        """
        offsets, noise = self._rotate_to_map(measurements)
        positions = to_complex(self.poses) + offsets
        landmarks = association.landmarks
        matched = association.matched
        _, particles = np.nonzero(matched)
        hit = (association.chosen[matched], particles)

        landmarks.covariances[hit] += inflation[matched]
        gains = landmarks.covariances[hit] @ inverse(landmarks.covariances[hit] + noise[matched])
        innovations = to_xy(positions[matched] - landmarks.points[hit])
        landmarks.points[hit] += to_complex((gains @ innovations[..., None])[..., 0])
        landmarks.covariances[hit] -= gains @ landmarks.covariances[hit]

        # A landmark is missed if the radar found something else close to it.
        separations = np.abs(landmarks.points[:, None] - positions[measurements.is_new])
        missed = np.asarray((separations < _MISS_RADIUS).any(axis=1))
        missed[hit] = False
        landmarks.support[hit] = np.minimum(landmarks.support[hit] + 1, _MAX_SUPPORT)
        landmarks.support[missed & (landmarks.support > 0)] -= 1
        self._store.write(association.rows, landmarks)

        # A new row exists only for the particles that found no match.
        born = (~matched).any(axis=1)
        support = np.where(matched[born], 0, _INITIAL_SUPPORT)
        self._store.add(Landmarks(positions[born], noise[born], support), self._distance)


def mean_pose(poses: Real, weights: Real) -> Pose2D:
    """The weighted mean of poses (particle, 3). Headings are averaged on the circle."""
    heading = weights @ np.exp(1j * poses[:, 2])
    return Pose2D(complex(heading / abs(heading)), complex(weights @ to_complex(poses)))


def _pose_jacobians(offsets: Complex) -> Real:
    """The Jacobians (measurement, particle, 2, 3) of the measured positions by x, y and yaw."""
    jacobians = np.zeros((*offsets.shape, 2, 3))
    jacobians[..., :2] = np.eye(2)
    jacobians[..., 2] = to_xy(1j * offsets)
    return jacobians
