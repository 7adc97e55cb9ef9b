"""The scans of a holographic-surface radar."""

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
from nlos_perception.rhs.scan import Scan

_SCAN = "codebook start_frequency frequency_step sample_period beam_period"


def encode_scan(scan: Scan) -> Fields:
    return {
        "header": encode_header(scan),
        **copy_fields(scan, _SCAN),
        "beams": len(scan.samples),
        "samples": encode_complex(scan.samples),
    }


def decode_scan(message: Any) -> Scan:
    shape = (message.beams, len(message.samples) // max(2 * message.beams, 1))
    samples = decode_complex(message.samples, shape, "samples")
    return Scan(*decode_header(message), **copy_fields(message, _SCAN), samples=samples)


RHS_SCAN_CODEC = Codec("nlos_perception/msg/RhsScan", encode_scan, decode_scan)
