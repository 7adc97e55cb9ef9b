"""ROS's own messages: transforms, the clock and images."""

from typing import Any

import numpy as np

from nlos_perception.core.records import Image
from nlos_perception.core.transforms import Transform
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    decode_pose,
    decode_time,
    encode_header,
    encode_pose,
    encode_time,
)


def encode_transforms(transforms: tuple[Transform, ...]) -> Fields:
    return {
        "transforms": [
            {
                "header": {"stamp": encode_time(item.stamp), "frame_id": item.parent},
                "child_frame_id": item.child,
                "transform": encode_pose(item.pose, ("translation", "rotation")),
            }
            for item in transforms
        ]
    }


def decode_transforms(message: Any) -> tuple[Transform, ...]:
    return tuple(
        Transform(
            decode_time(item.header.stamp),
            item.header.frame_id,
            item.child_frame_id,
            decode_pose(item.transform.translation, item.transform.rotation),
        )
        for item in message.transforms
    )


def encode_clock(time: float) -> Fields:
    return {"clock": encode_time(time)}


def encode_image(image: Image) -> Fields:
    height, width = image.pixels.shape
    return {
        "header": encode_header(image),
        "height": height,
        "width": width,
        "encoding": "mono8",
        "step": width,
        "data": np.ravel(image.pixels),
    }


TRANSFORMS_CODEC = Codec("tf2_msgs/msg/TFMessage", encode_transforms, decode_transforms)
CLOCK_CODEC = Codec("rosgraph_msgs/msg/Clock", encode_clock)
IMAGE_CODEC = Codec("sensor_msgs/msg/Image", encode_image)
