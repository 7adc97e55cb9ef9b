"""The topics of the radar driver."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC, SCAN_CODEC
from nlos_perception.io.messages.standard import IMAGE_CODEC
from nlos_perception.radar.messages import RAW_CODEC, SNAPSHOTS_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

RADAR_RAW = Topic(
    "radar/raw", RAW_CODEC, "Frames as the radar sent them", bulky=True, may_lack_stamp=True
)
RADAR_POINTS = Topic("radar/points", CLOUD_CODEC, "Points: x, y, z, doppler, snr, ambiguous")
RADAR_SCAN = Topic("radar/scan", SCAN_CODEC, "The same points, in polar form")
RADAR_SNAPSHOTS = Topic(
    "radar/snapshots", SNAPSHOTS_CODEC, "Antenna samples around detections", bulky=True
)
RANGE_DOPPLER = Topic("radar/range_doppler", IMAGE_CODEC, "Range up, receding to the right")
RANGE_AZIMUTH = Topic("radar/range_azimuth", IMAGE_CODEC, "Range up, 75 degrees to each side")
RADAR_MARKERS = Topic("radar/markers", MARKERS_CODEC, "The field of view", latched=True)
