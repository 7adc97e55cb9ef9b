"""An upright surface, seen from above."""

import math
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.plane import outer, to_xy

OPAQUE = 0.5  # The opacity from which a surface is a wall, and not a low barrier.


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
        across = np.r_[-to_xy(1j * chord), to_xy(1j * chord)] / abs(chord) ** 2
        return float(np.angle(chord)), float(np.sqrt(max(across @ self.covariance @ across, 0)))

    def outline(self, count: int = 17) -> Complex:
        """Points along it, from start to end."""
        shares = np.linspace(0, 1, count)
        if not self.curvature:
            return np.asarray(self.start + shares * (self.end - self.start))
        turned = np.exp(-1j * np.sign(self.curvature) * self.sweep * shares) - 1
        return np.asarray(self.start + (self.end - self.start) * turned / turned[-1])


@dataclass(frozen=True)
class Surfaces:
    stamp: float
    frame: str
    items: tuple[Surface, ...] = ()


def line_covariance(start: complex, end: complex, across: Real, along: tuple[float, float]) -> Real:
    """Of both ends, from that (2, 2) of their offsets across the line and each one's variance along it."""
    tangent = (end - start) / abs(end - start)
    spreads, axes = np.array([across, np.diag(along)]), outer(to_xy([1j * tangent, tangent]))
    return np.asarray(np.einsum("aij,akl->ikjl", spreads, axes).reshape(4, 4))


def ends(surfaces: tuple[Surface, ...] | list[Surface]) -> tuple[Complex, Complex]:
    starts, finishes = np.reshape([(each.start, each.end) for each in surfaces], (-1, 2)).T + 0j
    return starts, finishes
