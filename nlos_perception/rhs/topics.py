"""The topics of the RHS radar."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.rhs.messages import RHS_SCAN_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

RHS_SCAN = Topic(
    "rhs/scan", RHS_SCAN_CODEC, "One radar's scan", backlog=4, bulky=True, multi_sensor=True
)
RHS_POINTS = Topic("rhs/points", CLOUD_CODEC, "Points, each with its errors", backlog=4)
RHS_MARKERS = Topic("rhs/markers", MARKERS_CODEC, "The newest scan's sector and points")
