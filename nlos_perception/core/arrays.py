"""Array types, constants and the small numerical helpers that several techniques use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# In quotes, since the scalar types of numpy 1.21 take no subscript.
Real: TypeAlias = NDArray["np.floating[Any]"]
Complex: TypeAlias = NDArray["np.complexfloating[Any, Any]"]
Integer: TypeAlias = NDArray["np.integer[Any]"]
Mask: TypeAlias = NDArray[np.bool_]

LIGHT_SPEED = 299_792_458.0  # m/s


def wrap(value: ArrayLike, period: float | Real = 2 * np.pi) -> Real:
    """Wrap an angle, or another periodic value, into [-period / 2, period / 2)."""
    return np.asarray((np.asarray(value) + period / 2) % period - period / 2)


def power(samples: Complex) -> Real:
    """Squared magnitude, without the square root that `abs` would take."""
    return np.asarray(samples.real**2 + samples.imag**2)


def decibels(ratio: ArrayLike) -> Real:
    """A power ratio in dB; zero gives -300 rather than a warning."""
    return np.asarray(10 * np.log10(np.maximum(ratio, 1e-30)))


def phasor(phase: ArrayLike) -> Complex:
    """exp(j phase) in single precision: several times faster than the complex exponential."""
    angle = np.asarray(phase)
    if angle.dtype != np.float32:
        # Carrier phases reach 1e5 rad, where single precision would be 0.01 rad out.
        angle = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real = np.cos(angle)
    result.imag = np.sin(angle)
    return result


def length(vectors: ArrayLike) -> Real:
    """Euclidean length along the last axis."""
    array = np.asarray(vectors)
    return np.asarray(np.sqrt(np.einsum("...i,...i", array, array)))


def unit(vectors: Real) -> Real:
    """Unit vectors along the last axis; a zero vector stays zero."""
    return np.asarray(vectors / np.maximum(length(vectors), 1e-12)[..., None])


def direction(angle: ArrayLike) -> Real:
    """Horizontal unit vectors (..., 3) at angles (rad) anticlockwise from the x axis."""
    vectors = np.zeros((*np.shape(angle), 3))
    vectors[..., 0] = np.cos(angle)
    vectors[..., 1] = np.sin(angle)
    return vectors
