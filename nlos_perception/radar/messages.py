"""Conversion of raw radar frames and snapshots to and from their ROS messages."""

from typing import Any

import numpy as np

from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    copy_fields,
    decode_complex,
    decode_header,
    decode_points,
    encode_complex,
    encode_header,
    encode_xyz,
)
from nlos_perception.radar.dsp.snapshots import Snapshots
from nlos_perception.radar.formats.frames import RawFrame

_RAW_FIELDS = "number config board layout q_first missing_bytes"
_SNAPSHOT_SCALARS = "frequency range_step range_start range_shift loops loop_period"


def encode_raw(frame: RawFrame) -> Fields:
    data = np.frombuffer(frame.data, np.uint8)
    return {"header": encode_header(frame), **copy_fields(frame, _RAW_FIELDS), "data": data}


def decode_raw(message: Any) -> RawFrame:
    stamp, frame = decode_header(message)
    return RawFrame(
        memoryview(message.data), stamp=stamp, frame=frame, **copy_fields(message, _RAW_FIELDS)
    )


def encode_snapshots(snapshots: Snapshots) -> Fields:
    return {
        "header": encode_header(snapshots),
        **copy_fields(snapshots, _SNAPSHOT_SCALARS + " tx_delays range_bins doppler_bins noise"),
        "tx_positions": [encode_xyz(position) for position in snapshots.tx_positions],
        "rx_positions": [encode_xyz(position) for position in snapshots.rx_positions],
        "samples": encode_complex(snapshots.samples),
    }


def decode_snapshots(message: Any) -> Snapshots:
    shape = (len(message.range_bins), len(message.tx_positions), len(message.rx_positions))
    stamp, frame = decode_header(message)
    return Snapshots(
        stamp=stamp,
        frame=frame,
        **copy_fields(message, _SNAPSHOT_SCALARS),
        tx_positions=decode_points(message.tx_positions),
        rx_positions=decode_points(message.rx_positions),
        tx_delays=np.asarray(message.tx_delays, float),
        range_bins=np.asarray(message.range_bins, int),
        doppler_bins=np.asarray(message.doppler_bins, int),
        noise=np.asarray(message.noise, float),
        samples=decode_complex(message.samples, shape, "samples"),
    )


RAW_CODEC = Codec("nlos_perception/msg/RadarRaw", encode_raw, decode_raw)
SNAPSHOTS_CODEC = Codec("nlos_perception/msg/RadarSnapshots", encode_snapshots, decode_snapshots)
