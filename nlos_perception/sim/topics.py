"""The topics of the simulator."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

STREET_POINTS = Topic(
    "street/points", CLOUD_CODEC, "The points that the simulated street radars detect.", backlog=8
)
SIMULATOR_MARKERS = Topic(
    "simulator/markers",
    MARKERS_CODEC,
    "Markers show the walls, the ego vehicle and the true outline of each road user.",
)
