"""An upright surface, seen from above."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.plane import outer, to_xy

OPAQUE = 0.5  # A surface with at least this opacity is a wall; one with less is a low barrier.
_MOST_CHORDS = 16
_NEARLY_CLOSED = 0.999 * math.tau  # rad


@dataclass(frozen=True, eq=False)
class Surface:
    """``msg/Surface.msg`` explains each field. Points of the plane are complex numbers."""

    start: complex
    end: complex
    covariance: Real  # (4, 4)
    curvature: float = 0.0
    curvature_variance: float = 0.0
    sweep: float = 0.0
    opacity: float = math.nan
    id: int = 0

    @property
    def kind(self) -> str:
        return "curved" if self.curvature else "planar"

    @property
    def orientation(self) -> tuple[float, float]:
        """The direction from start to end, and its standard deviation, in rad."""
        chord = self.end - self.start
        normal = to_xy(1j * chord)
        jacobian = np.r_[-normal, normal] / abs(chord) ** 2  # d(direction) / d(start, end)
        variance = jacobian @ self.covariance @ jacobian
        return float(np.angle(chord)), float(np.sqrt(max(variance, 0)))

    def outline(self, count: int = 17) -> Complex:
        """Evenly spaced points on the line or arc, from start to end."""
        fractions = np.linspace(0, 1, count)
        if not self.curvature:
            return np.asarray(self.start + fractions * (self.end - self.start))
        # An arc of the unit circle that starts at 0, then scaled and rotated to fit the chord.
        arc = np.exp(-1j * np.sign(self.curvature) * self.sweep * fractions) - 1
        return np.asarray(self.start + (self.end - self.start) * arc / arc[-1])


@dataclass(frozen=True)
class Surfaces:
    stamp: float
    frame: str
    items: tuple[Surface, ...] = ()


def chords(surface: Surface, tolerance: float = 0.05) -> list[Surface]:
    """Planes that follow an arc to within ``tolerance`` (m), each with its id and opacity.

    A plane is returned as it is. Each chord's ends take their errors from the arc's ends, in
    proportion to how near they are.
    """
    if not surface.curvature:
        return [surface]
    plane = replace(surface, curvature=0.0, curvature_variance=0.0, sweep=0.0)
    if not (1e-9 < abs(surface.curvature) < 1e3 and 1e-9 < surface.sweep < _NEARLY_CLOSED):
        return [plane]  # Its ends give no arc.
    # A chord that turns through the angle a misses its arc by a^2 / (8 curvature).
    count = math.ceil(surface.sweep / math.sqrt(8 * tolerance * abs(surface.curvature)))
    count = min(max(count, 1), _MOST_CHORDS)
    points = surface.outline(count + 1).tolist()
    fractions = np.linspace(0, 1, count + 1)
    shares = np.kron(np.column_stack([1 - fractions, fractions]), np.eye(2))
    covariance = shares @ surface.covariance @ shares.T  # Of every point's x and y.
    blocks = (slice(2 * index, 2 * index + 4) for index in range(count))
    return [
        replace(plane, start=start, end=end, covariance=covariance[block, block])
        for start, end, block in zip(points, points[1:], blocks, strict=False)
    ]


def line_covariance(start: complex, end: complex, across: Real, along: tuple[float, float]) -> Real:
    """The covariance (4, 4) of a segment's start.x, start.y, end.x and end.y, in m^2.

    ``across`` is the covariance (2, 2) of the two ends' offsets normal to the line. ``along`` is
    the variance of each end along the line; those two errors are independent.
    """
    tangent = (end - start) / abs(end - start)
    covariances = np.array([across, np.diag(along)])  # (normal or tangent, end, end)
    projectors = outer(to_xy([1j * tangent, tangent]))  # (normal or tangent, x or y, x or y)
    return np.asarray(np.einsum("aij,akl->ikjl", covariances, projectors).reshape(4, 4))


def ends(surfaces: tuple[Surface, ...] | list[Surface]) -> tuple[Complex, Complex]:
    """The start points (surface,) and the end points (surface,)."""
    pairs = np.reshape([(surface.start, surface.end) for surface in surfaces], (-1, 2))
    start_points, end_points = pairs.T + 0j  # The sum makes an empty array complex too.
    return start_points, end_points
