"""The topics of the SLAM."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC, PATH_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

SLAM_ODOMETRY = Topic(
    "slam/odometry", ODOMETRY_CODEC, "In odom if this node gives it, else in the map"
)
SLAM_PATH = Topic("slam/path", PATH_CODEC, "Where the vehicle has been, each second", latched=True)
SLAM_MAP = Topic("slam/map", CLOUD_CODEC, "The landmarks within range, each second", latched=True)
SLAM_MARKERS = Topic("slam/markers", MARKERS_CODEC, "The pose's 95 % region")
