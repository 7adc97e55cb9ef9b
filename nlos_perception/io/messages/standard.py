"""ROS's own messages: transforms, the clock and images."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Image
from nlos_perception.core.transforms import Transform
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    decode_quaternion,
    decode_time,
    decode_xyz,
    encode_header,
    encode_quaternion,
    encode_time,
    encode_xyz,
)


def encode_transforms(
    transforms: Iterable[Transform], quaternion: Callable[[Pose], Real] = attrgetter("quaternion")
) -> Fields:
    items = [
        {
            "header": {"stamp": encode_time(item.stamp), "frame_id": item.parent},
            "child_frame_id": item.child,
            "transform": {
                "translation": encode_xyz(item.pose.translation),
                "rotation": encode_quaternion(quaternion(item.pose)),
            },
        }
        for item in transforms
    ]
    return {"transforms": items}


def decode_transforms(
    message: Any, pose: Callable[[Real, Real], Pose] = Pose.from_quaternion
) -> tuple[Transform, ...]:
    return tuple(
        Transform(
            decode_time(item.header.stamp),
            item.header.frame_id,
            item.child_frame_id,
            pose(
                decode_xyz(item.transform.translation), decode_quaternion(item.transform.rotation)
            ),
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
