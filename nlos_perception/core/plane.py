"""Geometry of the ground plane. Its points are complex numbers: a turn is then a product."""

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Complex, Mask, Real


def level(points: ArrayLike) -> Complex:
    """x + jy of points (..., 2) or (..., 3)."""
    array = np.asarray(points)
    return np.asarray(array[..., 0] + 1j * array[..., 1])


def lifted(points: ArrayLike, height: ArrayLike = 0.0) -> Real:
    """The inverse of `level`: (..., 3)."""
    array = np.asarray(points)
    return np.stack(np.broadcast_arrays(array.real, array.imag, height), axis=-1)


def crossing(source: ArrayLike, target: ArrayLike, start: ArrayLike, end: ArrayLike) -> Mask:
    """Whether, seen from above, the segment from source to target cuts that from start to end."""
    source, target, start, end = (level(points) for points in (source, target, start, end))

    def side(tail: Complex, head: Complex, point: Complex) -> Real:
        return np.asarray((np.conj(head - tail) * (point - tail)).imag)

    apart = side(source, target, start) * side(source, target, end) < 0
    return np.asarray(apart & (side(start, end, source) * side(start, end, target) < -1e-9))
