"""The reflectors near the vehicle, updated with every scan of every radar."""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.special import expit

from nlos_perception.core.arrays import Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.surfaces import OPAQUE, Surface
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.births import propose
from nlos_perception.scene.reflectors.exposure import Exposure, RadarView
from nlos_perception.scene.reflectors.images import OVERHANG, explain
from nlos_perception.scene.reflectors.kinds import classify
from nlos_perception.scene.reflectors.likelihood import Members, refit
from nlos_perception.scene.reflectors.merging import merge
from nlos_perception.scene.reflectors.outlines import as_surfaces, probable_ends
from nlos_perception.scene.reflectors.scatterers import Scatterers
from nlos_perception.scene.reflectors.vehicles import END_VARIANCE, ParkedVehicle, split_rows

_MOST_ARCS = 48
_MOST_RADARS = 32
_SAME_BODY = 2.0  # m by which the middle of a parked vehicle may seem to move
_REVIEW = 4  # scans
_SKIN = 1.0  # m along a ray, past a wall, that still count as seen


@dataclass(frozen=True, kw_only=True)
class Streets(Parameters):
    """How still points become reflectors."""

    reach: float = parameter(
        80.0,
        help="Surfaces are found and kept within this distance of the radar.",
        unit="m",
        low=2,
        high=150,
    )
    memory: float = parameter(
        10.0,
        help="How long a static point is remembered after it was last detected.",
        unit="s",
        low=0.1,
        high=600,
    )
    period: float = parameter(
        0.25,
        help="The time between fits of the methods 'specular' and 'polynomial'. The method "
        "'street' ignores it, and is updated with every scan.",
        unit="s",
        low=0,
        high=60,
    )
    min_length: float = parameter(
        2.5, help="The length of the shortest surface that is reported.", unit="m", low=0.5, high=50
    )


@dataclass(frozen=True, eq=False)
class Reflector:
    """A published surface, with the two probabilities whose product is its opacity."""

    surface: Surface
    existence: float
    opaque: float  # If it exists.
    is_vehicle: bool


class ReflectorModel:
    """After each scan, ``reflectors`` are those that are likelier to exist than not."""

    def __init__(self, settings: Streets | None = None) -> None:
        self.settings = settings or Streets()
        self.reflectors: list[Reflector] = []
        self._arcs = Arcs.none()  # In order of their log odds.
        self._scatterers = Scatterers.none()
        self._exposure = Exposure(self.settings.reach)
        self._views: dict[str, RadarView] = {}
        self._ids = count(1)
        self._scans = 0

    @property
    def surfaces(self) -> list[Surface]:
        return [each.surface for each in self.reflectors]

    @property
    def vehicles(self) -> list[ParkedVehicle]:
        return [ParkedVehicle(each.surface) for each in self.reflectors if each.is_vehicle]

    def add(self, still: PlanarScan) -> bool:
        """Take a scan's still points, in a fixed frame. True, since every scan updates the model."""
        self._observe(still)
        scatterers, settings = self._scatterers, self.settings
        kept = scatterers.lasting(still.origin, still.stamp, settings.reach, settings.memory)
        self._scatterers = scatterers = scatterers[np.flatnonzero(kept)]

        arcs = self._arcs.joined(propose(self._arcs, scatterers, still.stamp))
        members = refit(arcs, scatterers, self._exposure)
        arcs.name(self._ids)
        classify(arcs, members, scatterers)
        self.reflectors = self._walls(arcs) + self._bodies(arcs, members)
        merge(arcs, members, scatterers, self._scans)
        self._scans += 1
        self._arcs = arcs.likeliest(_MOST_ARCS)
        return True

    def _observe(self, still: PlanarScan) -> None:
        """Update the scatterers, and the record of what has been in view."""
        view = self._view_of(still)
        in_reach = still[np.abs(still.rays) < self.settings.reach]
        known = self._scatterers
        tree = known.tree()
        sources = tree, known.source_sight()
        sight = view.sight(in_reach)
        echoes = Scatterers.of_rays(
            still.origin, in_reach.rays, in_reach.errors, still.stamp, sight
        )
        scatterers, hit = known.with_echoes(echoes, tree)
        self._scatterers = scatterers
        if not len(still):  # A radar that reports nothing may be blind.
            return

        believed = self._arcs[np.flatnonzero(self._arcs.log_odds > 0)]
        fan = view.fan()
        ranges, past_end = believed.ranges(np.array([still.origin]), fan)
        blocked = (past_end < OVERHANG) & (believed.opacities >= OPAQUE)
        depths = ranges.min(axis=1, where=blocked, initial=self.settings.reach) + _SKIN
        self._exposure.look(still.origin, fan, depths)
        scatterers.miss(~hit & view.sees(scatterers.positions - still.origin, depths))
        # A reflector may be found after its images, so earlier scatterers are judged again in turn.
        due = np.arange(len(hit)) % _REVIEW == self._scans % _REVIEW
        rows = np.flatnonzero(hit | (due & scatterers.taken))
        explain(scatterers, rows, believed, sources, self._exposure)

    def _view_of(self, scan: PlanarScan) -> RadarView:
        view = self._views.pop(scan.sensor, None) or RadarView()
        self._views[scan.sensor] = view
        if len(self._views) > _MOST_RADARS:
            del self._views[next(iter(self._views))]
        if len(scan):
            view.update(scan)
        return view

    def _walls(self, arcs: Arcs) -> list[Reflector]:
        walls = arcs[np.flatnonzero((arcs.log_odds > 0) & (arcs.vehicles <= 0.5))]
        ends, variances = probable_ends(walls, self._exposure)
        long = np.flatnonzero(ends[:, 1] - ends[:, 0] >= self.settings.min_length)
        return _reflectors(walls[long], ends[long], variances[long])

    def _bodies(self, arcs: Arcs, members: Members) -> list[Reflector]:
        """Each keeps the id of the body that was in its place."""
        rows = np.flatnonzero((arcs.log_odds > 0) & (arcs.vehicles > 0.5))
        if not len(rows):
            return []
        rows, ends = split_rows(members, rows)
        long = ends[:, 1] - ends[:, 0] >= self.settings.min_length
        bodies, ends = arcs[rows[long]], ends[long]
        earlier = [each.surface for each in self.reflectors if each.is_vehicle]
        middles = {each.id: (each.start + each.end) / 2 for each in earlier}
        for row, middle in enumerate(bodies.places(ends).mean(axis=1).tolist()):
            same = (key for key, place in middles.items() if abs(place - middle) < _SAME_BODY)
            bodies.ids[row] = number = next(same, None) or next(self._ids)
            middles.pop(number, None)
        return _reflectors(bodies, ends, np.full(ends.shape, END_VARIANCE))


def _reflectors(arcs: Arcs, ends: Real, variances: Real) -> list[Reflector]:
    columns = (
        as_surfaces(arcs, ends, variances),
        expit(arcs.log_odds).tolist(),
        arcs.opacities.tolist(),
        (arcs.vehicles > 0.5).tolist(),
    )
    return [Reflector(*fields) for fields in zip(*columns, strict=True)]
