"""Conversion of an RHS radar's scans to and from their ROS message."""

from typing import Any

from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    copy_fields,
    decode_complex,
    decode_header,
    encode_complex,
    encode_header,
)
from nlos_perception.rhs.scan import RhsScan

_SCALAR_FIELDS = "codebook start_frequency frequency_step sample_period beam_period"


def encode_scan(scan: RhsScan) -> Fields:
    return {
        "header": encode_header(scan),
        **copy_fields(scan, _SCALAR_FIELDS),
        "beams": len(scan.samples),
        "samples": encode_complex(scan.samples),
    }


def decode_scan(message: Any) -> RhsScan:
    samples_per_beam = len(message.samples) // max(2 * message.beams, 1)
    samples = decode_complex(message.samples, (message.beams, samples_per_beam), "samples")
    stamp, frame = decode_header(message)
    return RhsScan(stamp, frame, **copy_fields(message, _SCALAR_FIELDS), samples=samples)


RHS_SCAN_CODEC = Codec("nlos_perception/msg/RhsScan", encode_scan, decode_scan)
