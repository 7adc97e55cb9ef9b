"""The walls of a map of the streets, in the map's frame."""

from dataclasses import dataclass
from functools import partial

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.io import osm
from nlos_perception.io.lanelet2 import Projection, read_lanelet2
from nlos_perception.io.utm import utm_offsets
from nlos_perception.scene.priors.outlines import barriers, facades
from nlos_perception.scene.priors.walls import Walls

_PROJECTIONS = {"enu": osm.east_north, "utm": utm_offsets}
_RADAR_HEIGHT = 0.5  # m. A building that begins higher is passed beneath.
_MAX_LENGTH = 2e7  # m of walls, whose index takes about 500 MB


@dataclass(frozen=True, kw_only=True)
class MapSettings(Parameters):
    osm_map: str = parameter(
        "",
        is_path=True,
        help="An OpenStreetMap extract (.osm or .osm.pbf), whose buildings are aligned to what "
        "the radar sees. It needs map_origin_deg.",
    )
    lanelet2_map: str = parameter(
        "",
        is_path=True,
        help="A Lanelet2 map, whose walls, fences, guard rails and buildings are aligned to what "
        "the radar sees. It needs map_origin_deg unless its nodes have local_x and local_y.",
    )
    map_frame: str = parameter(
        "map",
        help="The TF frame of osm_map and lanelet2_map, and the one in which walls are saved.",
    )
    map_origin_deg: tuple[float, ...] = parameter(
        (),
        help="The latitude and longitude of map_frame's origin.",
        unit="deg",
        low=-180,
        high=180,
    )
    map_projection: str = parameter(
        "enu",
        help="The axes of map_frame: with 'enu' they point east and north at the origin, and with "
        "'utm' they follow the grid of the origin's UTM zone.",
        choices=tuple(_PROJECTIONS),
    )
    map_wall_std: float = parameter(
        0.3,
        help="The standard deviation of each corner of osm_map and lanelet2_map, beside the error "
        "that the whole neighbourhood shares.",
        unit="m",
        low=0.01,
        high=2,
    )

    def check(self) -> None:
        super().check()
        origin = self.map_origin_deg
        if origin and (len(origin) != 2 or abs(origin[0]) > 90):
            raise InputError("'map_origin_deg' must be a latitude of -90 to 90, and a longitude")
        if self.osm_map and not origin:
            raise InputError("'osm_map' needs 'map_origin_deg', the place of map_frame's origin")

    @property
    def projection(self) -> Projection | None:
        if not self.map_origin_deg:
            return None
        latitude, longitude = self.map_origin_deg
        return partial(_PROJECTIONS[self.map_projection], origin=(latitude, longitude))


def osm_walls(settings: MapSettings) -> Walls:
    project = settings.projection
    assert project, "the settings have been checked"
    buildings = [
        [project(ring) for ring in building.rings]
        for building in osm.read_buildings(settings.osm_map)
        if building.bottom < _RADAR_HEIGHT < building.top
    ]
    return checked(facades(buildings), settings.osm_map, "building")


def lanelet2_walls(settings: MapSettings) -> Walls:
    found = read_lanelet2(settings.lanelet2_map, settings.projection)
    walls = facades(found.buildings) + barriers(found.walls, low=False)
    walls += barriers(found.low_barriers, low=True)
    return checked(walls, settings.lanelet2_map, "wall, fence, guard rail or building")


def checked(walls: Walls, path: str, wanted: str) -> Walls:
    """The walls of a file, unless there are none or too many."""
    if not len(walls):
        raise InputError(f"{path}: it has no {wanted}")
    if (length := walls.lengths.sum()) > _MAX_LENGTH:
        raise InputError(
            f"{path}: {length / 1e3:.0f} km of walls are more than the limit of "
            f"{_MAX_LENGTH / 1e3:.0f} km; cut out a smaller area"
        )
    return walls
