"""The wall relay: moving radar points and the surfaces near them, to road users."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.plane import line_intersection, to_complex, to_xyz
from nlos_perception.core.records import Observations, RadarCloud
from nlos_perception.core.surfaces import Surface, Surfaces, ends
from nlos_perception.metasurface.site import load_site
from nlos_perception.runtime.stage import Output, Settings, StageContext
from nlos_perception.runtime.throttle import Throttle
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_SCAN,
    OBSERVATIONS,
    SURFACES,
    TF,
    TF_STATIC,
    Topic,
)
from nlos_perception.scene.cloud_stage import CloudSettings, CloudStage
from nlos_perception.surfaces.crossers import Crossers
from nlos_perception.surfaces.relay import Movers, Relaying, Verdict, WallRelay
from nlos_perception.surfaces.road_users import observe_movers
from nlos_perception.surfaces.topics import RELAY_MARKERS, RELAY_POINTS
from nlos_perception.surfaces.wall_map import KnownWalls, prefer_mapped
from nlos_perception.view.shapes import HIDDEN_COLOUR, STRUCTURE_COLOUR, Drawing, Shape

log = logging.getLogger(__name__)

_STALE = 2.0  # s
_PANEL_MARGIN = 0.6  # m to each side of a site's panels


@dataclass(frozen=True, kw_only=True)
class RelaySettings(CloudSettings, Relaying):
    wall_map: str = parameter(
        "",
        is_path=True,
        help="A file of known walls, which are used beside those that the radar finds.",
    )
    sites: tuple[str, ...] = parameter(
        (),
        is_path=True,
        help="Metasurface site files. Echoes that come by way of their panels are left to the decoder.",
    )


class RelayStage(CloudStage[RelaySettings]):
    name = "wall_relay"
    launch_switch = "walls"
    launched_by_default = True
    source = "wall_relay"
    settings_type = RelaySettings
    reads = (SURFACES, ANY_CLOUD, ANY_SCAN, TF, TF_STATIC)
    writes = (OBSERVATIONS, RELAY_POINTS, RELAY_MARKERS)

    def __init__(self, settings: RelaySettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self.relay = WallRelay(settings)
        self._found = Surfaces(0.0, settings.odom_frame)
        self._crossers = Crossers(settings.crossing_range)
        self._known = KnownWalls(settings.wall_map) if settings.wall_map else None
        self._sites = [load_site(path) for path in settings.sites]
        self._display = Throttle(0.1)
        self._shapes: dict[str, list[Shape]] = {}  # By radar.

    @classmethod
    def inherited_settings(cls, nodes: Mapping[str, Settings]) -> Settings:
        """Echoes that come by way of the decoder's panels are left to the decoder."""
        sites = nodes.get("metasurface_decoder", {}).get("sites")
        return {"sites": sites} if sites else {}

    def reset(self) -> None:
        super().reset()
        self.relay = WallRelay(self.settings)
        self._found = Surfaces(0.0, self.settings.odom_frame)
        self._crossers = Crossers(self.settings.crossing_range)
        self._display.reset()
        self._shapes = {}

    def process(self, topic: Topic, record: RadarCloud | Surfaces) -> list[Output]:
        if isinstance(record, Surfaces):
            if record.frame != self.settings.odom_frame:
                raise InputError(f"surfaces are in '{record.frame}', not in odom_frame")
            self._found = record
            return []
        scan, ego_fit = self.grounded(self._without_panels(self.labelled(record)))
        if len(scan) and np.isnan(scan.doppler).all():
            log.warning("clouds from '%s' have no Doppler, so nothing in them moves", scan.sensor)
        surfaces = self._surfaces(scan.stamp, scan.origin)
        movers = self.relay.judge(scan, ego_fit, surfaces)
        found = observe_movers(movers, surfaces)
        found += self._crossers.observe(scan, ego_fit, surfaces)

        place = (scan.stamp, self.settings.odom_frame)
        cloud = RadarCloud(
            *place,
            to_xyz(movers.places),
            movers.speeds,
            movers.seen.strength,
            ambiguous=np.zeros(len(movers.places), bool),
            labels={"verdict": movers.verdicts},
        )
        outputs: list[Output] = [
            (OBSERVATIONS, Observations(*place, self.source, tuple(found))),
            (RELAY_POINTS, cloud),
        ]
        self._shapes[scan.sensor] = _shapes(movers, surfaces)
        if self._display.due(scan.stamp):
            shapes = [shape for each in self._shapes.values() for shape in each]
            self._shapes = {}
            outputs.append((RELAY_MARKERS, Drawing(*place, tuple(shapes))))
        return outputs

    def _surfaces(self, stamp: float, sensor_position: complex) -> list[Surface]:
        found = list(self._found.items) if abs(stamp - self._found.stamp) < _STALE else []
        self.health.note = "" if found or self._known else "no surface is known"
        if self._known is None:
            return found
        pose = self.transforms.lookup_lately(self.settings.odom_frame, self._known.frame, stamp)
        return prefer_mapped(
            self._known.near(pose, sensor_position, self.settings.max_range), found
        )

    def _without_panels(self, cloud: RadarCloud) -> RadarCloud:
        """A panel bends a wave by design, so no mirror image explains what lies beyond one."""
        for site in self._sites:
            pose = self.transforms.lookup_lately(cloud.frame, site.placement.frame, cloud.stamp)
            half = np.abs(site.edges[..., 1]).max() + _PANEL_MARGIN
            span = to_complex((pose @ site.placement.pose).apply([[0, -half, 0], [0, half, 0]]))
            ray, side = line_intersection(0, to_complex(cloud.positions), *span)
            cloud = cloud[~((ray > 0) & (ray < 0.9) & (side > 0) & (side < 1))]
        return cloud


def _shapes(movers: Movers, surfaces: list[Surface]) -> list[Shape]:
    hidden, seen = movers.verdicts == Verdict.HIDDEN, movers.seen
    shapes = [
        Shape(
            "ghosts",
            "dots",
            to_xyz(seen.points[movers.verdicts == Verdict.GHOST]),
            STRUCTURE_COLOUR,
            0.3,
        )
    ]
    if hidden.any():
        starts, finishes = (each[movers.walls[hidden]] for each in ends(surfaces))
        bounces = (
            seen.origin
            + seen.rays[hidden]
            * line_intersection(seen.origin, seen.points[hidden], starts, finishes)[0]
        )
        legs = np.column_stack([0 * bounces + seen.origin, bounces, bounces, movers.places[hidden]])
        shapes.append(Shape("reflected paths", "segments", to_xyz(legs.ravel()), HIDDEN_COLOUR))
    return shapes
