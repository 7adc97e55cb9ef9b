"""Points as the aperture measures them: direction cosines along x and z, and a range."""

import numpy as np

from nlos_perception.core.arrays import Real, length


def to_cartesian(polar: Real) -> Real:
    """(..., 3) m from the aperture's centre, on its front side."""
    across, up, distance = np.moveaxis(polar, -1, 0)
    forward = np.sqrt(np.maximum(1 - across**2 - up**2, 1e-6))
    return np.asarray(distance[..., None] * np.stack([across, forward, up], axis=-1))


def to_polar(points: Real) -> Real:
    distance = length(points)
    return np.stack([points[..., 0] / distance, points[..., 2] / distance, distance], axis=-1)


def detours(polar: Real, offsets: Real) -> Real:
    """(..., receiver) m by which each receiver is farther from a point than the aperture's centre.

    Written without a difference of two large numbers, so that single precision is enough.
    """
    distance = polar[..., 2:].astype(np.float32)
    excess = (length(offsets) ** 2 - 2 * to_cartesian(polar) @ offsets.T).astype(np.float32)
    return np.asarray(excess / (np.sqrt(distance**2 + excess) + distance))
