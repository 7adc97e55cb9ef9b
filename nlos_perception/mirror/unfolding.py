"""Unfolding: from the mirror images of a vehicle to its true position, and to the mirrors.

Two images differ by a rotation of twice the angle between their mirrors, so two mirrors leave one
angle free, and a third fixes it (Zhang et al. 2019, section III-D). Positions are in metres from the
aperture's centre, and points of the horizontal plane are complex numbers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.errors import NlosError
from nlos_perception.core.plane import segments_intersect, to_complex, to_xyz
from nlos_perception.mirror.registration import RigidTransform

MAX_POSITION_ERROR = 0.12  # m RMS. A less certain position is not reported.
_MAX_RESIDUAL = 5.0  # standard deviations
_KNOWN_MIRROR_OFFSET_STD = 0.02  # m along its normal
_KNOWN_MIRROR_ANGLE_STD = 0.002  # rad


class NoPositionError(NlosError):
    """The images do not fix where the vehicle is."""


@dataclass(frozen=True, eq=False)
class ImagePoses:
    """The position and rotation of each registered image, with their standard deviations."""

    transforms: list[RigidTransform]  # From the reference image to each image.
    centroid: Real  # (3,) m: the vehicle's centroid in the reference image
    position_std: Real  # (image,) m
    rotation_std: Real  # (image,) rad
    clock_std: float  # m. An error of the clock offset moves every image along its line of sight.

    @property
    def positions(self) -> Complex:
        """(image,): where each image shows the centroid."""
        return np.array([to_complex(each.apply(self.centroid)) for each in self.transforms])


@dataclass(frozen=True, eq=False)
class VehiclePose:
    transform: RigidTransform  # From the reference image to the vehicle.
    covariance: Real  # (3, 3) of the centroid's x and y (m), and the heading (rad)
    direct: bool  # Whether one of the images is the vehicle itself.


def unfold(images: ImagePoses, known: Real, remembered: Real) -> VehiclePose:
    """Locate the vehicle from a direct path, or else from three mirrors, or else from given ones.

    ``known`` and ``remembered`` hold mirrors' ends (mirror, 2, 2). One known mirror is enough, but
    remembered mirrors are used only if at least two agree.
    """
    reflected = np.array([transform.reflects for transform in images.transforms])
    if reflected.any():
        return _from_direct_path(images, reflected)
    try:
        return _from_three_mirrors(images)
    except NoPositionError:
        if pose := _from_given_mirrors(images, known, needed=1):
            return pose
        if pose := _from_given_mirrors(images, remembered, needed=2):
            return pose
        raise


def _from_direct_path(images: ImagePoses, reflected: Mask) -> VehiclePose:
    """The vehicle itself is the nearest image, and the only one of its handedness."""
    positions = images.positions
    nearest = int(np.abs(positions).argmin())
    if (reflected == reflected[nearest]).sum() > 1:
        raise NoPositionError("some images have been reflected twice")

    # Every other image must be a pure reflection of it, with no displacement along the mirror.
    rotations = np.array([transform.rotation for transform in images.transforms])
    mirror_directions = np.sqrt(rotations * rotations[nearest])
    displacements = positions - positions[nearest]
    along_mirror = (displacements * mirror_directions.conj()).real
    tolerance = 0.05 + _MAX_RESIDUAL * np.abs(displacements) * images.rotation_std.max()
    if (np.abs(along_mirror) > tolerance).any():
        raise NoPositionError("the images are not mirror images of the nearest one")

    variance = images.position_std[nearest] ** 2 + images.clock_std**2
    covariance = np.diag([variance, variance, images.rotation_std[nearest] ** 2])
    return VehiclePose(images.transforms[nearest], covariance, direct=True)


def _from_three_mirrors(images: ImagePoses) -> VehiclePose:
    """Solve for the centroid p and the angle t of the first mirror's normal, by least squares.

    Image i shows the centroid at q_i, and is rotated by 2 h_i from the reference image, so its
    mirror's normal has the angle t + h_i. A point and its image lie on one normal, which gives

        Im((p - q_i) exp(-j (t + h_i))) = 0    for every image i.
    """
    if len(images.transforms) < 3:
        raise NoPositionError(f"too few mirrors: {len(images.transforms)}, where three are needed")
    positions = images.positions
    half_rotations = np.angle([transform.rotation for transform in images.transforms]) / 2

    def residuals(unknowns: Real) -> Real:
        x, y, angle = unknowns
        return np.asarray(((x + 1j * y - positions) * np.exp(-1j * (angle + half_rotations))).imag)

    solution = least_squares(residuals, _linear_solution(positions, half_rotations)).x
    x, y, angle = solution
    centroid = x + 1j * y
    covariance, residual_std = _propagate_errors(images, centroid, angle + half_rotations)
    position_variance = np.trace(covariance[:2, :2])

    if np.ptp(np.unwrap(2 * half_rotations)) < 0.05:
        raise NoPositionError("the mirrors are parallel")
    if position_variance > MAX_POSITION_ERROR**2:
        raise NoPositionError(
            "the mirrors are too near parallel, or to meeting in one point, for these images: the "
            f"position is loose by {np.sqrt(position_variance):.2f} m"
        )
    if (np.abs(residuals(solution)) > 0.01 + _MAX_RESIDUAL * residual_std).any():
        raise NoPositionError("the images do not agree on one vehicle")
    if (np.abs(positions) < abs(centroid)).any():
        raise NoPositionError("the vehicle would be behind one of its mirrors")

    # The reflection in the first mirror takes the reference image to the vehicle.
    rotation = -np.exp(2j * angle)
    translation = centroid - rotation * positions[0].conjugate()
    transform = RigidTransform(complex(rotation), complex(translation), reflects=True)
    return VehiclePose(transform, covariance, direct=False)


def _linear_solution(positions: Complex, half_rotations: Real) -> Real:
    """A closed-form start (x, y, t) for ``_from_three_mirrors``.

    Its equations are linear and homogeneous in p exp(-j t) and exp(j t). So the right singular
    vector with the least singular value solves them, up to a scale that cancels.
    """
    unrotate = np.exp(-1j * half_rotations)
    unrotated = positions * unrotate
    system = np.column_stack([unrotate.imag, unrotate.real, -unrotated.imag, unrotated.real])
    _, _, right_vectors = np.linalg.svd(system)
    null_vector = right_vectors[-1]
    normal = complex(null_vector[2], null_vector[3])
    if abs(normal) < 1e-6:
        raise NoPositionError("the mirrors are parallel")
    centroid = complex(null_vector[0], null_vector[1]) / normal.conjugate()
    return np.array([centroid.real, centroid.imag, np.angle(normal)])


def _propagate_errors(
    images: ImagePoses, centroid: complex, normal_angles: Real
) -> tuple[Real, Real]:
    """The covariance (3, 3) of x, y and heading, and each residual's standard deviation (image,).

    With J the Jacobian of the residuals, J+ its pseudo-inverse and R their covariance, the
    covariance of (x, y, t) is J+ R J+^T. The heading changes by twice as much as t.
    """
    positions = images.positions
    to_mirror_axes = np.exp(-1j * normal_angles)
    along_normal = ((centroid - positions) * to_mirror_axes).real
    jacobian = np.column_stack([to_mirror_axes.imag, to_mirror_axes.real, -along_normal])

    independent = images.position_std**2 + (along_normal * images.rotation_std / 2) ** 2
    from_clock = images.clock_std * (positions / np.abs(positions) * to_mirror_axes).imag
    residual_covariance = np.diag(independent) + np.outer(from_clock, from_clock)

    inverse = np.linalg.pinv(jacobian, rcond=1e-12)
    to_heading = np.diag([1, 1, 2])
    covariance = to_heading @ inverse @ residual_covariance @ inverse.T @ to_heading
    return covariance, np.sqrt(np.diag(residual_covariance))


def _from_given_mirrors(images: ImagePoses, mirrors: Real, needed: int) -> VehiclePose | None:
    """Reflect each image in every mirror that its line of sight crosses.

    There must be at least ``needed`` such estimates, and they must all agree. The first is used.
    """
    # Three points of the reference image are enough to compare and to fit the transforms.
    test_points = images.centroid + np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
    estimates = []
    distances = []
    for ends in mirrors:
        for transform, position in zip(images.transforms, images.positions, strict=True):
            if segments_intersect(np.zeros(2), to_xyz(position), ends[0], ends[1]):
                estimates.append(reflection(ends).apply(transform.apply(test_points)))
                distances.append(abs(position))
    if len(estimates) < needed or np.ptp(estimates, axis=0).max() > MAX_POSITION_ERROR:
        return None

    variance = (
        (2 * _KNOWN_MIRROR_OFFSET_STD) ** 2
        + (distances[0] * _KNOWN_MIRROR_ANGLE_STD) ** 2
        + images.clock_std**2
    )
    return VehiclePose(
        RigidTransform.fit(test_points, estimates[0], reflects=True),
        np.diag([variance, variance, (2 * _KNOWN_MIRROR_ANGLE_STD) ** 2]),
        direct=False,
    )


def reflection(ends: Real) -> RigidTransform:
    """The reflection in the line through two points (2, 2)."""
    start, end = to_complex(ends)
    rotation = ((end - start) / abs(end - start)) ** 2
    translation = start - rotation * start.conjugate()
    return RigidTransform(complex(rotation), complex(translation), reflects=True)


def illuminated_segment(vehicle: Real, image: Real) -> Real:
    """The ends (2, 2) of the part of a mirror that shows the points of ``vehicle`` as ``image``.

    The mirror is the perpendicular bisector between the two. Each specular point is where the line
    of sight to an image point crosses it.
    """
    true_points = to_complex(vehicle)
    image_points = to_complex(image)
    displacement = (image_points - true_points).mean()
    normal = displacement / abs(displacement)
    midpoint = (image_points + true_points).mean() / 2
    mirror_distance = (midpoint / normal).real
    specular_points = image_points * mirror_distance / (image_points / normal).real
    along_mirror = np.argsort((specular_points / normal).imag)
    ends = specular_points[along_mirror[[0, -1]]]
    return np.column_stack([ends.real, ends.imag])
