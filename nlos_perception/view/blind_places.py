"""Shapes for the edge of what is cleared, and for the place that limits the speed."""

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, direction
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.visibility import CLEARED, SafeSpeed, Visibility
from nlos_perception.view.shapes import BLIND_COLOUR, Shape

_RING = 1.2  # m


def blind_edge(grid: Visibility) -> Shape:
    """Segments along the cells' sides that part the cleared places from all others."""
    cleared = np.pad(grid.values <= CLEARED, 1)
    along_x = _runs(cleared[1:, 1:-1] != cleared[:-1, 1:-1])
    along_y = 1j * _runs((cleared[1:-1, 1:] != cleared[1:-1, :-1]).T).conj()
    points = grid.corner + grid.resolution * np.concatenate([along_x, along_y])
    return Shape("edge of sight", "segments", to_xyz(points), BLIND_COLOUR, 0.1)


def _runs(sides: Mask) -> Complex:
    """The two ends, as column + j row, of each unbroken run along a row."""
    rows, columns = np.nonzero(np.diff(np.pad(sides, ((0, 0), (1, 1))), axis=1))
    return np.asarray(columns + 1j * rows)


def limit_label(limit: SafeSpeed) -> str:
    return f"safe speed {3.6 * limit.speed:.0f} km/h ({limit.cause})"


def limit_shapes(limit: SafeSpeed) -> list[Shape]:
    """A ring round the place, and the speed above it."""
    if not np.isfinite(limit.place).all():
        return []
    ring = limit.place + _RING * direction(np.linspace(0, 2 * np.pi, 17))
    label = limit.place[None] + [0, 0, 2]
    return [
        Shape("limiting place", "line", ring, BLIND_COLOUR, 0.25),
        Shape("safe speed", "text", label, BLIND_COLOUR, 1.0, limit_label(limit)),
    ]
