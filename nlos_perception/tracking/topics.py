"""The topics of the tracker, apart from those that other packages read."""

from nlos_perception.io.messages.tracks import RADAR_TRACKS_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

SAFE_SPEED_MARKERS = Topic(
    "safe_speed/markers",
    MARKERS_CODEC,
    "A line shows where the blind places begin, and a ring the one that limits the speed.",
    derived=True,
)
RADAR_TRACKS = Topic(
    "radar_tracks",
    RADAR_TRACKS_CODEC,
    "The tracks are repeated here as radar_msgs, with Autoware's class numbers.",
)
