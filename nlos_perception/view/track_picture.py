"""The tracks of a simulated run, seen from above."""

from typing import TYPE_CHECKING

from nlos_perception.core.plane import to_xy
from nlos_perception.sim.run_log import TimeStep
from nlos_perception.view.figures import draw_shape
from nlos_perception.view.shapes import DANGER_COLOUR, HIDDEN_COLOUR, VISIBLE_COLOUR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["draw_shape", "draw_tracks"]


def draw_tracks(axes: "Axes", steps: list[TimeStep]) -> None:
    """Draw a dot for each track at each time, and a ring where each warning was first given."""
    dots: dict[bool, list[complex]] = {False: [], True: []}  # By whether the track was hidden.
    warned: dict[int, complex] = {}
    for step in steps:
        for track, position in zip(step.track_items, step.track_positions.tolist(), strict=True):
            dots[track.hidden].append(position)
            if track.id in step.warned_ids:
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
