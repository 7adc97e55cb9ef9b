"""The topics of the mirror imager."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.mirror.messages import CAPTURE_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

MIRROR_CAPTURE = Topic("mirror/capture", CAPTURE_CODEC, "One sweep", backlog=1, bulky=True)
MIRROR_POINTS = Topic(
    "mirror/points", CLOUD_CODEC, "The vehicle's antennas; empty without a position"
)
MIRROR_IMAGES = Topic("mirror/images", CLOUD_CODEC, "The antennas as the mirrors show them")
MIRROR_MARKERS = Topic("mirror/markers", MARKERS_CODEC, "Images, mirrors and the box")
