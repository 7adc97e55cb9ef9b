"""A plan view of the tracks of a run."""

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
    """Write the picture of a replay to ``path``. ``surfaces`` are in the tracks' frame."""
    located_steps = [step for step in track_log.steps if step.ego]
    with picture(path, 10, 7) as figure:
        axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        for shape in surfaces:
            points = shape.points
            if located_steps:
                points = located_steps[-1].tracks_to_truth.apply(points)
            draw_shape(axes, shape, points)
        _draw_ego_path(axes, track_log.steps)
        _draw_true_paths(axes, track_log.steps)
        draw_tracks(axes, track_log.steps)
        legend_below(figure, axes)
        figure.suptitle(title, fontsize=14, fontweight="bold", parse_math=False)
        report_lines = track_log.report().split("\n")
        axes.set_title(".  ".join(report_lines[:6]), fontsize=9, wrap=True, parse_math=False)


def _draw_ego_path(axes: "Axes", steps: list[TimeStep]) -> None:
    poses = [step.tracks_to_truth @ step.ego for step in steps if step.ego]
    if poses:
        x, y, _ = np.transpose([pose.translation for pose in poses])
        axes.plot(x, y, color="black", lw=1, ls="--", label="our path")
        axes.plot(x[0], y[0], "o", color="black", label="its start")


def _draw_true_paths(axes: "Axes", steps: list[TimeStep]) -> None:
    paths = defaultdict(list)
    for step in steps:
        if step.truth:
            for user in step.truth.road_users:
                paths[user.name].append(user.position[:2])
    for positions in paths.values():
        axes.plot(*np.transpose(positions), color=TRUTH_COLOUR, lw=2.5, label="true path")


def draw_tracks(axes: "Axes", steps: list[TimeStep]) -> None:
    """Draw a dot for each track at each time, and a ring where each warning was first given."""
    dots: dict[bool, list[complex]] = {False: [], True: []}  # By whether the track was hidden.
    warned: dict[int, complex] = {}  # By track id.
    for step in steps:
        warned_ids = step.warned_ids
        for track, position in zip(step.track_items, step.track_positions, strict=True):
            dots[track.hidden].append(position)
            if track.id in warned_ids:
                warned.setdefault(track.id, position)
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
    """Draw a node's shape at ``points`` (point, 3), which are its own in the picture's frame."""
    if shape.name == "uncertainty" or not len(points):
        return
    style: dict[str, Any] = {"color": shape.colour, "label": shape.name, "zorder": 4}
    if shape.kind == "dots":
        axes.plot(*points[:, :2].T, ".", ms=2 if len(points) > 50 else 7, **style)
    else:
        lines = points.reshape(-1, 2, 3) if shape.kind == "segments" else points[None]
        x, y, _ = lines.T  # Each is (point, line).
        axes.plot(x, y, lw=0.6 if shape.size < 0.05 else 1.5, **style)
