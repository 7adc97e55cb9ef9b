"""Creating and saving figures. matplotlib is imported only when a picture is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from nlos_perception.core.errors import InputError, optional_import
from nlos_perception.io.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
    if entries:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=5,
            frameon=False,
            fontsize=9,
        )
