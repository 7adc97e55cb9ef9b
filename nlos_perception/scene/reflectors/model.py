"""The reflectors near the vehicle, updated with every scan of every radar."""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import to_xy
from nlos_perception.core.surfaces import OPAQUE, Surface
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.births import propose
from nlos_perception.scene.reflectors.corners import DEPTH_VARIANCE, implied_corners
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
_SAME_PLACE = 2.0  # m, the size of the cells by which overhead things are told
_REVIEW = 3  # turns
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
    """After each scan, ``reflectors`` are those likelier to exist than not, and implied corners."""

    def __init__(self, settings: Streets | None = None) -> None:
        self.settings = settings or Streets()
        self.reflectors: list[Reflector] = []
        self._arcs = Arcs.none()  # In order of their log odds.
        self._scatterers = Scatterers.none()
        self._exposure = Exposure(self.settings.reach)
        self._views: dict[str, RadarView] = {}
        self._ids = count(1, 3)  # The two ids after each are for its corners.
        self._scans = 0

    @property
    def surfaces(self) -> list[Surface]:
        return [each.surface for each in self.reflectors]

    @property
    def vehicles(self) -> list[ParkedVehicle]:
        return [ParkedVehicle(each.surface) for each in self.reflectors if each.is_vehicle]

    def add(self, still: PlanarScan) -> bool:
        """Take a scan's still points, in a fixed frame. True, since every scan updates the model.

        Every scan updates the scatterers and refits every reflector. The search for new reflectors
        and that for mirror images cost about the same, and take turns.
        """
        self._scans += 1
        searching = self._scans % 2 == 0
        believed = self._arcs[np.flatnonzero(self._arcs.log_odds > 0)]
        tree = self._scatterers.tree()
        if not searching:
            self._judge_images(believed, tree)
        self._observe(still, believed, tree)

        arcs, scatterers = self._arcs, self._scatterers
        if searching:
            arcs = arcs.joined(propose(arcs, scatterers, still.stamp))
        members = refit(arcs, scatterers, self._exposure)
        arcs.name(self._ids)
        if searching:
            classify(arcs, members, scatterers)
        self.reflectors = self._walls(arcs, still.origin) + self._bodies(arcs, members)
        if not searching:
            merge(arcs, members, scatterers, self._scans // 2)
        self._arcs = arcs.likeliest(_MOST_ARCS)
        return True

    def withdraw(self, places: Complex) -> None:
        """Forget the scatterers at these places (m), whose echoes have proved to be from overhead."""
        if not len(places) or not len(self._scatterers):
            return
        distances, _ = KDTree(to_xy(places)).query(to_xy(self._scatterers.positions))
        self._scatterers = self._scatterers[np.flatnonzero(distances > _SAME_PLACE)]

    def _judge_images(self, believed: Arcs, tree: KDTree) -> None:
        """A reflector may be found after its images, so earlier scatterers are judged again in turn."""
        scatterers = self._scatterers
        due = np.arange(len(scatterers)) % _REVIEW == self._scans % _REVIEW
        rows = np.flatnonzero(scatterers.fresh | (due & (scatterers.owners > 0)))
        explain(scatterers, rows, believed, tree, self._exposure)
        scatterers.fresh[:] = False

    def _observe(self, still: PlanarScan, believed: Arcs, tree: KDTree) -> None:
        """Update the scatterers, and the record of what has been in view."""
        settings, view = self.settings, self._view_of(still)
        rows = np.flatnonzero(np.abs(still.rays) < settings.reach)
        measured = still.rays[rows], still.errors[rows], still.stamp, view.sight(still)[rows]
        echoes = Scatterers.of_rays(still.origin, *measured)
        scatterers, hit = self._scatterers.with_echoes(echoes, tree)
        if len(still):  # A radar that reports nothing may be blind.
            fan = view.fan()
            ranges, past_end = believed.ranges(np.array([still.origin]), fan)
            blocked = (past_end < OVERHANG) & (believed.opacities >= OPAQUE)
            depths = ranges.min(axis=1, where=blocked, initial=settings.reach) + _SKIN
            self._exposure.look(still.origin, fan, depths)
            scatterers.miss(~hit & view.sees(scatterers.positions - still.origin, depths))
        kept = scatterers.lasting(still.origin, still.stamp, settings.reach, settings.memory)
        self._scatterers = scatterers[np.flatnonzero(kept)]

    def _view_of(self, scan: PlanarScan) -> RadarView:
        view = self._views.pop(scan.sensor, None) or RadarView()
        self._views[scan.sensor] = view
        if len(self._views) > _MOST_RADARS:
            del self._views[next(iter(self._views))]
        if len(scan):
            view.update(scan)
        return view

    def _walls(self, arcs: Arcs, origin: complex) -> list[Reflector]:
        walls = arcs[np.flatnonzero((arcs.log_odds > 0) & (arcs.vehicles <= 0.5))]
        ends, variances = probable_ends(walls, self._exposure)
        long = np.flatnonzero(ends[:, 1] - ends[:, 0] >= self.settings.min_length)
        corners = implied_corners(walls, ends, variances, origin)
        return _reflectors(
            walls[long].joined(corners),
            np.concatenate([ends[long], corners.spans]),
            np.concatenate([variances[long], np.full(corners.spans.shape, DEPTH_VARIANCE)]),
        )

    def _bodies(self, arcs: Arcs, members: Members) -> list[Reflector]:
        """Each keeps the id of the body that was in its place."""
        rows = np.flatnonzero((arcs.log_odds > 0) & (arcs.vehicles > 0.5))
        if not len(rows):
            return []
        owners, ends = split_rows(members, rows)
        long = ends[:, 1] - ends[:, 0] >= self.settings.min_length
        bodies, ends = arcs[owners[long]], ends[long]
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
