"""The surface estimator's priors: which there are, and how they join the radar's own surfaces."""

import logging
from dataclasses import dataclass
from typing import Any

from nlos_perception.core.errors import InputError, NlosError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.status import DEGRADED, Fault, SourceStatus
from nlos_perception.core.surfaces import Surface
from nlos_perception.core.transforms import TransformTree
from nlos_perception.io.messages.surfaces import MAX_SURFACES
from nlos_perception.runtime.stage import FrameSettings
from nlos_perception.runtime.throttle import Throttle
from nlos_perception.runtime.topics import SURFACES, Topic
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.priors.aligned_map import AlignmentSettings
from nlos_perception.scene.priors.map_files import MapSettings, checked, lanelet2_walls, osm_walls
from nlos_perception.scene.priors.merging import SurfaceMerger
from nlos_perception.scene.priors.recent_points import RecentPoints, View
from nlos_perception.scene.priors.wall_collector import WallCollector
from nlos_perception.surfaces.prior_sources import (
    KIND,
    LidarSource,
    MapSource,
    SurfacesSource,
    planar,
)
from nlos_perception.surfaces.saved_walls import WallFile, walls_of
from nlos_perception.surfaces.topics import (
    ANY_LIDAR_CLOUD,
    ANY_LIDAR_SCAN,
    ANY_SURFACES,
    PriorTopics,
)
from nlos_perception.surfaces.wall_map import MAX_WALLS, WALL_MAP_VERSION, WallMap

log = logging.getLogger(__name__)

_PERIOD = 0.4  # s between updates of a map. Walls stand still, so this delays no echo.
_SHORTEST_LIDAR_WALL = 2.0  # m. A tree or a van's rear is narrower.


@dataclass(frozen=True, kw_only=True)
class PriorSettings(FrameSettings, PriorTopics, MapSettings, AlignmentSettings):
    saved_walls: str = parameter(
        "",
        is_path=True,
        help="A wall map, such as save_walls writes, which is aligned to what the radar sees.",
    )
    save_walls: str = parameter(
        "",
        is_path=True,
        help="The wall map to which the sure walls are added when the node stops. It may be "
        "saved_walls. A replay ignores it, and has --save-walls instead.",
    )
    prior_reach: float = parameter(
        70.0,
        help="Walls from maps, lidars and other programs are used within this distance.",
        unit="m",
        low=10,
        high=150,
    )

    def check(self) -> None:
        super().check()
        names = [topic.name.lstrip("/") for topic in self.prior_topics]
        if SURFACES.name in names:
            raise InputError(f"'{SURFACES.name}' is this node's own output, so it is no prior")
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"'{repeated[0]}' is named for two kinds of prior")

    @property
    def has_priors(self) -> bool:
        files = (self.osm_map, self.lanelet2_map, self.saved_walls, self.save_walls)
        return any(files) or bool(self.prior_topics)


class Priors:
    """A file that cannot be read raises `InputError` here. Later faults go into the status."""

    reads = (ANY_LIDAR_CLOUD, ANY_LIDAR_SCAN, ANY_SURFACES)

    def __init__(self, settings: PriorSettings, transforms: TransformTree) -> None:
        self._settings = settings
        self._transforms = transforms
        path = settings.saved_walls
        saved = WallMap.load(path, version=WALL_MAP_VERSION) if path else None
        self._file = None
        if settings.save_walls:
            self._file = WallFile(settings.save_walls, settings.map_frame, saved)
        self._maps = _map_sources(settings, saved)
        self._collector = WallCollector(MAX_WALLS)
        self._merger = SurfaceMerger()
        self._has_driven = False
        self.reset()

    def reset(self) -> None:
        """The maps stay loaded, and the walls that are to be saved are kept."""
        settings, reach = self._settings, self._settings.prior_reach
        for source in self._maps:
            source.reset()
        self._lidars = {
            name: LidarSource(name, reach, _SHORTEST_LIDAR_WALL)
            for name in filter(None, settings.lidar_clouds + settings.lidar_scans)
        }
        self._others = {
            name: SurfacesSource(name, reach, settings.max_prior_std)
            for name in filter(None, settings.other_surfaces)
        }
        self._topics = self._lidars | self._others
        self._points = RecentPoints(reach)
        self._updates = Throttle(_PERIOD)
        self._uncollected: View | None = None
        self._collector.end_drive()
        self._seen_merger = SurfaceMerger()
        self._saving_fault: Fault | None = None

    def add_message(self, topic: Topic, record: Any) -> None:
        source, settings = self._topics[topic.name], self._settings
        try:
            source.add(record, self._transforms, settings.odom_frame, settings.base_frame)
        except NlosError as error:
            source.note_error(error)
            raise

    def add_scan(self, still: PlanarScan) -> None:
        """Take a radar's still points, in the odometry's frame."""
        if not (self._maps or self._file):
            return
        self._points.add(still)
        if self._updates.due(still.stamp):
            view = self._uncollected = self._points.view()
            for source in self._maps:
                source.update(view, self._transforms, self._settings.odom_frame)

    def merged(self, found: list[Surface], stamp: float) -> list[Surface]:
        """The radar's own surfaces together with every prior's."""
        lidars = [each for source in self._lidars.values() for each in source.surfaces(stamp)]
        others = [each for source in self._others.values() for each in source.surfaces(stamp)]
        if self._file and self._uncollected:
            self._collect(self._seen_merger.merge(found, lidars, MAX_SURFACES), self._uncollected)
            self._uncollected = None
        maps = [source.surfaces for source in self._maps]
        return self._merger.merge(found, [*maps, *lidars, *others], MAX_SURFACES)

    def tick(self, elapsed: float) -> None:
        for source in self._topics.values():
            source.liveness.tick(elapsed)

    def statuses(self) -> list[SourceStatus]:
        statuses = [source.status() for source in self._maps]
        statuses += [source.status() for source in self._topics.values()]
        if self._file:
            statuses.append(SourceStatus.of("save_walls", "", KIND, self._saving_fault))
        return statuses

    def save(self) -> None:
        if self._file and self._has_driven:
            self._file.save(self._collector.walls)

    def _collect(self, seen: list[Surface], view: View) -> None:
        """Walls that extend a saved map are placed as that map is aligned, so none is doubled."""
        settings = self._settings
        self._has_driven = True
        try:
            pose = self._transforms.lookup_lately(
                settings.odom_frame, settings.map_frame, view.stamp
            )
        except TransformError as error:
            self._saving_fault = Fault("not_placed", f"no wall can be saved: {error}", DEGRADED)
            return
        self._saving_fault = None
        aligned = self._maps[-1].map.estimate if settings.saved_walls else None
        to_odom = aligned.pose if aligned else planar(pose)
        self._collector.add(view, seen, to_odom.inverse())


def _map_sources(settings: PriorSettings, saved: WallMap | None) -> list[MapSource]:
    """In the order of preference, with the saved walls last."""
    maps = [
        (name, settings.map_frame, read(settings), settings.map_wall_std)
        for name, read in (("lanelet2_map", lanelet2_walls), ("osm_map", osm_walls))
        if getattr(settings, name)
    ]
    if saved:
        walls = checked(walls_of(saved), settings.saved_walls, "wall")
        maps.append(("saved_walls", saved.frame, walls, saved.error))
    return [MapSource(*each, settings.prior_reach, settings) for each in maps]
