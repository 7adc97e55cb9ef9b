"""The topics of the V2V estimator."""

from nlos_perception.runtime.topics import Topic
from nlos_perception.v2v.messages import BURST_CODEC, PATHS_CODEC, VEHICLES_CODEC
from nlos_perception.view.markers import MARKERS_CODEC

V2V_SAMPLES = Topic(
    "v2v/samples",
    BURST_CODEC,
    "One burst of samples received from one transmitter.",
    backlog=8,
    bulky=True,
)
V2V_PATHS = Topic(
    "v2v/paths",
    PATHS_CODEC,
    "The angles and delays of paths, from a radio that estimates them itself.",
)
V2V_VEHICLES = Topic(
    "v2v/vehicles", VEHICLES_CODEC, "The status, pose, size and scatterers of every transmitter."
)
V2V_MARKERS = Topic(
    "v2v/markers",
    MARKERS_CODEC,
    "Markers that show the paths, the vehicles and their 95 % confidence regions.",
)
