"""The walls, barriers and buildings of a Lanelet2 map.

It is OSM's XML with tags of its own. osmium is not used, because the maps of Autoware may leave
lat and lon empty, and give local_x and local_y instead.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.files import open_input

Projection = Callable[[Real], Real]  # From latitude and longitude (node, 2) in degrees, to metres.

_BARRIERS = ("wall", "fence", "guard_rail", "jersey_barrier")
_LOW = 1.2  # m. A wall that is said to be lower hides nobody, and a radar sees over it.
_FAR = 1e7  # m


@dataclass(frozen=True)
class Structures:
    """Each line is (node, 2), in metres in the map's frame."""

    walls: list[Real] = field(default_factory=list)
    low_barriers: list[Real] = field(default_factory=list)  # A radar sees over or through them.
    buildings: list[list[Real]] = field(default_factory=list)  # The lines that close each one.


@dataclass(frozen=True)
class _Element:
    tags: dict[str, str]
    references: list[str]  # A way's nodes, or a relation's bounding ways.


def read_lanelet2(path: str | Path, project: Projection | None) -> Structures:
    """Nodes are placed by local_x and local_y if they have those, and otherwise by ``project``."""
    with open_input(path) as file, error_context(path):
        nodes, ways, areas = _parse(file)
        structures = Structures()

        def line(way: str) -> Real:
            if way not in ways:
                raise InputError(f"way {way} is named, but is not in the file")
            return _placed(ways[way].references, nodes, project)

        for name, way in ways.items():
            kind = way.tags.get("type")
            if kind in _BARRIERS and len(way.references) > 1:
                is_low = kind != "wall" or _number(way.tags.get("height")) < _LOW
                (structures.low_barriers if is_low else structures.walls).append(line(name))
            elif (
                _is_building(way.tags) and len(way.references) > 2
            ):  # A polygon need not be closed.
                corners = line(name)
                structures.buildings.append([np.vstack([corners, corners[:1]])])
        for area in areas:
            lines = [each for each in map(line, area.references) if len(each) > 1]
            structures.buildings.append(lines)
    return structures


def _parse(file: BinaryIO) -> tuple[dict[str, list[float]], dict[str, _Element], list[_Element]]:
    """Each node's local_x, local_y, lat and lon; the ways; and the buildings' areas."""
    nodes, ways, areas = {}, {}, []
    for item in _primitives(file):
        name = item.get("id", "")
        tags = {tag.get("k", ""): tag.get("v", "") for tag in item.iter("tag")}
        if item.tag == "node":
            values = (tags.get("local_x"), tags.get("local_y"), item.get("lat"), item.get("lon"))
            nodes[name] = list(map(_number, values))
        elif item.tag == "way":
            ways[name] = _Element(tags, [each.get("ref", "") for each in item.iter("nd")])
        elif _is_building(tags):
            bounds = [
                each for each in item.iter("member") if each.get("role") in ("outer", "inner")
            ]
            areas.append(_Element(tags, [each.get("ref", "") for each in bounds]))
    return nodes, ways, areas


def _primitives(file: BinaryIO) -> Iterator[ElementTree.Element]:
    """Each node, way and relation, unless an editor has marked it as deleted."""
    try:
        for _, item in ElementTree.iterparse(file):
            if item.tag in ("node", "way", "relation"):
                if item.get("action") != "delete":
                    yield item
                item.clear()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"not a Lanelet2 map in OSM's XML: {error}") from None


def _placed(names: list[str], nodes: dict[str, list[float]], project: Projection | None) -> Real:
    if absent := [name for name in names if name not in nodes]:
        raise InputError(f"node {absent[0]} is named, but is not in the file")
    table = np.reshape([nodes[name] for name in names], (-1, 4))
    points, degrees = table[:, :2], table[:, 2:]
    is_local = (np.abs(points) < _FAR).all(axis=1)
    is_placed = is_local | (np.abs(degrees) <= (90, 180)).all(axis=1)
    if not is_placed.all():
        name = names[is_placed.argmin()]
        raise InputError(f"node {name} has neither local_x and local_y, nor lat and lon")
    if not is_local.all():
        if project is None:
            raise InputError("its nodes have no local_x and local_y, so 'map_origin_deg' is needed")
        points[~is_local] = project(degrees[~is_local])
    return points


def _is_building(tags: dict[str, str]) -> bool:
    return "building" in (tags.get("type"), tags.get("subtype"))


def _number(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan
