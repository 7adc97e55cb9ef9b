"""Tracks from above."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.plane import to_xy
from nlos_perception.evaluation.track_log import TimeStep, TrackLog
from nlos_perception.view.figures import legend_below, picture
from nlos_perception.view.shapes import (
    DANGER_COLOUR,
    HIDDEN_COLOUR,
    TRUTH_COLOUR,
    VISIBLE_COLOUR,
    Shape,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_replay(track_log: TrackLog, surfaces: Iterable[Shape], title: str, path: Path) -> None:
    """``surfaces`` are in the tracks' frame."""
    pages = [page for page in track_log.pages if page.ego]
    with picture(path, 10, 7) as figure:
        axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        for shape in surfaces:
            draw_shape(axes, shape, pages[-1].pose.apply(shape.points) if pages else shape.points)
        if places := [(page.pose @ page.ego).translation[:2] for page in pages if page.ego]:
            axes.plot(*np.transpose(places), color="black", lw=1, ls="--", label="our path")
            axes.plot(*places[0], "o", color="black", label="its start")
        true = defaultdict(list)
        for truth in filter(None, (page.truth for page in track_log.pages)):
            for user in truth.road_users:
                true[user.name].append(user.position[:2])
        for places in true.values():
            axes.plot(*np.transpose(places), color=TRUTH_COLOUR, lw=2.5, label="true path")
        draw_tracks(axes, track_log.pages)
        legend_below(figure, axes)
        figure.suptitle(title, fontsize=14, fontweight="bold", parse_math=False)
        axes.set_title(
            ".  ".join(track_log.report().split("\n")[:6]), fontsize=9, wrap=True, parse_math=False
        )


def draw_tracks(axes: "Axes", pages: list[TimeStep]) -> None:
    """A dot for each track at each time, and a ring where each warning was first given."""
    dots: dict[bool, list[complex]] = {False: [], True: []}
    warned: dict[int, complex] = {}
    for page in pages:
        ids = {warning.track for warning in page.warnings.items}
        for track, place in zip(page.items, page.places, strict=True):
            dots[track.hidden].append(place)
            if track.id in ids:
                warned.setdefault(track.id, place)
    for hidden, colour, label in (
        (False, VISIBLE_COLOUR, "track in view"),
        (True, HIDDEN_COLOUR, "hidden track"),
    ):
        if dots[hidden]:
            axes.plot(*to_xy(dots[hidden]).T, "o", color=colour, ms=3, zorder=6, label=label)
    if warned:
        axes.plot(
            *to_xy(list(warned.values())).T,
            "o",
            ms=14,
            mfc="none",
            mew=2,
            color=DANGER_COLOUR,
            zorder=7,
            label="first warning",
        )


def draw_shape(axes: "Axes", shape: Shape, points: Real) -> None:
    """One of a node's markers, at these ``points``."""
    if shape.name == "uncertainty" or not len(points):
        return
    style: dict[str, Any] = {"color": shape.colour, "label": shape.name, "zorder": 4}
    if shape.kind == "dots":
        axes.plot(*points[:, :2].T, ".", ms=2 if len(points) > 50 else 7, **style)
    else:
        lines = points.reshape(-1, 2, 3) if shape.kind == "segments" else points[None]
        axes.plot(*lines.T[:2], lw=0.6 if shape.size < 0.05 else 1.5, **style)
