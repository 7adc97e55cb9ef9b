"""Every topic, declared once. Names are relative, except those that ROS fixes."""

from dataclasses import dataclass

from nlos_perception.messages import codecs
from nlos_perception.messages.codecs import Codec


@dataclass(frozen=True)
class Topic:
    name: str
    codec: Codec
    help: str
    latched: bool = False  # Late subscribers get the last message.
    backlog: int = 2  # Messages that may wait, live; an older one gives way to a newer.


TF = Topic("/tf", codecs.TRANSFORMS, "Moving frames")
TF_STATIC = Topic("/tf_static", codecs.TRANSFORMS, "Fixed frames", latched=True)
CLOCK = Topic("/clock", codecs.CLOCK, "Simulated time")

RADAR_RAW = Topic("radar/raw", codecs.RAW, "Frames as the radar sent them")
RADAR_POINTS = Topic("radar/points", codecs.CLOUD, "Points: x, y, z, doppler, snr, ambiguous")
RADAR_SCAN = Topic("radar/scan", codecs.SCAN, "The same points, in polar form")
RADAR_SNAPSHOTS = Topic("radar/snapshots", codecs.SNAPSHOTS, "Antenna samples around detections")
RANGE_DOPPLER = Topic("radar/range_doppler", codecs.IMAGE, "Range up, receding to the right")
RANGE_AZIMUTH = Topic("radar/range_azimuth", codecs.IMAGE, "Range up, 75 degrees to each side")
RADAR_MARKERS = Topic("radar/markers", codecs.MARKERS, "The field of view", latched=True)

OBSERVATIONS = Topic("observations", codecs.OBSERVATIONS, "Road users, from every technique")
METASURFACE_POINTS = Topic("metasurface/points", codecs.CLOUD, "Hidden targets as points")
METASURFACE_MARKERS = Topic("metasurface/markers", codecs.MARKERS, "Panels, paths and 95 % regions")

V2V_SAMPLES = Topic("v2v/samples", codecs.BURST, "One transmitter's burst", backlog=8)
V2V_PATHS = Topic("v2v/paths", codecs.PATHS, "Paths, from a radio that finds them itself")
V2V_VEHICLES = Topic(
    "v2v/vehicles", codecs.VEHICLES, "Every transmitter's status, pose and scatterers"
)
V2V_MARKERS = Topic("v2v/markers", codecs.MARKERS, "Paths, boxes and 95 % regions")

MIRROR_CAPTURE = Topic("mirror/capture", codecs.CAPTURE, "One sweep", backlog=1)
MIRROR_POINTS = Topic(
    "mirror/points", codecs.CLOUD, "The vehicle's antennas; empty without a position"
)
MIRROR_IMAGES = Topic("mirror/images", codecs.CLOUD, "The antennas as the mirrors show them")
MIRROR_MARKERS = Topic("mirror/markers", codecs.MARKERS, "Images, mirrors and the box")

TRUTH = Topic("truth", codecs.TRUTH, "Where the road users really are")
SIMULATOR_MARKERS = Topic("simulator/markers", codecs.MARKERS, "Walls, the ego and the truth")
