"""Accumulates specular points as the radar moves, and refits the surfaces as the points grow."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.surfaces.shapes import SurfacePoints

_MIN_STEP = 0.02  # m. A radar that has moved less sees the same specular points again.
_MAX_SCANS = 200
_POINTS_PER_SCAN = 8  # The strongest are kept.
_ASSOCIATION_GATE = 0.1  # m from a new surface to the midpoint of an old one


class ObjectFinder:
    """Runs ``fit`` at most once in each ``period`` (s), on the points within ``reach`` (m)."""

    def __init__(
        self, fit: Callable[[SurfacePoints], list[Surface]], period: float, reach: float
    ) -> None:
        self.surfaces: list[Surface] = []
        self._fit = fit
        self._period = period
        self._reach = reach
        self._scans: deque[PlanarScan] = deque(maxlen=_MAX_SCANS)
        self._last_fit_stamp = -np.inf
        self._has_new_points = False
        self._ids = count(1)

    def add(self, scan: PlanarScan) -> bool:
        """Add a scan's static points, in a fixed frame. True means that `surfaces` is due for output."""
        if self._sensor_has_moved(scan):
            near = scan[np.abs(scan.rays) < self._reach]
            strongest = np.argsort(-near.strength, kind="stable")[:_POINTS_PER_SCAN]
            self._scans.append(near[strongest])
            self._has_new_points = True
        if scan.stamp - self._last_fit_stamp < self._period - 1e-6:
            return False
        if self._has_new_points:
            found = self._fit(self._accumulated_points())
            self.surfaces = [replace(surface, id=self._associate(surface)) for surface in found]
        self._last_fit_stamp = scan.stamp
        self._has_new_points = False
        return True

    def _sensor_has_moved(self, scan: PlanarScan) -> bool:
        for earlier in reversed(self._scans):
            if earlier.sensor == scan.sensor:
                return abs(scan.origin - earlier.origin) >= _MIN_STEP
        return True

    def _accumulated_points(self) -> SurfacePoints:
        sensors = np.concatenate([np.full(len(scan), scan.origin) for scan in self._scans])
        positions = np.concatenate([scan.points for scan in self._scans])
        return SurfacePoints(sensors, positions)

    def _associate(self, surface: Surface) -> int:
        """Take the id of the earlier surface that this one has grown from, or else a new id."""
        for old in self.surfaces:
            _, midpoint, _ = old.outline(3)
            if np.abs(surface.outline(65) - midpoint).min() < _ASSOCIATION_GATE:
                self.surfaces.remove(old)
                return old.id
        return next(self._ids)
