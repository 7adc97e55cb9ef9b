"""The topics of the mirror imager."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.mirror.messages import CAPTURE_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

MIRROR_CAPTURE = Topic(
    "mirror/capture",
    CAPTURE_CODEC,
    "Each message holds the samples of one frequency sweep at every receiver.",
    backlog=1,
    bulky=True,
)
MIRROR_POINTS = Topic(
    "mirror/points",
    CLOUD_CODEC,
    "The cloud holds the vehicle's antennas. It is empty when no position was found.",
)
MIRROR_IMAGES = Topic(
    "mirror/images", CLOUD_CODEC, "The cloud holds the antennas where the mirrors show them."
)
MIRROR_MARKERS = Topic(
    "mirror/markers",
    MARKERS_CODEC,
    "The markers show the mirror images, the mirrors, and the vehicle's antennas and box.",
)
