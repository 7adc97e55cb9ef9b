"""Every topic, declared once. Names are relative, except those that ROS fixes."""

from dataclasses import dataclass, field

from nlos_perception.messages import codecs
from nlos_perception.messages.codecs import Codec


@dataclass(frozen=True)
class Topic:
    """Two are the same if their names and types are."""

    name: str
    codec: Codec
    help: str = field(compare=False)
    # Late subscribers get the last message.
    latched: bool = field(default=False, compare=False)
    # How many may wait, live, before the oldest goes.
    backlog: int = field(default=2, compare=False)
    # Too large to keep many of.
    bulky: bool = field(default=False, compare=False)
    # Any vendor may publish it, under any name.
    foreign: bool = field(default=False, compare=False)


TF = Topic("/tf", codecs.TRANSFORMS, "Moving frames")
TF_STATIC = Topic("/tf_static", codecs.TRANSFORMS, "Fixed frames", latched=True)
CLOCK = Topic("/clock", codecs.CLOCK, "Simulated time")

RADAR_RAW = Topic("radar/raw", codecs.RAW, "Frames as the radar sent them", bulky=True)
RADAR_POINTS = Topic("radar/points", codecs.CLOUD, "Points: x, y, z, doppler, snr, ambiguous")
RADAR_SCAN = Topic("radar/scan", codecs.SCAN, "The same points, in polar form")
RADAR_SNAPSHOTS = Topic(
    "radar/snapshots", codecs.SNAPSHOTS, "Antenna samples around detections", bulky=True
)
RANGE_DOPPLER = Topic("radar/range_doppler", codecs.IMAGE, "Range up, receding to the right")
RANGE_AZIMUTH = Topic("radar/range_azimuth", codecs.IMAGE, "Range up, 75 degrees to each side")
RADAR_MARKERS = Topic("radar/markers", codecs.MARKERS, "The field of view", latched=True)

OBSERVATIONS = Topic(
    "observations", codecs.OBSERVATIONS, "Road users, from every technique", backlog=16
)
METASURFACE_POINTS = Topic("metasurface/points", codecs.CLOUD, "Hidden targets as points")
METASURFACE_MARKERS = Topic("metasurface/markers", codecs.MARKERS, "Panels, paths and 95 % regions")

V2V_SAMPLES = Topic("v2v/samples", codecs.BURST, "One transmitter's burst", backlog=8, bulky=True)
V2V_PATHS = Topic("v2v/paths", codecs.PATHS, "Paths, from a radio that finds them itself")
V2V_VEHICLES = Topic(
    "v2v/vehicles", codecs.VEHICLES, "Every transmitter's status, pose and scatterers"
)
V2V_MARKERS = Topic("v2v/markers", codecs.MARKERS, "Paths, boxes and 95 % regions")

MIRROR_CAPTURE = Topic("mirror/capture", codecs.CAPTURE, "One sweep", backlog=1, bulky=True)
MIRROR_POINTS = Topic(
    "mirror/points", codecs.CLOUD, "The vehicle's antennas; empty without a position"
)
MIRROR_IMAGES = Topic("mirror/images", codecs.CLOUD, "The antennas as the mirrors show them")
MIRROR_MARKERS = Topic("mirror/markers", codecs.MARKERS, "Images, mirrors and the box")

RHS_SCAN = Topic("rhs/scan", codecs.RHS_SCAN, "One radar's scan", backlog=4, bulky=True)
RHS_POINTS = Topic("rhs/points", codecs.CLOUD, "Points, each with its errors", backlog=4)
RHS_MARKERS = Topic("rhs/markers", codecs.MARKERS, "The newest scan's sector and points")

ANY_CLOUD = Topic("<clouds>", codecs.CLOUD, "Any radar's points", backlog=4, foreign=True)
ANY_SCAN = Topic("<scans>", codecs.SCAN, "The same, in polar form", backlog=4, foreign=True)
ANY_ODOMETRY = Topic(
    "<odometry>", codecs.ODOMETRY, "The wheels' speed and yaw rate", backlog=8, foreign=True
)

SLAM_ODOMETRY = Topic(
    "slam/odometry", codecs.ODOMETRY, "In odom if this node gives it, else in the map"
)
SLAM_PATH = Topic("slam/path", codecs.PATH, "Where the vehicle has been, each second", latched=True)
SLAM_MAP = Topic("slam/map", codecs.CLOUD, "The landmarks within range, each second", latched=True)
SLAM_MARKERS = Topic("slam/markers", codecs.MARKERS, "The pose's 95 % region")

SURFACES = Topic("surfaces", codecs.SURFACES, "Every surface that is near")
SURFACE_MARKERS = Topic("surfaces/markers", codecs.MARKERS, "Walls dark, low barriers grey")
RELAY_POINTS = Topic(
    "relay/points",
    codecs.CLOUD,
    "Moving points, unfolded. verdict: 0 direct, 1 hidden, 2 ghost, 3 beyond a barrier, 4 doubtful",
)
RELAY_MARKERS = Topic("relay/markers", codecs.MARKERS, "Reflected paths, and ghosts")

TRACKS = Topic("tracks", codecs.TRACKS, "Every confirmed road user")
RADAR_TRACKS = Topic("radar_tracks", codecs.RADAR_TRACKS, "The same, with Autoware's classes")
WARNINGS = Topic("warnings", codecs.WARNINGS, "Collisions to come; advice, not safety-certified")
TRACKER_MARKERS = Topic("tracker/markers", codecs.MARKERS, "Hidden orange and ringed, visible blue")

STREET_POINTS = Topic(
    "street/points", codecs.CLOUD, "The points of simulated street radars", backlog=8
)
TRUTH = Topic("truth", codecs.TRUTH, "Where the road users really are")
SIMULATOR_MARKERS = Topic("simulator/markers", codecs.MARKERS, "Walls, the ego and the truth")
