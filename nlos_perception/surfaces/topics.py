"""The topics of the wall relay."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

RELAY_POINTS = Topic(
    "relay/points",
    CLOUD_CODEC,
    "Moving points, unfolded. verdict: 0 direct, 1 hidden, 2 ghost, 3 beyond a barrier, 4 doubtful",
)
RELAY_MARKERS = Topic("relay/markers", MARKERS_CODEC, "Reflected paths, and ghosts")
