"""Where the radars have looked, so that "nothing there" can be told from "not seen yet"."""

import math

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.scene.planar_scan import PlanarScan

_RAY_STEP = np.radians(1.0)
_HALF_SIGHT = 55.0  # m at which half of a facade's scatterers are detected
_LEARNING = 0.2  # The share of a place's scatterers that each further scan confirms.
_RECOVERY = 0.01  # dB a scan by which a radar's faintest echo is forgotten
_EDGE = 0.1  # The share of the field of view, on each side, in which echoes fade away.
_MARGIN = 16  # m of the grid, opposite the radar, that are kept blank


class RadarView:
    """One radar's field of view and sensitivity, as its own echoes show them."""

    def __init__(self) -> None:
        self._half_angle = 0.0  # rad
        self._floors = np.full(
            2, np.inf
        )  # dB: the least strength, and the least less 40 log(range)
        self._spread = 0.0  # dB
        self._axis = 1 + 0j

    def update(self, scan: PlanarScan) -> None:
        """``scan`` must have a point."""
        self._axis = np.exp(1j * (np.angle(scan.rays[0]) - scan.azimuths[0]))
        self._half_angle = max(self._half_angle, float(np.abs(scan.azimuths).max()))
        self._floors = np.minimum(self._floors + _RECOVERY, _levels(scan).min(axis=1))
        self._spread = max(self._spread, float(np.ptp(scan.strength)))

    def sight(self, scan: PlanarScan) -> Real:
        """The range (m) out to which each point would be detected, by the radar equation.

        A threshold is level in SNR, and rises by 40 log(range) in cross-section. Whichever of them
        the strength is, the smaller of the two margins is the true one.
        """
        if not self._spread:
            return np.full(len(scan), 2 * _HALF_SIGHT)
        margins = (_levels(scan) - self._floors[:, None]).min(axis=0)
        return np.asarray(np.abs(scan.rays) * 10 ** (np.minimum(margins, 80) / 40))

    def fan(self) -> Complex:
        """Unit vectors across the field of view."""
        count = int(self._half_angle / _RAY_STEP)
        return np.asarray(self._axis * np.exp(1j * _RAY_STEP * np.arange(-count, count + 1)))

    def sees(self, rays: Complex, depths: Real) -> Mask:
        """Whether each ray (m) ends well in view. ``depths`` (m) say how far those of the fan get."""
        steps = np.rint(np.angle(rays * self._axis.conjugate()) / _RAY_STEP).astype(int)
        steps += len(depths) // 2
        edge = _EDGE * len(depths)
        inside = (steps >= edge) & (steps < len(depths) - edge)
        return np.asarray(inside & (np.abs(rays) < depths[steps * inside]))


def _levels(scan: PlanarScan) -> Real:
    return np.array([scan.strength, scan.strength - 40 * np.log10(np.abs(scan.rays) + 1e-6)])


class Exposure:
    """For each square metre, the share of a wall's scatterers there that would be known by now.

    The grid wraps round at its edges, so it follows the vehicle without being copied.
    """

    def __init__(self, reach: float) -> None:
        self._size = 1 << math.ceil(math.log2(2 * (reach + 2 * _MARGIN)))
        self._shares = np.zeros((self._size, self._size), np.float32)
        self._ranges = np.arange(0.5, reach)
        self._detectable = 1 / (1 + (self._ranges / _HALF_SIGHT) ** 4)

    def look(self, origin: complex, fan: Complex, depths: Real) -> None:
        """Add one scan, whose rays have the unit vectors ``fan`` and get as far as ``depths`` (m)."""
        blank = np.arange(-_MARGIN, _MARGIN) + self._size // 2
        self._shares[(blank + int(origin.real)) % self._size] = 0
        self._shares[:, (blank + int(origin.imag)) % self._size] = 0
        ray, step = np.nonzero(self._ranges < depths[:, None])
        cells = self._cells(origin + fan[ray] * self._ranges[step])
        shares = self._shares.ravel()
        before = shares[cells]
        shares[cells] = before + _LEARNING * np.maximum(self._detectable[step] - before, 0)

    def fill(self) -> None:
        """Take every place to have been seen."""
        self._shares[:] = 1

    def at(self, places: Complex) -> Real:
        return np.asarray(self._shares.ravel()[self._cells(places)])

    def _cells(self, places: Complex) -> Integer:
        last = self._size - 1
        columns = np.floor(places.real).astype(int) & last
        rows = np.floor(places.imag).astype(int) & last
        return np.asarray(columns * self._size + rows)
