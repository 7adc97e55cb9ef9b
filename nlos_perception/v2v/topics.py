"""The topics of the V2V estimator."""

from nlos_perception.runtime.topics import Topic
from nlos_perception.v2v.messages import BURST_CODEC, PATHS_CODEC, VEHICLES_CODEC
from nlos_perception.view.markers import MARKERS_CODEC

V2V_SAMPLES = Topic("v2v/samples", BURST_CODEC, "One transmitter's burst", backlog=8, bulky=True)
V2V_PATHS = Topic("v2v/paths", PATHS_CODEC, "Paths, from a radio that finds them itself")
V2V_VEHICLES = Topic(
    "v2v/vehicles", VEHICLES_CODEC, "Every transmitter's status, pose and scatterers"
)
V2V_MARKERS = Topic("v2v/markers", MARKERS_CODEC, "Paths, boxes and 95 % regions")
