"""What RViz and Foxglove could not show of a moment, because it is in this package's own messages."""

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.outlines import ego_outline, outline_of
from nlos_perception.core.status import WORKING
from nlos_perception.view.moments import Moment, track_label
from nlos_perception.view.shapes import (
    DANGER_COLOUR,
    FAULT_COLOUR,
    HIDDEN_COLOUR,
    TRUTH_COLOUR,
    VISIBLE_COLOUR,
    WALL_COLOUR,
    Drawing,
    Shape,
)

_LETTER_HEIGHT = 0.9  # m
_ABOVE = np.array([0.0, 0.0, 2.5])  # m from a thing to its text


def moment_drawing(moment: Moment) -> Drawing:
    shapes = [*_observation_shapes(moment), *_track_names(moment)]
    if moment.road_users:
        outlines = np.array([outline_of(user) for user in moment.road_users])
        sides = np.stack([outlines[:, :-1], outlines[:, 1:]], axis=2)
        shapes.append(Shape("truth", "segments", sides.reshape(-1, 3), TRUTH_COLOUR, 0.08))
    if moment.ego:
        shapes.append(Shape("ego", "line", ego_outline(moment.ego), WALL_COLOUR, 0.1))
        if moment.status and moment.status.state != WORKING:
            text = f"{moment.status.state}: {moment.status.reason}"
            shapes.append(_text("status", moment.ego.translation, FAULT_COLOUR, text))
    return Drawing(moment.stamp, moment.frame, tuple(shapes))


def _observation_shapes(moment: Moment) -> list[Shape]:
    places = moment.observed_places
    hidden = np.array([each.observation.hidden for each in moment.observations], bool)
    return [
        Shape("observations in view", "dots", places[~hidden], VISIBLE_COLOUR, 0.4),
        Shape("hidden observations", "dots", places[hidden], HIDDEN_COLOUR, 0.4),
    ]


def _track_names(moment: Moment) -> list[Shape]:
    warnings = {warning.track: warning for warning in moment.warnings}
    shapes = []
    for track in moment.tracks:
        text = track_label(track)
        colour = HIDDEN_COLOUR if track.hidden else VISIBLE_COLOUR
        if warning := warnings.get(track.id):
            text += f", collision in {warning.time_to_collision:.1f} s"
            colour = DANGER_COLOUR
        shapes.append(_text("track names", track.position, colour, text))
    return shapes


def _text(name: str, position: Real, colour: str, text: str) -> Shape:
    return Shape(name, "text", (position + _ABOVE)[None], colour, _LETTER_HEIGHT, text)
