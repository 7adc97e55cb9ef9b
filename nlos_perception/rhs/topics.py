"""The topics of the RHS radar."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.rhs.messages import RHS_SCAN_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

RHS_SCAN = Topic(
    "rhs/scan",
    RHS_SCAN_CODEC,
    "The samples of one RHS radar's scan, with a chirp for each beam.",
    backlog=4,
    bulky=True,
    multi_sensor=True,
)
RHS_POINTS = Topic(
    "rhs/points",
    CLOUD_CODEC,
    "The points detected in a scan, each with its standard deviations.",
    backlog=4,
)
RHS_MARKERS = Topic(
    "rhs/markers", MARKERS_CODEC, "A drawing of the newest scan's sector and points."
)
