"""Buildings and streets from an OpenStreetMap extract, through the osmium library."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, optional_import
from nlos_perception.io.files import open_input

_SEMI_MAJOR_AXIS = 6_378_137.0  # m, of WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3  # of WGS 84
_FOOT = 0.3048  # m
_STOREY = 3.0  # m, assumed
_DEFAULT_HEIGHT = 12.0  # m, assumed where a building has neither a height nor storeys
_ROOF_CLEARANCE = 4.0  # m, assumed beneath a canopy or a bridge between buildings
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_ROADS = {
    *_MAIN_ROADS,
    *(f"{road}_link" for road in _MAIN_ROADS),
    "residential",
    "unclassified",
    "living_street",
}


@dataclass(frozen=True, eq=False)
class Building:
    # The closed outlines (corner, 2) of its outside and its courtyards: latitude, longitude (deg).
    rings: tuple[Real, ...]
    bottom: float  # m above the ground; more than 0 if one can pass beneath
    top: float  # m


def read_buildings(path: str | Path) -> list[Building]:
    """Every building above the ground whose outline is whole in the extract."""
    buildings = []
    with _reading(path) as osmium:
        wanted = osmium.filter.KeyFilter("building")
        for item in osmium.FileProcessor(str(path)).with_areas(wanted).with_filter(wanted):
            if not item.is_area() or item.tags["building"] == "no" or _is_underground(item.tags):
                continue
            rings = []
            for outer in item.outer_rings():
                rings += [_degrees(ring) for ring in (outer, *item.inner_rings(outer))]
            if rings:
                buildings.append(Building(tuple(rings), *_bottom_and_top(item.tags)))
    return buildings


def read_streets(path: str | Path) -> list[Real]:
    """The centre lines (node, 2) of public roads at ground level: latitude, longitude (deg)."""
    lines = []
    with _reading(path) as osmium:
        wanted = osmium.filter.KeyFilter("highway")
        for item in osmium.FileProcessor(str(path)).with_locations().with_filter(wanted):
            if not item.is_way() or item.tags["highway"] not in _ROADS:
                continue
            if any(item.tags.get(key, "no") != "no" for key in ("tunnel", "bridge", "area")):
                continue
            line: list[Any] = []
            for node in [*item.nodes, None]:  # A road that leaves the extract is cut there.
                if node is not None and node.location.valid():
                    line.append(node)
                    continue
                if len(line) > 1:
                    lines.append(_degrees(line))
                line = []
    return lines


def middle_of(buildings: list[Building]) -> tuple[float, float]:
    """The latitude and longitude (deg) of the middle of the box that holds the buildings."""
    corners = np.concatenate([ring for building in buildings for ring in building.rings])
    latitude, longitude = (corners.min(axis=0) + corners.max(axis=0)) / 2
    return float(latitude), float(longitude)


def east_north(degrees: Real, origin: tuple[float, float]) -> Real:
    """Points (..., 2) of latitude and longitude, in metres on the plane that touches ``origin``."""
    latitude, longitude = np.radians(origin)
    east = [-np.sin(longitude), np.cos(longitude), 0.0]
    up = [
        np.cos(latitude) * np.cos(longitude),
        np.cos(latitude) * np.sin(longitude),
        np.sin(latitude),
    ]
    offsets = _earth_centred(degrees) - _earth_centred(np.array(origin))
    return np.asarray(offsets @ np.column_stack([east, np.cross(up, east)]))


def _earth_centred(degrees: Real) -> Real:
    """Earth-centred, Earth-fixed coordinates (..., 3) of points on the ellipsoid, in m."""
    latitude, longitude = np.moveaxis(np.radians(degrees), -1, 0)
    radius = _SEMI_MAJOR_AXIS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = radius * np.cos(latitude)
    z = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), z], axis=-1)


@contextmanager
def _reading(path: str | Path) -> Iterator[Any]:
    with optional_import("osmium"):
        import osmium
    open_input(path).close()
    try:
        yield osmium
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: not a readable .osm or .osm.pbf extract: {cause}") from None


def _degrees(nodes: Any) -> Real:
    return np.array([(node.lat, node.lon) for node in nodes])


def _is_underground(tags: Any) -> bool:
    below = tags.get("layer", "").startswith("-") and "building:levels" not in tags
    return bool(below or tags.get("location") == "underground")


def _bottom_and_top(tags: Any) -> tuple[float, float]:
    bottom = _number(tags, "min_height") or _STOREY * _number(tags, "building:min_level")
    if not bottom and tags["building"] in ("roof", "bridge", "carport"):
        bottom = _ROOF_CLEARANCE
    top = _number(tags, "height") or _STOREY * _number(tags, "building:levels")
    if top <= bottom:
        top = bottom + _STOREY if bottom else _DEFAULT_HEIGHT
    return bottom, top


def _number(tags: Any, key: str) -> float:
    """The number with which a tag begins, in metres if it is in feet, or else 0."""
    match = re.match(r"\s*(\d{1,4}(?:[.,]\d+)?)\s*(ft|')?", tags.get(key, ""))
    if not match:
        return 0.0
    return float(match[1].replace(",", ".")) * (_FOOT if match[2] else 1.0)
