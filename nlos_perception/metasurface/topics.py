"""The topics of the metasurface decoder."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

METASURFACE_POINTS = Topic(
    "metasurface/points", CLOUD_CODEC, "The hidden targets that were decoded, as points."
)
METASURFACE_MARKERS = Topic(
    "metasurface/markers",
    MARKERS_CODEC,
    "Markers for the panels, and for each target's path and 95 % confidence region.",
)
