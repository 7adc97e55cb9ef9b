"""The topics of the tracker, apart from those that other packages read."""

from nlos_perception.io.messages.tracks import RADAR_TRACKS_CODEC
from nlos_perception.runtime.topics import Topic

RADAR_TRACKS = Topic(
    "radar_tracks",
    RADAR_TRACKS_CODEC,
    "The tracks are repeated here as radar_msgs, with Autoware's class numbers.",
)
