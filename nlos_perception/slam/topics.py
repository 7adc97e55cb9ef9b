"""The topics of the SLAM."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.navigation import ODOMETRY_CODEC, PATH_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

SLAM_ODOMETRY = Topic(
    "slam/odometry",
    ODOMETRY_CODEC,
    "The vehicle's pose and velocity. The pose is in the odom frame if this node publishes that "
    "frame, and otherwise in the map frame.",
)
SLAM_PATH = Topic(
    "slam/path",
    PATH_CODEC,
    "The path that the vehicle has driven, published once a second.",
    latched=True,
)
SLAM_MAP = Topic(
    "slam/map",
    CLOUD_CODEC,
    "The landmarks within the radars' range, published once a second.",
    latched=True,
)
SLAM_MARKERS = Topic(
    "slam/markers",
    MARKERS_CODEC,
    "An ellipse that shows the 95 % confidence region of the vehicle's position.",
)
