"""Specular points gathered as the radar moves, and fitted anew as they grow."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.surfaces.shapes import Glints

_STEP = 0.02  # m. A radar that has moved less sees the same glints again.
_PLACES, _STRONGEST = 200, 8


class ObjectFinder:
    def __init__(self, fit: Callable[[Glints], list[Surface]], period: float, reach: float) -> None:
        self._fit, self._period, self._reach = fit, period, reach
        self.surfaces: list[Surface] = []
        self._sweeps: deque[PlanarScan] = deque(maxlen=_PLACES)
        self._fitted_at, self._grown, self._ids = -np.inf, False, count(1)

    def add(self, still: PlanarScan) -> bool:
        """Take a sweep's still points, in a fixed frame. True if the surfaces are due to be told."""
        last = next((each for each in reversed(self._sweeps) if each.sensor == still.sensor), None)
        if last is None or abs(still.origin - last.origin) >= _STEP:
            near = still[np.abs(still.rays) < self._reach]
            self._sweeps.append(near[np.argsort(-near.strength, kind="stable")[:_STRONGEST]])
            self._grown = True
        if still.stamp - self._fitted_at < self._period - 1e-6:
            return False
        if self._grown:
            sensors = np.concatenate([np.full(len(each), each.origin) for each in self._sweeps])
            found = self._fit(
                Glints(sensors, np.concatenate([each.points for each in self._sweeps]))
            )
            self.surfaces = [replace(each, id=self._identify(each)) for each in found]
        self._fitted_at, self._grown = still.stamp, False
        return True

    def _identify(self, surface: Surface) -> int:
        """The id of the earlier surface that this one has grown from, or a new one."""
        for old in self.surfaces:
            if np.abs(surface.outline(65) - old.outline(3)[1]).min() < 0.1:
                self.surfaces.remove(old)
                return old.id
        return next(self._ids)
