"""Buildings as triangles, from one of Sionna's cities, a mesh file or an OpenStreetMap extract."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.errors import InputError, optional_import
from nlos_perception.io import osm
from nlos_perception.io.files import open_input
from nlos_perception.sim.rays.library import libraries
from nlos_perception.sim.rays.scenario import Buildings
from nlos_perception.sim.rays.shapes import sides_of, upright

MESH_SUFFIXES = (".ply", ".obj", ".stl", ".glb")
_WALL_HEIGHT = 0.61  # m: a wall is what stands at a bumper's height. No vertex is likely to.
_GROUND = 0.05  # m: faces that are all below this are the source's own ground.
_GRID = 0.001  # m, to which the ends of walls are snapped so that outlines close
_STRAIGHT = 0.01  # m: a smaller kink does not end a wall.


def geometry() -> Any:
    """The shapely library."""
    with optional_import("shapely"):
        import shapely
    return shapely


def building_triangles(buildings: Buildings) -> Real:
    """Their faces (face, corner, 3) in the frame ``map``."""
    return np.asarray(_source(replace(buildings, centre=(0.0, 0.0))) - [*buildings.centre, 0.0])


def street_lines(buildings: Buildings) -> list[Real]:
    """The centre lines (node, 2) of an extract's roads in the frame ``map``."""
    origin = buildings.origin_deg or osm.middle_of(osm.read_buildings(buildings.osm))
    lines = osm.read_streets(buildings.osm)
    return [osm.east_north(line, origin) - buildings.centre for line in lines]


def cross_section(triangles: Real) -> Real:
    """The segments (segment, end, 2) in which the faces cut the plane at a bumper's height."""
    heights = triangles[..., 2] - _WALL_HEIGHT
    following = np.roll(triangles, -1, axis=1)
    crosses = (heights > 0) != (np.roll(heights, -1, axis=1) > 0)  # No edge of a face, or two.
    starts, ends = triangles[crosses], following[crosses]
    fractions = (_WALL_HEIGHT - starts[:, 2:]) / (ends - starts)[:, 2:]
    segments = (starts + fractions * (ends - starts))[:, :2].reshape(-1, 2, 2)
    return np.asarray(segments[length(segments[:, 1] - segments[:, 0]) > _GRID])


def facades(triangles: Real, outside: Real) -> tuple[Real, Any]:
    """The walls (wall, end, 2) that face the open air, and the shapely area that they enclose.

    The points ``outside`` (point, 2) are in the open air, even if they are in a courtyard.
    """
    shapely = geometry()
    lines = shapely.union_all(shapely.linestrings(cross_section(triangles)), grid_size=_GRID)
    rooms = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    closed = rooms[~shapely.intersects(rooms, shapely.multipoints(outside))]
    solid = shapely.union_all(closed)
    if not solid.is_empty:
        lines = shapely.union(solid.boundary, lines.difference(solid))
    merged = shapely.get_parts(shapely.simplify(shapely.line_merge(lines), _STRAIGHT))
    walls = [sides_of(shapely.get_coordinates(line)) for line in merged]
    return np.concatenate([np.zeros((0, 2, 2)), *walls]), solid


@lru_cache(maxsize=8)
def _source(buildings: Buildings) -> Real:
    if buildings.city:
        triangles = _city(buildings.city)
    elif buildings.mesh:
        triangles = _mesh(buildings.mesh)
    else:
        triangles = _extract(buildings.osm, buildings.origin_deg)
    areas = length(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))
    kept = triangles[(triangles[..., 2].max(axis=1) > _GROUND) & (areas > _GRID**2)]
    if not len(kept):
        raise InputError(f"{buildings.source}: nothing in it stands above z = 0")
    return np.asarray(kept)


def _city(name: str) -> Real:
    rt = libraries().rt
    parts = []
    for item in rt.load_scene(getattr(rt.scene, name)).objects.values():
        vertices = np.array(item.mi_mesh.vertex_positions_buffer(), float).reshape(-1, 3)
        parts.append(vertices[np.array(item.mi_mesh.faces_buffer()).reshape(-1, 3)])
    return np.concatenate(parts)


def _mesh(path: str) -> Real:
    with optional_import("trimesh"):
        import trimesh
    suffix = Path(path).suffix.lower()
    if suffix not in MESH_SUFFIXES:
        raise InputError(f"{path}: a mesh's name must end in {', '.join(MESH_SUFFIXES)}")
    with open_input(path) as file:
        try:
            mesh = trimesh.load(file, suffix[1:], force="mesh", process=False, skip_materials=True)
            triangles = np.array(mesh.triangles, float).reshape(-1, 3, 3)
        except Exception as error:  # Each of trimesh's parsers fails in its own way.
            raise InputError(f"{path}: not a readable mesh: {error}") from None
    if not np.isfinite(triangles).all():
        raise InputError(f"{path}: a vertex is not a number")
    return triangles


def _extract(path: str, origin: tuple[float, float] | None) -> Real:
    """Outlines raised into walls. They need no roofs, since no path from the street meets one."""
    buildings = osm.read_buildings(path)
    if not buildings:
        raise InputError(f"{path}: the extract has no buildings")
    origin = origin or osm.middle_of(buildings)
    walls = [
        upright(sides_of(osm.east_north(ring, origin)), building.bottom, building.top)
        for building in buildings
        for ring in building.rings
    ]
    return np.concatenate(walls)
