"""A map of point landmarks, and its file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import determinant, to_complex, to_xy
from nlos_perception.io.archives import Shapes, load_arrays, save_arrays

MAP_VERSION = 1
MIN_MAP_LANDMARKS = 3
MAX_MAP_LANDMARKS = 200_000
_MAX_VARIANCE = 1e6  # m^2


@dataclass(frozen=True, eq=False)
class Map:
    """Point landmarks in the map frame."""

    points: Complex  # (landmark,) m
    covariances: Real  # (landmark, 2, 2) m^2

    def save(self, path: str | Path) -> None:
        arrays = {"points": to_xy(self.points), "covariances": self.covariances}
        save_arrays(path, arrays, version=MAP_VERSION)


def load_map(path: str | Path) -> Map:
    arrays = load_arrays(
        path, "map", ("points", "covariances"), version=MAP_VERSION, check=_check_shapes
    )
    covariances = (arrays["covariances"] + arrays["covariances"].swapaxes(1, 2)) / 2
    too_large = np.abs(covariances).max() > _MAX_VARIANCE
    if too_large or (determinant(covariances) <= 0).any() or (covariances[:, 0, 0] <= 0).any():
        raise InputError(
            f"{path}: a landmark's covariance is not positive definite, or is absurdly large"
        )
    return Map(to_complex(arrays["points"]), covariances)


def _check_shapes(shapes: Shapes) -> None:
    count = shapes["points"][0] if shapes["points"] else 0
    if shapes["points"] != (count, 2) or shapes["covariances"] != (count, 2, 2):
        raise InputError(
            "'points' must have the shape (landmarks, 2), and 'covariances' (landmarks, 2, 2)"
        )
    if not MIN_MAP_LANDMARKS <= count <= MAX_MAP_LANDMARKS:
        raise InputError(
            f"a map needs {MIN_MAP_LANDMARKS} to {MAX_MAP_LANDMARKS} landmarks, not {count}"
        )
