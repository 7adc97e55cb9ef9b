"""Geometry of the ground plane. A point is the complex number x + jy, so a rotation is a product."""

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Complex, Mask, Real


def to_complex(points: ArrayLike) -> Complex:
    """x + jy of points (..., 2) or (..., 3)."""
    array = np.asarray(points)
    return np.asarray(array[..., 0] + 1j * array[..., 1])


def to_xyz(points: ArrayLike, height: ArrayLike = 0.0) -> Real:
    """Coordinates (..., 3) of complex points, at the given height."""
    array = np.asarray(points)
    result = np.empty((*np.broadcast(array, height).shape, 3))
    result[..., 0] = array.real
    result[..., 1] = array.imag
    result[..., 2] = height
    return result


def segments_intersect(
    source: ArrayLike, target: ArrayLike, start: ArrayLike, end: ArrayLike
) -> Mask:
    """Whether, seen from above, the segment from source to target cuts that from start to end.

    The arguments are coordinates (..., 2) or (..., 3), not complex numbers.
    """
    source, target, start, end = (to_complex(points) for points in (source, target, start, end))

    def side(tail: Complex, head: Complex, point: Complex) -> Real:
        """A cross product: positive if the point is left of the line from tail to head."""
        return np.asarray((np.conj(head - tail) * (point - tail)).imag)

    second_straddles_first = side(source, target, start) * side(source, target, end) < 0
    first_straddles_second = side(start, end, source) * side(start, end, target) < -1e-9
    return np.asarray(second_straddles_first & first_straddles_second)


def to_xy(points: ArrayLike) -> Real:
    """Coordinates (..., 2) of complex points. The result may share their memory."""
    return np.asarray(points, complex, order="C")[..., None].view(float)


def rotation(angle: ArrayLike) -> Real:
    """Rotation matrices (..., 2, 2) for anticlockwise angles (rad)."""
    first_row = np.exp(1j * np.asarray(angle)).conj()  # (cos, -sin)
    second_row = 1j * first_row  # (sin, cos)
    return to_xy(np.stack([first_row, second_row], axis=-1))


def polar_covariance(rays: Complex, range_std: ArrayLike, azimuth_std: ArrayLike) -> Real:
    """Cartesian covariances (..., 2, 2), in m^2, of points measured in range and azimuth.

    ``rays`` (m) lead from the sensor to the points. With u the unit vector along a ray of length r
    and v the one across it, C = range_std^2 u u^T + (r azimuth_std)^2 v v^T, to first order.
    """
    along = to_xy(np.asarray(range_std) * np.exp(1j * np.angle(rays)))
    across = to_xy(1j * rays * np.asarray(azimuth_std))
    return outer(along) + outer(across)


def outer(vectors: Real) -> Real:
    """The outer products v v^T of vectors (..., n)."""
    return np.asarray(vectors[..., :, None] * vectors[..., None, :])


def determinant(matrices: Real) -> Real:
    """Determinants of matrices (..., 2, 2), in closed form, which is many times faster than LAPACK."""
    return np.asarray(
        matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    )


def inverse(covariances: Real) -> Real:
    """Inverses of symmetric matrices (..., 2, 2), in closed form."""
    adjugate = covariances[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.asarray(adjugate / determinant(covariances)[..., None, None])


def mahalanobis_squared(residuals: Complex, covariances: Real) -> Real:
    """The squared Mahalanobis distance r^T C^-1 r of residuals (...) with covariances (..., 2, 2)."""
    x, y = residuals.real, residuals.imag
    xx = covariances[..., 0, 0]
    xy = covariances[..., 0, 1]
    yy = covariances[..., 1, 1]
    return np.asarray((yy * x**2 - 2 * xy * x * y + xx * y**2) / (xx * yy - xy**2))


def reflect(points: ArrayLike, start: ArrayLike, end: ArrayLike) -> Complex:
    """Mirror images in the line through ``start`` and ``end``."""
    along = np.subtract(end, start)
    return np.asarray(start + along * np.conj(np.subtract(points, start) / along))


def closest_on_segment(points: ArrayLike, start: ArrayLike, end: ArrayLike) -> Complex:
    """The points of the segment from ``start`` to ``end`` that are nearest to ``points``."""
    along = np.subtract(end, start)
    fraction = (np.subtract(points, start) / along).real.clip(0, 1)
    return np.asarray(start + fraction * along)


def line_intersection(
    source: ArrayLike, target: ArrayLike, start: ArrayLike, end: ArrayLike
) -> tuple[Real, Real]:
    """The parameters (s, t) at which two lines meet. Both are in [0, 1] if the segments cross.

    They solve source + s (target - source) = start + t (end - start).
    """
    ray = np.subtract(target, source)
    segment = np.subtract(end, start)
    offset = np.subtract(start, source)
    cross = (np.conj(ray) * segment).imag
    cross = np.where(np.abs(cross) < 1e-12, 1e-12, cross)  # Parallel lines.
    along_ray = (np.conj(offset) * segment).imag / cross
    along_segment = (np.conj(offset) * ray).imag / cross
    return along_ray, along_segment
