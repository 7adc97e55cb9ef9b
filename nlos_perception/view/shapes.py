"""Shapes for RViz, described without ROS, and the colours that every picture shares."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nlos_perception.core.arrays import Real, direction
from nlos_perception.core.outlines import outline_of
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.records import Tracks, Warnings
from nlos_perception.core.surfaces import OPAQUE, Surface

Kind = Literal["dots", "line", "segments"]

HIDDEN_COLOUR = "#d9480f"
VISIBLE_COLOUR = "#1c7ed6"
TRUTH_COLOUR = "#2b8a3e"
PANEL_COLOUR = "#9c36b5"
STRUCTURE_COLOUR = "#868e96"
WALL_COLOUR = "#343a40"
DANGER_COLOUR = "#e00000"


@dataclass(frozen=True, eq=False)
class Shape:
    """Dots at the points, a line through them, or segments between pairs of them."""

    name: str
    kind: Kind
    points: Real  # (point, 3) m
    colour: str  # "#rrggbb"
    size: float = 0.03  # m: a dot's diameter or a line's width


@dataclass(frozen=True)
class Drawing:
    """All that a node shows; it replaces the node's previous drawing."""

    stamp: float
    frame: str
    shapes: tuple[Shape, ...]


def error_ellipse(position: Real, covariance: Real) -> Real:
    """A closed outline (33, 3) of the level region that holds the truth 95 % of the time."""
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    radii = np.sqrt(-2 * np.log(0.05) * np.maximum(variances, 0))
    outline = direction(np.linspace(0, 2 * np.pi, 33))
    outline[:, :2] = (outline[:, :2] * radii) @ axes.T
    return np.asarray(outline + position)


def sector_outline(ranges: tuple[float, float], angles: tuple[float, float]) -> Real:
    """A closed outline (point, 3) of the area between two ranges and two bearings."""
    arc = direction(np.linspace(*angles, 24))
    return np.vstack([ranges[0] * arc, ranges[1] * arc[::-1], ranges[0] * arc[:1]])


def track_shapes(tracks: Tracks, warnings: Warnings) -> tuple[Shape, ...]:
    """A box, and a line to where it will be in a second. A hidden one is orange, and has a ring."""
    shapes, places = [], {track.id: track.position for track in tracks.items}
    for track in tracks.items:
        name, colour = (
            ("hidden track", HIDDEN_COLOUR) if track.hidden else ("visible track", VISIBLE_COLOUR)
        )
        outline = outline_of(track)
        course = np.array([track.position, track.position + track.velocity])
        ring = track.position + (track.length / 2 + 0.9) * direction(np.linspace(0, 2 * np.pi, 17))
        shapes += [
            Shape(name, "line", line, colour, 0.12)
            for line in (outline, course, ring)[: 2 + track.hidden]
        ]
    for warning in warnings.items:
        cross = warning.position + direction(np.pi / 4 * np.array([1, 5, 3, 7]))
        shapes.append(
            Shape(
                "warning",
                "segments",
                np.vstack([cross, places[warning.track], warning.position]),
                DANGER_COLOUR,
                0.25,
            )
        )
    return tuple(shapes)


def surface_shape(surface: Surface, width: float = 0.2) -> Shape:
    """A dark line for a wall, and a grey one for a low barrier."""
    points = to_xyz(surface.outline(17 if surface.curvature else 2))
    if surface.opacity < OPAQUE:
        return Shape("low barriers found", "line", points, STRUCTURE_COLOUR, width)
    return Shape("surfaces found", "line", points, WALL_COLOUR, width)
