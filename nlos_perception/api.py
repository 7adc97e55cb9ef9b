"""The supported Python interface, free of ROS. Every other module may change between releases."""

from nlos_perception.core.errors import DeviceError, InputError, NlosError, TransformError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import (
    CollisionWarning,
    Observation,
    Observations,
    RadarCloud,
    Track,
    Tracks,
    Warnings,
)
from nlos_perception.core.transforms import Transform
from nlos_perception.radar.reader import RadarReader, RadarSettings
from nlos_perception.stages.pipeline import Pipeline

__all__ = [
    "CollisionWarning",
    "DeviceError",
    "InputError",
    "NlosError",
    "Observation",
    "Observations",
    "Pipeline",
    "Pose",
    "RadarCloud",
    "RadarReader",
    "RadarSettings",
    "Track",
    "Tracks",
    "Transform",
    "TransformError",
    "Warnings",
]
