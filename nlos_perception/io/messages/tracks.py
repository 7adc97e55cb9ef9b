"""Tracks and warnings, in our messages and in radar_msgs'."""

from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.records import CollisionWarning, Track, Tracks, Warnings
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    copy_fields,
    decode_header,
    decode_xyz,
    encode_header,
    encode_xyz,
)

_TRACK = "id existence hidden kind identity heading length width"
_WARNING = "track hidden time_to_collision probability"
_AUTOWARE_CLASSES = {"unknown": 32000, "car": 32001, "cyclist": 32006, "pedestrian": 32007}
_HEIGHT = 1.5  # m. Nothing measures it, and a box of no height would not be drawn.
_UNMEASURED = 100.0  # A variance.


def encode_tracks(tracks: Tracks) -> Fields:
    items = [
        {
            **copy_fields(track, _TRACK + " sources"),
            "position": encode_xyz(track.position),
            "velocity": encode_xyz(track.velocity),
            "covariance": np.ravel(track.covariance),
        }
        for track in tracks.items
    ]
    return {"header": encode_header(tracks), "tracks": items}


def decode_tracks(message: Any) -> Tracks:
    items = tuple(
        Track(
            position=decode_xyz(track.position),
            velocity=decode_xyz(track.velocity),
            covariance=np.reshape(track.covariance, (4, 4)),
            sources=tuple(track.sources),
            **copy_fields(track, _TRACK),
        )
        for track in message.tracks
    )
    return Tracks(*decode_header(message), items)


def encode_warnings(warnings: Warnings) -> Fields:
    items = [
        {**copy_fields(item, _WARNING), "position": encode_xyz(item.position)}
        for item in warnings.items
    ]
    return {"header": encode_header(warnings), "warnings": items}


def decode_warnings(message: Any) -> Warnings:
    items = tuple(
        CollisionWarning(position=decode_xyz(item.position), **copy_fields(item, _WARNING))
        for item in message.warnings
    )
    return Warnings(*decode_header(message), items)


def encode_radar_tracks(tracks: Tracks) -> Fields:
    unknown = _triangle(_UNMEASURED * np.eye(2))
    items = [
        {
            "uuid": {"uuid": np.frombuffer(int(track.id).to_bytes(16, "big"), np.uint8)},
            "position": encode_xyz(track.position),
            "velocity": encode_xyz(track.velocity),
            "size": {"x": track.length, "y": track.width, "z": _HEIGHT},
            "classification": _AUTOWARE_CLASSES[track.kind],
            "position_covariance": _triangle(track.covariance[:2, :2]),
            "velocity_covariance": _triangle(track.covariance[2:, 2:]),
            "acceleration_covariance": unknown,
            "size_covariance": _triangle(np.diag([track.length, track.width]) ** 2 / 16),
        }
        for track in tracks.items
    ]
    return {"header": encode_header(tracks), "tracks": items}


def _triangle(planar: Real) -> Real:
    """The upper triangle xx, xy, xz, yy, yz, zz of a covariance whose height is not measured."""
    return np.array([planar[0, 0], planar[0, 1], 0, planar[1, 1], 0, _UNMEASURED])


TRACKS_CODEC = Codec("nlos_perception/msg/TrackArray", encode_tracks, decode_tracks)
RADAR_TRACKS_CODEC = Codec("radar_msgs/msg/RadarTracks", encode_radar_tracks)
WARNINGS_CODEC = Codec(
    "nlos_perception/msg/CollisionWarningArray", encode_warnings, decode_warnings
)
