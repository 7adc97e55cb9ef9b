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

TRUTH = Topic("truth", codecs.TRUTH, "Where the road users really are")
SIMULATOR_MARKERS = Topic("simulator/markers", codecs.MARKERS, "Walls, the ego and the truth")
