"""Geometry of the ground plane. Its points are complex numbers: a turn is then a product."""

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Complex, Mask, Real


def to_complex(points: ArrayLike) -> Complex:
    """x + jy of points (..., 2) or (..., 3)."""
    array = np.asarray(points)
    return np.asarray(array[..., 0] + 1j * array[..., 1])


def to_xyz(points: ArrayLike, height: ArrayLike = 0.0) -> Real:
    """The inverse of `to_complex`: (..., 3)."""
    array = np.asarray(points)
    result = np.empty((*np.broadcast(array, height).shape, 3))
    result[..., 0], result[..., 1], result[..., 2] = array.real, array.imag, height
    return result


def segments_intersect(
    source: ArrayLike, target: ArrayLike, start: ArrayLike, end: ArrayLike
) -> Mask:
    """Whether, seen from above, the segment from source to target cuts that from start to end."""
    source, target, start, end = (to_complex(points) for points in (source, target, start, end))

    def side(tail: Complex, head: Complex, point: Complex) -> Real:
        return np.asarray((np.conj(head - tail) * (point - tail)).imag)

    apart = side(source, target, start) * side(source, target, end) < 0
    return np.asarray(apart & (side(start, end, source) * side(start, end, target) < -1e-9))


def to_xy(points: ArrayLike) -> Real:
    """x and y (..., 2) of points of the plane."""
    return np.asarray(points, complex, order="C")[..., None].view(float)


def rotation(angle: ArrayLike) -> Real:
    """Matrices (..., 2, 2) that turn anticlockwise."""
    turn = np.exp(1j * np.asarray(angle))
    return to_xy(np.stack([turn.conj(), 1j * turn.conj()], axis=-1))


def polar_covariance(rays: Complex, range_std: ArrayLike, azimuth_std: ArrayLike) -> Real:
    """Covariances (..., 2, 2) of points measured as a range and a bearing along ``rays``."""
    along = to_xy(np.asarray(range_std) * np.exp(1j * np.angle(rays)))
    across = to_xy(1j * rays * np.asarray(azimuth_std))
    return outer(along) + outer(across)


def outer(vectors: Real) -> Real:
    """v v^T for vectors (..., n)."""
    return np.asarray(vectors[..., :, None] * vectors[..., None, :])


def determinant(matrices: Real) -> Real:
    """Of matrices (..., 2, 2), in closed form: many times faster than LAPACK at this size."""
    return np.asarray(
        matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    )


def inverse(covariances: Real) -> Real:
    """Of symmetric matrices (..., 2, 2), in closed form."""
    adjugate = covariances[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.asarray(adjugate / determinant(covariances)[..., None, None])


def mahalanobis_squared(misses: Complex, covariances: Real) -> Real:
    """The squared length of each miss, in standard deviations."""
    x, y = misses.real, misses.imag
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    return np.asarray((yy * x**2 - 2 * xy * x * y + xx * y**2) / (xx * yy - xy**2))


def reflect(points: ArrayLike, start: ArrayLike, end: ArrayLike) -> Complex:
    """Mirror images in the line through ``start`` and ``end``."""
    along = np.subtract(end, start)
    return np.asarray(start + along * np.conj(np.subtract(points, start) / along))


def closest_on_segment(points: ArrayLike, start: ArrayLike, end: ArrayLike) -> Complex:
    """The points of the segment from ``start`` to ``end`` that are nearest to ``points``."""
    along = np.subtract(end, start)
    return np.asarray(start + (np.subtract(points, start) / along).real.clip(0, 1) * along)


def line_intersection(
    source: ArrayLike, target: ArrayLike, start: ArrayLike, end: ArrayLike
) -> tuple[Real, Real]:
    """Where two lines meet, as shares of the way from source to target and from start to end."""
    ray = np.subtract(target, source)
    side = np.subtract(end, start)
    gap = np.subtract(start, source)
    skew = (np.conj(ray) * side).imag
    skew = np.where(np.abs(skew) < 1e-12, 1e-12, skew)
    return (np.conj(gap) * side).imag / skew, (np.conj(gap) * ray).imag / skew
