"""Scan-to-map registration by EKF-SLAM, against the nearby landmarks in the odometry's state.

Because a landmark is in the state, its error stays correlated with the pose and the azimuth error
that placed it. So the map can reveal a bias in the Doppler velocity, instead of inheriting it.
The state has a fixed number of slots for landmarks, and a new landmark takes a stale one's slot.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import determinant, mahalanobis_squared, outer, rotation, to_xy
from nlos_perception.core.registration import register
from nlos_perception.scene.planar_scan import RANGE, PlanarScan
from nlos_perception.slam.ekf import (
    LANDMARKS,
    MAX_LANDMARKS,
    STATE_SIZE,
    YAW,
    OdometryEkf,
    X,
    Y,
    azimuth_error_basis,
    full_jacobian,
    landmark_indices,
)

# Data association
_GATE = 11.0  # chi-square, two degrees of freedom
_NEIGHBOURS = 3  # The points that each landmark is compared with.
_MIN_MATCH_PROBABILITY = 0.3
_MIN_CLUTTER_AREA = 2500  # m^2

# The search that follows a gap
_SEARCH_POINTS = 60
_SEARCH_TOLERANCE = 0.6  # m
_SEARCH_STD = 0.3  # m, of a landmark's position after the search

# Process noise. A scattering centre seems to move with time, and as its bearing changes. The
# bearings of distant landmarks change least, so they set the heading.
_RANDOM_WALK = 0.3  # Standard deviations of range in one second.
_ASPECT_NOISE = 3.0  # Variances of a point for each radian of bearing.
_ISOLATED_ASPECT_NOISE = _ASPECT_NOISE / 10
_ISOLATED = 8.0  # m from any other point. Such a point is a post, not a part of something larger.

# Births and deaths
_MAX_BIRTHS = 8  # in one scan
_BIRTH_CANDIDATES = 8 * _MAX_BIRTHS
_SEPARATION = 2.0  # m between landmarks
_CLEARANCE_BONUS = 20  # dB added to the strength of a candidate with no point within _SEPARATION
_LIFETIME_PER_HIT = 0.06  # s that a landmark may go unseen before its slot can be taken
_MAX_LIFETIME = 0.6  # s
_MAX_UNSEEN_DISTANCE = 30.0  # m driven
_CONFIRMATION_HITS = 4

# What the particle filter receives
MAX_MEASUREMENTS = 32
_EXTENT = 0.15  # m by which a landmark's position differs when it is seen from another side


@dataclass(frozen=True, eq=False)
class LandmarkMeasurements:
    """The landmarks seen since the last keyframe, on the vehicle's axes, best first."""

    points: Complex  # (measurement,) m
    covariances: Real  # (measurement, 2, 2) m^2
    # (measurement,) Reported for the first time. The odometry has used all that the others tell.
    is_new: Mask


@dataclass(frozen=True, eq=False)
class _Prediction:
    """Where a radar should see some landmarks, on the vehicle's axes."""

    rays: Complex  # (landmark,) m from the radar
    columns: Integer  # (landmark, n) the states on which each ray depends
    jacobians: Real  # (landmark, 2, n) by those states
    covariances: Real  # (landmark, 2, 2) H P H'


class LocalMap:
    """Manages the EKF's landmarks. Each array below has one entry for each slot."""

    # The odometry's motion already depends on the landmarks born within this many metres of driving.
    correlation_distance = 100.0

    def __init__(self, ekf: OdometryEkf) -> None:
        self._ekf = ekf
        self._stamp = np.inf  # The time of the previous scan.
        self._distance = 0.0  # m driven at the previous scan
        self._hits = np.zeros(MAX_LANDMARKS, int)  # Scans that saw the landmark; 0 for a free slot.
        self._seen_at_time = np.zeros(MAX_LANDMARKS)
        self._seen_at_distance = np.zeros(MAX_LANDMARKS)
        self._noise = np.zeros((MAX_LANDMARKS, 2, 2))  # The last point's, in the odometry frame.
        self._rays = np.zeros(MAX_LANDMARKS, complex)  # From the vehicle, in the odometry frame.
        self._random_walk = np.zeros(MAX_LANDMARKS)  # m in one second
        self._aspect_noise = np.zeros(MAX_LANDMARKS)
        self._ever_reported = np.zeros(MAX_LANDMARKS, bool)
        self._seen_since_report = np.zeros(MAX_LANDMARKS, bool)
        self._is_anchor = np.zeros(MAX_LANDMARKS, bool)
        self._anchor_count = 0  # How many anchors there were when they were chosen.

    def register(self, scan: PlanarScan, distance: float) -> int:
        """Update the EKF with a scan's static points, add landmarks, and count the matches.

        ``distance`` is how far the vehicle has driven, in m.
        """
        self._drop_passed_landmarks(distance)
        self._add_process_noise(scan.stamp)
        if not len(scan):
            return 0
        noise = scan.covariances
        corrected = self._ekf.correct_azimuths(scan)
        tree = KDTree(to_xy(corrected.rays), balanced_tree=False, compact_nodes=False)
        slots, point_indices = self._associate_and_update(corrected, tree, noise)
        self._hits[slots] += 1
        self._mark_seen(slots, noise[point_indices], scan.stamp)
        # The update has changed the azimuth error, so the scan is corrected again.
        self._add_landmarks(self._ekf.correct_azimuths(scan), tree, noise)
        return len(slots)

    def take_measurements(self) -> LandmarkMeasurements:
        """The confirmed landmarks that have been seen since the last call."""
        slots = np.flatnonzero(self._seen_since_report & (self._hits >= _CONFIRMATION_HITS))
        most_hits_first = np.argsort(-self._hits[slots], kind="stable")
        slots = slots[most_hits_first[:MAX_MEASUREMENTS]]
        is_new = ~self._ever_reported[slots]
        self._ever_reported[slots] = True
        self._seen_since_report[:] = False

        to_vehicle = rotation(-self._ekf.mean[YAW])
        points = self._ekf.pose.inverse()(self._ekf.landmarks[slots])
        covariances = to_vehicle @ self._noise[slots] @ to_vehicle.T + _EXTENT**2 * np.eye(2)
        return LandmarkMeasurements(points, covariances, is_new)

    def renew_anchors(self) -> None:
        """Anchor the EKF to the confirmed landmarks, once half of its anchors have gone."""
        confirmed = self._hits >= _CONFIRMATION_HITS
        surviving = (self._is_anchor & (self._hits > 0)).sum()
        if surviving > self._anchor_count / 2 or confirmed.sum() < 3:
            return
        if self._anchor_count:  # The first landmarks are anchored by the exact starting pose.
            self._ekf.anchor_to(np.flatnonzero(confirmed))
        self._is_anchor = confirmed
        self._anchor_count = int(confirmed.sum())

    def _drop_passed_landmarks(self, distance: float) -> None:
        # This is judged at the previous scan, so that a gap leaves landmarks to register against.
        self._hits[self._distance - self._seen_at_distance > _MAX_UNSEEN_DISTANCE] = 0
        self._distance = distance

    def _add_process_noise(self, stamp: float) -> None:
        """Add q^2 dt + k trace(R) |change of bearing| to the variances of each landmark.

        q is its random walk, k its aspect noise, and R the covariance of its last point.
        """
        elapsed = max(stamp - self._stamp, 0)
        self._stamp = stamp
        rays = self._ekf.landmarks - self._ekf.pose.translation
        bearing_change = np.abs(np.angle(rays * np.conj(self._rays)))
        self._rays = rays

        point_variance = self._noise[:, 0, 0] + self._noise[:, 1, 1]
        from_time = self._random_walk**2 * min(elapsed, 1)
        from_aspect = self._aspect_noise * point_variance * bearing_change
        variances = np.einsum("ii->i", self._ekf.covariance)  # A writable view of the diagonal.
        variances[LANDMARKS:] += np.repeat(from_time + from_aspect, 2)

    def _predict_measurements(self, scan: PlanarScan, slots: Integer) -> _Prediction:
        """The measurement model: h = exp(-j yaw) (landmark - vehicle) - radar's position."""
        ekf = self._ekf
        pose = ekf.pose
        points = pose.inverse()(ekf.landmarks[slots])
        rays = points - scan.origin
        # Any point of the scan relates a ray's direction to an azimuth from the radar's own axis.
        azimuths = np.angle(rays / scan.rays[0] * np.exp(1j * scan.azimuths[0]))

        shared_columns = [X, Y, YAW, *ekf.radar_indices[scan.sensor]]
        columns = np.hstack([landmark_indices(slots), np.tile(shared_columns, (len(slots), 1))])
        to_vehicle = np.full(len(slots), 1 / pose.rotation)
        by_azimuth_errors = -1j * rays * azimuth_error_basis(azimuths).T
        derivatives = [
            to_vehicle,  # The landmark's x
            1j * to_vehicle,  # The landmark's y
            -to_vehicle,  # X
            -1j * to_vehicle,  # Y
            -1j * points,  # YAW
            *by_azimuth_errors,
        ]
        jacobians = to_xy(derivatives).transpose(1, 2, 0)
        blocks = ekf.covariance[columns[:, :, None], columns[:, None]]
        covariances = jacobians @ blocks @ jacobians.transpose(0, 2, 1)
        return _Prediction(rays, columns, jacobians, covariances)

    def _associate_and_update(
        self, scan: PlanarScan, tree: KDTree, noise: Real
    ) -> tuple[Integer, Integer]:
        """Probabilistic data association of each landmark with its nearest points, then one update.

        With the likelihood L_i of the point z_i, its covariance R_i and the clutter density c:

            p = sum L_i / (sum L_i + c),    b_i = L_i / sum L_i,
            z = sum b_i z_i,    R = sum b_i (R_i + (z_i - z) (z_i - z)') / p.

        A landmark whose match probability p is high enough is measured at z with the noise R.
        Returns the slots of those landmarks, and the index of the likeliest point of each.
        """
        slots = np.flatnonzero(self._hits)
        predicted = self._predict_measurements(scan, slots)
        clutter_density = len(scan) / max(np.abs(scan.rays).max() ** 2, _MIN_CLUTTER_AREA)
        neighbours, likelihoods = _likelihoods(scan, tree, noise, predicted, clutter_density)
        total = likelihoods.sum(axis=1)
        probabilities = total / (total + clutter_density)

        matched = np.flatnonzero(probabilities > _MIN_MATCH_PROBABILITY)
        neighbours = neighbours[matched]
        weights = likelihoods[matched] / total[matched, None]
        if len(matched):
            measured = (weights * scan.rays[neighbours]).sum(axis=1)
            scatter = noise[neighbours] + outer(to_xy(scan.rays[neighbours] - measured[:, None]))
            mixture_covariances = (weights[..., None, None] * scatter).sum(axis=1)
            measurement_noise = mixture_covariances / probabilities[matched, None, None]

            whiten = np.linalg.inv(np.linalg.cholesky(measurement_noise))
            derivatives = whiten @ predicted.jacobians[matched]
            jacobian = full_jacobian(predicted.columns[matched, None], derivatives)
            innovation = whiten @ to_xy(measured - predicted.rays[matched])[..., None]
            self._ekf.update(jacobian.reshape(-1, STATE_SIZE), innovation.ravel())
        likeliest = neighbours[np.arange(len(matched)), weights.argmax(axis=1)]
        return slots[matched], likeliest

    def _add_landmarks(self, scan: PlanarScan, tree: KDTree, noise: Real) -> None:
        """Give the free and the stalest slots to the strongest points that stand apart."""
        lifetimes = np.minimum(_LIFETIME_PER_HIT * (self._hits + 1), _MAX_LIFETIME)
        overdue = scan.stamp - self._seen_at_time - lifetimes
        overdue[self._hits == 0] = np.inf
        available = min((overdue > 0).sum(), _MAX_BIRTHS)
        if not available:
            return

        positions = self._ekf.pose(scan.points)
        clearances = tree.query(tree.data, [2])[0].ravel()  # m to the nearest other point
        # A landmark that has long stopped matching must not keep a new one out.
        existing = self._ekf.landmarks[(self._hits > 0) & (overdue < _MAX_LIFETIME)]
        born = _birth_candidates(positions, scan.strength, clearances, existing)[:available]
        if not len(born):
            return

        slots = np.argsort(-overdue, kind="stable")[: len(born)]
        self._mark_seen(slots, noise[born], scan.stamp)
        self._augment_state(slots, scan[born], positions[born])
        self._rays[slots] = positions[born] - self._ekf.pose.translation
        self._hits[slots] = 1
        self._ever_reported[slots] = False
        self._is_anchor[slots] = False
        isolated = clearances[born] > _ISOLATED
        self._aspect_noise[slots] = np.where(isolated, _ISOLATED_ASPECT_NOISE, _ASPECT_NOISE)
        self._random_walk[slots] = _RANDOM_WALK * scan.errors[born, RANGE]

    def _augment_state(self, slots: Integer, scan: PlanarScan, positions: Complex) -> None:
        """Put a scan's points into the state as landmarks m, at ``positions`` in the odometry frame.

        With the Jacobian G of the positions by the state: P_mx = G P, and P_mm = G P G' + R.
        """
        ekf = self._ekf
        ones = np.ones(len(slots))
        across_ray = 1j * ekf.pose.rotation * scan.rays
        by_azimuth_errors = across_ray * azimuth_error_basis(scan.azimuths).T
        derivatives = [
            ones,  # X
            1j * ones,  # Y
            1j * (positions - ekf.pose.translation),  # YAW
            *by_azimuth_errors,
        ]
        columns = [X, Y, YAW, *ekf.radar_indices[scan.sensor]]
        jacobian = full_jacobian(columns, to_xy(derivatives).transpose(1, 2, 0))
        jacobian = jacobian.reshape(-1, STATE_SIZE)

        pairs = landmark_indices(slots)
        states = pairs.ravel()
        new_rows = jacobian @ ekf.covariance
        new_rows[:, states] = new_rows @ jacobian.T
        ekf.covariance[states] = new_rows
        ekf.covariance[:, states] = new_rows.T
        ekf.covariance[pairs[:, :, None], pairs[:, None]] += self._noise[slots]
        ekf.landmarks[slots] = positions

    def _mark_seen(self, slots: Integer, noise: Real, stamp: float) -> None:
        to_odometry = rotation(self._ekf.mean[YAW])
        self._noise[slots] = to_odometry @ noise @ to_odometry.T
        self._seen_at_time[slots] = stamp
        self._seen_at_distance[slots] = self._distance
        self._seen_since_report[slots] = True


def _likelihoods(
    scan: PlanarScan, tree: KDTree, noise: Real, predicted: _Prediction, clutter_density: float
) -> tuple[Integer, Real]:
    """The indices (landmark, neighbour) of each landmark's nearest points, and their likelihoods.

    A likelihood is N(z_i; h, H P H' + R_i). It is zero outside the gate, and for a landmark so
    uncertain that its gate is expected to hold a point by chance.
    """
    rays = predicted.rays
    covariances = predicted.covariances
    ambiguous = _clutter_in_gate(covariances, clutter_density) > 1
    if ambiguous.any() and (~ambiguous).sum() < 3:
        rays, covariances = _search_for_landmarks(scan, rays, covariances)

    ranks = np.arange(1, min(_NEIGHBOURS, len(scan)) + 1)
    _, neighbours = tree.query(to_xy(rays), ranks)
    innovation_covariances = covariances[:, None] + noise[neighbours]
    distances = mahalanobis_squared(scan.rays[neighbours] - rays[:, None], innovation_covariances)
    normalisers = 2 * np.pi * np.sqrt(determinant(innovation_covariances))
    likelihoods = np.exp(-distances / 2) / normalisers
    likelihoods *= distances < _GATE
    likelihoods *= _clutter_in_gate(covariances[:, None], clutter_density) < 1
    return neighbours, likelihoods


def _clutter_in_gate(covariances: Real, clutter_density: float) -> Real:
    """The expected number of unrelated points in each gate: their density times its area."""
    return np.asarray(clutter_density * np.pi * _GATE * np.sqrt(np.abs(determinant(covariances))))


def _search_for_landmarks(
    scan: PlanarScan, rays: Complex, covariances: Real
) -> tuple[Complex, Real]:
    """Better rays and covariances by global registration, for when the prediction is too loose.

    That happens after a gap, for example. If the search fails, they are returned as they were.
    """
    std = np.sqrt(np.trace(covariances, axis1=1, axis2=2))
    max_shift = 3 * std.min() + 1
    max_turn = min(3 * np.median(std / np.maximum(np.abs(rays), 1)), np.pi)
    strongest = np.argsort(-scan.strength, kind="stable")[:_SEARCH_POINTS]
    motion = register(scan.rays[strongest], rays, _SEARCH_TOLERANCE, (max_shift, max_turn))
    if motion is None:
        return rays, covariances
    return motion.inverse()(rays), np.broadcast_to(_SEARCH_STD**2 * np.eye(2), covariances.shape)


def _birth_candidates(
    positions: Complex, strength: Real, clearances: Real, existing: Complex
) -> Integer:
    """The points that may become landmarks, best first. None is near a landmark or a better point."""
    relative_clearance = np.minimum(clearances, _SEPARATION) / _SEPARATION
    scores = strength + _CLEARANCE_BONUS * relative_clearance
    ranked = np.argsort(-scores, kind="stable")[:_BIRTH_CANDIDATES]
    clear_of_landmarks = (np.abs(positions[ranked, None] - existing) > _SEPARATION).all(axis=1)
    ranked = ranked[clear_of_landmarks]
    return np.asarray(ranked[~near_an_earlier_point(positions[ranked], _SEPARATION)])


def near_an_earlier_point(points: Complex, radius: float) -> Mask:
    """Whether each point lies within ``radius`` of one that comes before it."""
    close = np.abs(points[:, None] - points) < radius
    return np.asarray(np.tril(close, -1).any(axis=1))
