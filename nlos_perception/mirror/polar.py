"""Polar coordinates about the aperture's centre.

A polar point is (u, w, range): the direction cosines along x and z, and the range in metres.
"""

import numpy as np

from nlos_perception.core.arrays import Real, length


def to_cartesian(polar: Real) -> Real:
    """Positions (..., 3) in metres from the aperture's centre, on its front side (y > 0)."""
    u, w, distance = np.moveaxis(polar, -1, 0)
    v = np.sqrt(np.maximum(1 - u**2 - w**2, 1e-6))
    return np.asarray(distance[..., None] * np.stack([u, v, w], axis=-1))


def to_polar(points: Real) -> Real:
    """Polar points (..., 3) for positions (..., 3) in metres from the aperture's centre."""
    distance = length(points)
    return np.stack([points[..., 0] / distance, points[..., 2] / distance, distance], axis=-1)


def path_differences(polar: Real, offsets: Real) -> Real:
    """How much farther a point is from each receiver than from the centre: (..., receiver) m.

    For a point p at range r and a receiver at offset o, with q = |o|^2 - 2 p.o,

        |p - o| - r = q / (sqrt(r^2 + q) + r).

    The right side subtracts no two large numbers, so single precision is enough.
    """
    distance = polar[..., 2:].astype(np.float32)
    q = (length(offsets) ** 2 - 2 * to_cartesian(polar) @ offsets.T).astype(np.float32)
    return np.asarray(q / (np.sqrt(distance**2 + q) + distance))
