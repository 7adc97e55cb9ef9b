"""The topics of the radar driver."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC, SCAN_CODEC
from nlos_perception.io.messages.standard import IMAGE_CODEC
from nlos_perception.radar.messages import RAW_CODEC, SNAPSHOTS_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

RADAR_RAW = Topic(
    "radar/raw",
    RAW_CODEC,
    "The radar's raw frames, with the config and board that are needed to decode them.",
    bulky=True,
    may_lack_stamp=True,
)
RADAR_POINTS = Topic(
    "radar/points",
    CLOUD_CODEC,
    "The radar's points, with the fields x, y, z, doppler, snr and ambiguous.",
)
RADAR_SCAN = Topic("radar/scan", SCAN_CODEC, "The radar's points in polar coordinates.")
RADAR_SNAPSHOTS = Topic(
    "radar/snapshots",
    SNAPSHOTS_CODEC,
    "The antenna samples of the range-Doppler cells around each detection.",
    bulky=True,
)
RANGE_DOPPLER = Topic(
    "radar/range_doppler",
    IMAGE_CODEC,
    "The range-Doppler map. Range increases upwards, and receding targets are on the right.",
)
RANGE_AZIMUTH = Topic(
    "radar/range_azimuth",
    IMAGE_CODEC,
    "The range-azimuth map. Range increases upwards, and azimuth spans 75 degrees to each side.",
)
RADAR_MARKERS = Topic(
    "radar/markers",
    MARKERS_CODEC,
    "An outline of the radar's field of view, for RViz.",
    latched=True,
)
