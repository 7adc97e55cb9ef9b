"""The walls of buildings and barriers that a map gives as outlines."""

from typing import Any

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.errors import optional_import
from nlos_perception.core.plane import to_complex
from nlos_perception.scene.priors.walls import Walls

_STRAIGHT = 0.1  # m: a smaller kink does not end a wall.


def facades(buildings: list[list[Real]]) -> Walls:
    """The walls that face the open air, so none that two buildings share.

    A building is the lines (node, 2), in m, that together close its outline and its courtyards.
    """
    shapely = _shapely()
    areas = [
        shapely.build_area(shapely.node(shapely.MultiLineString(lines))) for lines in buildings
    ]
    blocks = shapely.get_parts(shapely.simplify(shapely.union_all(areas), _STRAIGHT))
    rings = []
    for block in blocks[~shapely.is_empty(blocks)]:
        clockwise = shapely.geometry.polygon.orient(block, -1)
        rings += [_points(ring) for ring in (clockwise.exterior, *clockwise.interiors)]
    return Walls.of_lines(rings, low=False, one_sided=True)


def barriers(lines: list[Real], *, low: bool) -> Walls:
    """Free-standing walls along lines (node, 2), in m."""
    shapely = _shapely()
    straightened = [_points(shapely.LineString(line).simplify(_STRAIGHT)) for line in lines]
    return Walls.of_lines(straightened, low=low, one_sided=False)


def _points(line: Any) -> Complex:
    return to_complex(_shapely().get_coordinates(line))


def _shapely() -> Any:
    with optional_import("shapely"):
        import shapely
    return shapely
