"""Creating, filling and saving figures. matplotlib is imported only when a picture is asked for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, optional_import
from nlos_perception.io.files import atomic_write
from nlos_perception.view.shapes import Shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEGEND_COLUMNS = 5
_LEGEND_FONT_SIZE = 9  # points
_ROW_HEIGHT = 1.6  # font sizes, with the space between rows
_MARGIN = 4.0  # m around everything that must be in a picture


@contextmanager
def picture(path: str | Path, width: float, height: float) -> Iterator["Figure"]:
    """Yield a figure (size in inches), and save it to ``path`` when the block finishes."""
    with optional_import("matplotlib"):
        from matplotlib.figure import Figure
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    kind = Path(path).suffix.lstrip(".").lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: '.{kind}' is not a picture format; use .png, .svg or .pdf")
    yield figure
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format=kind)


def legend_below(figure: "Figure", *axes: "Axes") -> None:
    """Add a legend under the figure, with one entry for each label however often it was used."""
    entries: dict[str, Any] = {}
    for each in axes:
        handles, labels = each.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="lower center",
        ncol=_LEGEND_COLUMNS,
        frameon=False,
        fontsize=_LEGEND_FONT_SIZE,
    )
    # Before matplotlib 3.7 the layout leaves no room for a figure's legend, but it does for a label.
    rows = math.ceil(len(entries) / _LEGEND_COLUMNS)
    height = _LEGEND_FONT_SIZE * (_ROW_HEIGHT * rows + 1)
    figure.supxlabel(" ", fontsize=height)


def draw_shape(axes: "Axes", shape: Shape, points: Real) -> None:
    """Draw a node's shape at ``points`` (point, 3), which are its own in the picture's frame."""
    if shape.name == "uncertainty" or not len(points):
        return
    style: dict[str, Any] = {"color": shape.colour, "label": shape.name, "zorder": 4}
    if shape.kind == "dots":
        axes.plot(*points[:, :2].T, ".", ms=2 if len(points) > 50 else 7, **style)
    else:
        x, y, _ = replace(shape, points=points).lines.T  # Each is (point, line).
        axes.plot(x, y, lw=0.6 if shape.size < 0.05 else 1.5, **style)


def frame_points(axes: "Axes", points: Real) -> None:
    """Show all of these points (point, 2 or 3) to scale, and as much more as fills the axes."""
    axes.set_aspect("equal", "datalim")
    if len(points):
        low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
        axes.ignore_existing_data_limits = True
        axes.update_datalim([low - _MARGIN, high + _MARGIN])
        axes.margins(0)
        axes.autoscale_view()
