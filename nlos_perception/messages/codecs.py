"""Each message type with the functions that turn a record into it and back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nlos_perception.messages import (
    clouds,
    mirror,
    navigation,
    radar,
    rhs,
    road_users,
    standard,
    surfaces,
    tracks,
    v2v,
)
from nlos_perception.messages.fields import Fields


@dataclass(frozen=True)
class Codec:
    type_name: str
    encode: Callable[[Any], Fields] | None = None  # None if it is only passed on, as bytes.
    decode: Callable[[Any], Any] | None = None  # None if no node reads the type.


RAW = Codec("nlos_perception/msg/RadarRaw", radar.encode_raw, radar.decode_raw)
SNAPSHOTS = Codec(
    "nlos_perception/msg/RadarSnapshots", radar.encode_snapshots, radar.decode_snapshots
)
CLOUD = Codec("sensor_msgs/msg/PointCloud2", clouds.encode_cloud, clouds.decode_cloud)
SCAN = Codec("radar_msgs/msg/RadarScan", clouds.encode_scan, clouds.decode_scan)
RHS_SCAN = Codec("nlos_perception/msg/RhsScan", rhs.encode_scan, rhs.decode_scan)
SURFACES = Codec(
    "nlos_perception/msg/SurfaceArray", surfaces.encode_surfaces, surfaces.decode_surfaces
)
TRACKS = Codec("nlos_perception/msg/TrackArray", tracks.encode_tracks, tracks.decode_tracks)
RADAR_TRACKS = Codec("radar_msgs/msg/RadarTracks", tracks.encode_radar_tracks)
WARNINGS = Codec(
    "nlos_perception/msg/CollisionWarningArray", tracks.encode_warnings, tracks.decode_warnings
)
ODOMETRY = Codec("nav_msgs/msg/Odometry", navigation.encode_odometry, navigation.decode_odometry)
PATH = Codec("nav_msgs/msg/Path", navigation.encode_trajectory)
BURST = Codec("nlos_perception/msg/V2VSamples", v2v.encode_burst, v2v.decode_burst)
PATHS = Codec("nlos_perception/msg/V2VPathArray", v2v.encode_paths, v2v.decode_paths)
VEHICLES = Codec("nlos_perception/msg/V2VVehicleArray", v2v.encode_vehicles)
CAPTURE = Codec("nlos_perception/msg/MirrorCapture", mirror.encode_capture, mirror.decode_capture)
OBSERVATIONS = Codec(
    "nlos_perception/msg/ObservationArray",
    road_users.encode_observations,
    road_users.decode_observations,
)
TRUTH = Codec("nlos_perception/msg/TruthArray", road_users.encode_truth, road_users.decode_truth)
TRANSFORMS = Codec("tf2_msgs/msg/TFMessage", standard.encode_transforms, standard.decode_transforms)
CLOCK = Codec("rosgraph_msgs/msg/Clock", standard.encode_clock)
IMAGE = Codec("sensor_msgs/msg/Image", standard.encode_image)
MARKERS = Codec(
    "visualization_msgs/msg/MarkerArray", standard.encode_drawing, standard.decode_drawing
)
