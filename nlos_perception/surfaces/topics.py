"""The topics of the wall relay."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

RELAY_POINTS = Topic(
    "relay/points",
    CLOUD_CODEC,
    "The moving points, with hidden ones mirrored back to their true positions. The field verdict "
    "is 0 for direct, 1 for hidden, 2 for a ghost, 3 for beyond a barrier and 4 for doubtful.",
)
RELAY_MARKERS = Topic(
    "relay/markers", MARKERS_CODEC, "Markers show the reflected paths and the ghosts."
)
