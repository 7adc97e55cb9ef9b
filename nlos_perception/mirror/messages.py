"""Conversion between a capture and its ROS message."""

from typing import Any

import numpy as np

from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    decode_complex,
    decode_header,
    decode_points,
    encode_complex,
    encode_header,
    encode_xyz,
)
from nlos_perception.mirror.capture import Capture


def encode_capture(capture: Capture) -> Fields:
    return {
        "header": encode_header(capture),
        "receivers": [encode_xyz(receiver) for receiver in capture.receivers],
        "frequencies": capture.frequencies,
        "samples": encode_complex(capture.samples),
        "signature_frequencies": capture.signature_frequencies.ravel(),
        "signature_samples": encode_complex(capture.signature_samples),
    }


def decode_capture(message: Any) -> Capture:
    count = len(message.receivers)
    return Capture(
        decode_points(message.receivers),
        np.asarray(message.frequencies, float),
        decode_complex(message.samples, (count, len(message.frequencies)), "samples"),
        np.reshape(message.signature_frequencies, (2, 2)),
        decode_complex(message.signature_samples, (2, count, 2), "signature_samples"),
        *decode_header(message),
    )


CAPTURE_CODEC = Codec("nlos_perception/msg/MirrorCapture", encode_capture, decode_capture)
