"""The vehicle's shape, merged from several mirror images of it.

Positions are in metres from the aperture's centre.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Integer, Mask, Real, length
from nlos_perception.core.plane import to_complex
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.clean import CleanResult
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.polar import to_polar
from nlos_perception.mirror.registration import (
    MATCH_DISTANCE,
    Registration,
    RigidTransform,
    register,
)
from nlos_perception.mirror.unfolding import ImagePoses, NoPositionError

_MAX_UNEXPLAINED = (
    0.1  # With more of the signal unexplained, errors exceed the reported covariance.
)
_MIN_INLIER_FRACTION = 0.8
_RESOLVED_SEPARATION = 2.5  # resolution cells, beyond which a neighbour does not disturb a point
_BETTER_RESOLVED = (
    1.2  # A point is better resolved than another if its separation is this much larger.
)
_ISOLATION_FACTOR = 1.3  # See _isolated_points.
_SLIP_DISTANCE = (
    0.13  # m. A row of antennas along the line of sight can be fitted half a spacing out.
)


@dataclass(frozen=True, eq=False)
class VehicleShape:
    points: Real  # (point, 3) m, as the reference image shows them
    order: list[int]  # The images' indices. The first is the reference image.
    registrations: list[Registration]  # From the reference image to each other one, in that order.
    inlier_fraction: float  # The fraction of all the imaged points that are images of ``points``.

    @property
    def transforms(self) -> list[RigidTransform]:
        """From the reference image to every image in ``order``, itself included."""
        return [RigidTransform(), *(each.transform for each in self.registrations)]

    @property
    def outline_std(self) -> float:
        """The outline's standard deviation in metres.

        The outermost points set the outline, and each outlier is taken to be ``_SLIP_DISTANCE`` out.
        """
        return float(np.hypot(0.01, _SLIP_DISTANCE * np.sqrt(1 - self.inlier_fraction)))

    @property
    def predicted_images(self) -> list[Real]:
        """The points as each image should show them, in the order of the gates."""
        by_image = dict(zip(self.order, self.transforms, strict=True))
        return [by_image[image].apply(self.points) for image in sorted(by_image)]


def find_shape(
    capture: Capture, cleaned: CleanResult, gates: list[Gate], pairs: Real
) -> VehicleShape:
    """Register every image to a reference image, and merge them.

    The reference is the image with the most points that lie in no other gate. ``pairs``
    (image, 2, 3) holds the signature antennas.
    """
    positions = cleaned.sources.positions
    in_gate = np.array([gate.contains(positions) for gate in gates])  # (gate, point)
    clouds = [positions[inside] for inside in in_gate]
    if cleaned.unexplained > _MAX_UNEXPLAINED or min(map(len, clouds)) < 4:
        raise NoPositionError(
            f"the images leave {min(cleaned.unexplained, 1):.0%} of the signal unexplained: too much "
            "noise or array error, or a path that was not found"
        )

    exclusive_counts = (in_gate & (in_gate.sum(axis=0) == 1)).sum(axis=1)
    order = np.argsort(-exclusive_counts).tolist()
    reference, *others = order
    pairs = _snap_to_points(pairs, positions)
    points_per_image = len(positions) // len(gates)
    registrations = [
        register(clouds, pairs, reference, other, points_per_image) for other in others
    ]
    if any(each.inlier_count < 4 for each in registrations):
        raise NoPositionError("the images are not of one shape")

    transforms = [RigidTransform(), *(each.transform for each in registrations)]
    aligned = [
        transform.inverse().apply(clouds[image])
        for transform, image in zip(transforms, order, strict=True)
    ]
    _, source_ids = np.nonzero(in_gate[order])
    points = _merge(aligned, source_ids, _separations(capture, positions)[source_ids])

    predicted = np.vstack([transform.apply(points) for transform in transforms])
    residuals, _ = KDTree(predicted).query(positions)
    return VehicleShape(points, order, registrations, float(np.mean(residuals < MATCH_DISTANCE)))


def image_poses(capture: Capture, cleaned: CleanResult, shape: VehicleShape) -> ImagePoses:
    """Each image's position and rotation, with their errors. Raises if the images disagree."""
    if shape.inlier_fraction < _MIN_INLIER_FRACTION:
        raise NoPositionError(
            f"only {shape.inlier_fraction:.0%} of the images' points agree on one shape"
        )
    if not all(each.is_significant(len(shape.points)) for each in shape.registrations):
        raise NoPositionError("one of the images matches the others no better than by chance")

    # The errors of poorly resolved points are correlated, so they average out more slowly.
    separations = _separations(capture, cleaned.sources.positions)
    inflation = float(_RESOLVED_SEPARATION / np.median(separations))
    # A residual holds the errors of two images. The reference is taken to be as good as the best.
    errors = [each.rms_residual / np.sqrt(2 * each.inlier_count) for each in shape.registrations]
    registration_std = inflation * np.array([min(errors, default=0.001), *errors])
    # Phase errors at the receivers shift the bearing of a whole image.
    receiver_count = len(capture.offsets)
    bearing_std = cleaned.phase_error * capture.beamwidths[0] * np.sqrt(3 / receiver_count) / np.pi

    centroid = shape.points.mean(axis=0)
    rms_radius = to_complex(shape.points).std()
    distances = np.array([length(transform.apply(centroid)) for transform in shape.transforms])
    return ImagePoses(
        transforms=shape.transforms,
        centroid=centroid,
        position_std=np.hypot(registration_std, bearing_std * distances),
        rotation_std=np.hypot(registration_std / rms_radius, bearing_std),
        clock_std=inflation * cleaned.clock_std,
    )


def _snap_to_points(pairs: Real, positions: Real) -> Real:
    """Replace each signature antenna by the imaged point at its place, if there is one.

    The signature tones give an accurate direction but a poor range. The image gives both accurately.
    """
    scale = [1e-3, 1e-3, 0.1]  # u, w, m
    distances, nearest = KDTree(to_polar(positions) / scale).query(to_polar(pairs) / scale)
    return np.where(distances[..., None] < 4, positions[nearest], pairs)


def _nearest_neighbour_distances(points: Real) -> Real:
    distances, _ = KDTree(points).query(points, k=[2])  # The first neighbour is the point itself.
    return np.asarray(distances[:, 0])


def _separations(capture: Capture, positions: Real) -> Real:
    """How well each point is resolved: the resolution cells to its nearest neighbour, capped."""
    range_resolution = capture.clock_period / len(capture.frequencies)
    in_cells = to_polar(positions) / [*capture.beamwidths, range_resolution]
    return np.asarray(np.minimum(_nearest_neighbour_distances(in_cells), _RESOLVED_SEPARATION))


def _merge(aligned: list[Real], source_ids: Integer, separations: Real) -> Real:
    """Merge the aligned images (point, 3) into the median of each group of matching points.

    ``source_ids`` and ``separations`` have one entry for each point of the stacked images. Where
    gates overlap, one source appears in several images, but it may support only one merged point.
    So the points that most images show go first, and use up their sources.

    A conflict is a nearby point from an image that is not in the group. A group is kept if it has
    - three images or more; or
    - two images, and no conflict is better resolved; or
    - one image, and two other images have unused conflicts that are worse resolved.
    A group of one or two is also dropped if it lies beside a merged point with more images.
    """
    if len(aligned) == 1:
        return aligned[0]
    points = np.vstack(aligned)
    image_of = np.repeat(np.arange(len(aligned)), [len(cloud) for cloud in aligned])
    tree = KDTree(points)
    matching = tree.query_ball_point(points, MATCH_DISTANCE)
    nearby = tree.query_ball_point(points, _SLIP_DISTANCE)
    image_counts = np.array([len(set(image_of[group])) for group in matching])

    unused = np.ones(source_ids.max() + 1, bool)
    merged = np.zeros_like(points)
    support = np.zeros(len(points), int)  # The number of images behind each merged point.
    for index in np.lexsort((-separations, -image_counts)):
        if not unused[source_ids[index]]:
            continue
        group = np.array(matching[index])
        group = group[unused[source_ids[group]]]
        images = set(image_of[group])
        neighbours = np.array(nearby[index])
        conflicts = neighbours[~np.isin(image_of[neighbours], list(images))]
        separation = separations[group].max()

        if len(images) < 3:
            beside = tree.query_ball_point(points[index], 0.75 * _SLIP_DISTANCE)
            if support[beside].max() > len(images):
                continue
        if len(images) == 2 and (separations[conflicts] > _BETTER_RESOLVED * separation).any():
            continue
        if len(images) == 1:
            worse_resolved = _BETTER_RESOLVED * separations[conflicts] < separation
            overruled = conflicts[unused[source_ids[conflicts]] & worse_resolved]
            if len(set(image_of[overruled])) < 2:
                continue

        merged[index] = np.median(points[group], axis=0)
        support[index] = len(images)
        unused[source_ids[group]] = False

    kept = support > 0
    merged = merged[kept]
    return np.asarray(merged[~_isolated_points(merged, confirmed=support[kept] > 2)])


def _isolated_points(points: Real, confirmed: Mask) -> Mask:
    """The unconfirmed points that lie much farther from a neighbour than confirmed points do.

    Two images' sidelobes can coincide, and one such point far from the rest would change the
    vehicle's size. The test applies only if most points are confirmed.
    """
    if 2 * confirmed.sum() <= len(points):
        return np.zeros(len(points), bool)
    gaps = _nearest_neighbour_distances(points)
    max_gap = _ISOLATION_FACTOR * np.quantile(gaps[confirmed], 0.95)
    return np.asarray(~confirmed & (gaps > max_gap))
