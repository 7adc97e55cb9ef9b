"""Creating and saving figures. matplotlib is imported only when a picture is asked for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from nlos_perception.core.errors import InputError, optional_import
from nlos_perception.io.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEGEND_COLUMNS = 5
_LEGEND_FONT_SIZE = 9  # points
_ROW_HEIGHT = 1.6  # font sizes, with the space between rows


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


def legend_below(figure: "Figure", axes: "Axes") -> None:
    """Add a legend under the figure, with one entry for each label however often it was used."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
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
