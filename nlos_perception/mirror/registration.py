"""Registration of one mirror image to another, by the iterative closest point method (ICP).

Mirrors are vertical, so two images differ by a rigid transform of the horizontal plane. Points of
that plane are written as complex numbers, x + j y.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose2d import Pose2D

MATCH_DISTANCE = 0.04  # m. Two points that are nearer than this are the same antenna.
# The greatest distance between corresponding points in each pass of ICP, in metres. The loose
# schedule tolerates a poor start, but slides along a row of antennas more easily.
_TIGHT_SCHEDULE = (0.06, MATCH_DISTANCE, MATCH_DISTANCE)
_LOOSE_SCHEDULE = (0.25, 0.15, 0.1, *_TIGHT_SCHEDULE)
_MAX_SHIFT = 0.5  # m, when the shift is searched from ICP's result
_MAX_SHIFT_IN_ROTATION_SEARCH = 1.0  # m
_MAX_SHIFT_CANDIDATES = 400
# In radians. One step moves a car's ends by about the first distance of the tight schedule.
_SEARCH_ROTATIONS = np.linspace(-0.21, 0.21, 15)


@dataclass(frozen=True)
class RigidTransform:
    """Maps p to rotation * p + translation. If it ``reflects``, p is conjugated first."""

    rotation: complex = 1
    translation: complex = 0
    reflects: bool = False

    @classmethod
    def fit(cls, source: Real, target: Real, *, reflects: bool = False) -> "RigidTransform":
        """The least-squares transform between corresponding points (point, 3)."""
        planar = to_complex(source).conj() if reflects else to_complex(source)
        pose = Pose2D.fit(planar, to_complex(target))
        return cls(pose.rotation, pose.translation, reflects)

    def apply(self, points: Real) -> Real:
        """Transform points (..., 3). Their heights stay the same."""
        planar = to_complex(points).conj() if self.reflects else to_complex(points)
        return to_xyz(self.rotation * planar + self.translation, points[..., 2])

    def inverse(self) -> "RigidTransform":
        if self.reflects:
            translation = -self.rotation * self.translation.conjugate()
            return RigidTransform(self.rotation, translation, reflects=True)
        return RigidTransform(1 / self.rotation, -self.translation / self.rotation)


@dataclass(frozen=True)
class Registration:
    transform: RigidTransform
    inlier_count: int
    rms_residual: float  # m along each horizontal axis, between corresponding inliers

    def is_significant(self, point_count: int) -> bool:
        """Whether the match is better than chance, for an image of ``point_count`` points.

        Misaligned rows of equally spaced antennas still match up to a third of their points, with
        an RMS residual of 0.3 to 0.5 times ``MATCH_DISTANCE``.
        """
        return self.inlier_count > 0.45 * point_count and self.rms_residual < MATCH_DISTANCE / 3


_FAILED = Registration(RigidTransform(), inlier_count=0, rms_residual=np.inf)


def register(
    clouds: list[Real], pairs: Real, source_index: int, target_index: int, point_count: int
) -> Registration:
    """Find the transform from one image to another by trimmed ICP.

    ``clouds`` holds every image's points (point, 3), and ``pairs`` (image, 2, 3) its signature
    antennas, in metres. ``point_count`` is the number of antennas that one image shows.

    1. ICP starts from the fit of the signature antennas, both with and without a reflection.
    2. Antennas stand in equally spaced rows, so ICP can converge a whole spacing out, with the long
       sides matched but not the ends. Restarting from the most common shift corrects that.
    3. Far away, errors in range put the start out by degrees. So if the match is no better than
       chance, step 2 is repeated from a series of other rotations.
    """
    source = clouds[source_index]
    target = KDTree(clouds[target_index])
    source_pair = pairs[source_index]

    def best_of(candidates: list[Registration]) -> Registration:
        # Where gates overlap, a cloud also holds its neighbour's points, which match just as well.
        # So a transform counts only if it maps the signature antennas nearest to the target's own.
        valid = [
            candidate
            for candidate in candidates
            if _nearest_pair(pairs, candidate.transform.apply(source_pair)) == target_index
        ]
        return max(valid, key=lambda candidate: candidate.inlier_count, default=_FAILED)

    starts = [
        RigidTransform.fit(source_pair, pairs[target_index], reflects=reflects)
        for reflects in (False, True)
    ]
    schedules = (_TIGHT_SCHEDULE, _LOOSE_SCHEDULE)
    best = best_of([_icp(source, target, start, each) for start in starts for each in schedules])
    if best.inlier_count:
        best = best_of([best, _shift_then_icp(source, target, best.transform, _MAX_SHIFT)])
    if best.is_significant(point_count):
        return best

    candidates = [best]
    for start in starts:
        for angle in _SEARCH_ROTATIONS:
            rotated = _rotated(start, source, angle)
            candidates.append(
                _shift_then_icp(source, target, rotated, _MAX_SHIFT_IN_ROTATION_SEARCH)
            )
    return best_of(candidates)


def _nearest_pair(pairs: Real, pair: Real) -> int:
    return int(length(pairs - pair).sum(axis=1).argmin())


def _rotated(transform: RigidTransform, source: Real, angle: float) -> RigidTransform:
    """The transform, followed by a rotation about the centroid of the transformed source."""
    centroid = to_complex(transform.apply(source)).mean()
    rotation = np.exp(1j * angle)
    translation = centroid + rotation * (transform.translation - centroid)
    return RigidTransform(rotation * transform.rotation, translation, transform.reflects)


def _shift_then_icp(
    source: Real, target: KDTree, transform: RigidTransform, max_shift: float
) -> Registration:
    shift = _most_common_shift(transform.apply(source), target, max_shift)
    shifted = replace(transform, translation=transform.translation + shift)
    return _icp(source, target, shifted, _TIGHT_SCHEDULE)


def _icp(
    source: Real, target: KDTree, transform: RigidTransform, schedule: tuple[float, ...]
) -> Registration:
    for pass_number, max_distance in enumerate(schedule, start=1):
        distances, nearest = target.query(transform.apply(source))
        inliers = distances < max_distance
        if inliers.sum() < 3:
            return _FAILED
        if pass_number == len(schedule):  # The last pass also trims by the distances that it finds.
            inliers &= distances <= 3 * np.median(distances[inliers])
        matched = target.data[nearest[inliers]]
        transform = RigidTransform.fit(source[inliers], matched, reflects=transform.reflects)
    residuals = to_complex(transform.apply(source[inliers]) - matched)
    rms_residual = np.sqrt(np.mean(np.abs(residuals) ** 2) / 2)
    return Registration(transform, int(inliers.sum()), float(rms_residual))


def _most_common_shift(source: Real, target: KDTree, max_shift: float) -> complex:
    """The horizontal offset that occurs most often from a source point to a nearby target point."""
    neighbours = KDTree(source).sparse_distance_matrix(target, max_shift, output_type="ndarray")
    offsets = target.data[neighbours["j"]] - source[neighbours["i"]]
    candidates = offsets[np.abs(offsets[:, 2]) < MATCH_DISTANCE]
    if not len(candidates):
        return 0j
    stride = len(candidates) // _MAX_SHIFT_CANDIDATES + 1
    candidates = candidates[::stride]
    counts = KDTree(offsets).query_ball_point(candidates, MATCH_DISTANCE, return_length=True)
    return complex(to_complex(candidates[counts.argmax()]))
