"""The error of an estimated path. A path is an array (pose, 3) of x (m), y (m) and yaw (rad)."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real
from nlos_perception.core.plane import to_complex

_STRETCHES = range(100, 900, 100)  # m, as in the KITTI odometry benchmark
_EVERY = 10  # poses, at which a stretch starts


@dataclass(frozen=True)
class PathError:
    """The paths are aligned at their first poses."""

    rms: float  # m
    final: float  # m
    drift: float  # %, by `drift`


def path_error(estimated: Real, true: Real) -> PathError:
    every = np.arange(len(true))
    errors = np.abs(_motion(estimated, 0 * every, every) - _motion(true, 0 * every, every))
    return PathError(float(np.sqrt(np.mean(errors**2))), float(errors[-1]), drift(estimated, true))


def drift(estimated: Real, true: Real) -> float:
    """KITTI's measure: the mean error of translation over stretches of 100 to 800 m, in per cent.

    It is NaN for a path of under 100 m.
    """
    distances = np.r_[0, np.abs(np.diff(to_complex(true))).cumsum()]
    errors: list[float] = []
    for length in _STRETCHES:
        first = np.flatnonzero(distances < distances[-1] - length)[::_EVERY]
        last = np.searchsorted(distances, distances[first] + length)
        errors.extend(np.abs(_motion(estimated, first, last) - _motion(true, first, last)) / length)
    return 100 * float(np.mean(errors)) if errors else np.nan


def _motion(path: Real, first: Integer, last: Integer) -> Complex:
    """From some poses to others (m), on the axes of the first."""
    positions = to_complex(path)
    return np.asarray((positions[last] - positions[first]) * np.exp(-1j * path[first, 2]))
