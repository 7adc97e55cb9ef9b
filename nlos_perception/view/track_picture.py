"""A plan view of the tracks of a run."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlos_perception.core.arrays import Real
from nlos_perception.core.plane import to_xy
from nlos_perception.evaluation.track_log import RunSummary, TimeStep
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


def draw_replay(summary: RunSummary, surfaces: Iterable[Shape], title: str, path: Path) -> None:
    """Write the picture of a replay to ``path``. ``surfaces`` are in the tracks' frame."""
    with picture(path, 10, 7) as figure:
        axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        for shape in surfaces:
            draw_shape(axes, shape, summary.tracks_to_truth.apply(shape.points))
        _draw_ego_path(axes, summary)
        _draw_true_paths(axes, summary)
        _draw_track_points(axes, summary)
        legend_below(figure, axes)
        figure.suptitle(title, fontsize=14, fontweight="bold", parse_math=False)
        report_lines = summary.report().split("\n")
        axes.set_title(".  ".join(report_lines[:6]), fontsize=9, wrap=True, parse_math=False)


def _draw_ego_path(axes: "Axes", summary: RunSummary) -> None:
    if summary.ego_path.items:
        x, y = to_xy(summary.ego_path.items).T
        axes.plot(x, y, color="black", lw=1, ls="--", label="our path")
        axes.plot(x[0], y[0], "o", color="black", label="its start")


def _draw_true_paths(axes: "Axes", summary: RunSummary) -> None:
    paths = defaultdict(list)
    for name, position in summary.true_points.items:
        paths[name].append(position)
    for positions in paths.values():
        axes.plot(*to_xy(positions).T, color=TRUTH_COLOUR, lw=2.5, label="true path")


def draw_tracks(axes: "Axes", steps: list[TimeStep]) -> None:
    """Draw a dot for each track at each time, and a ring where each warning was first given."""
    _draw_track_points(axes, RunSummary(steps))


def _draw_track_points(axes: "Axes", summary: RunSummary) -> None:
    dots: dict[bool, list[complex]] = {False: [], True: []}  # By whether the track was hidden.
    for hidden, position in summary.track_points.items:
        dots[hidden].append(position)
    warned = summary.first_warnings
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
