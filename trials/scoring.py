"""Results that are made by hand, to try the scorer on."""

import numpy as np

from nlos_perception.core.plane import to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import CollisionWarning, Track, Tracks, Warnings
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import writing_bag
from nlos_perception.runtime.topics import TF, TRACKS, WARNINGS

START = 1_700_000_000.0  # s


def tracks_at(time, positions):
    """``positions`` are complex, by track id. ``time`` is in seconds from START."""
    items = (
        Track(
            number, 1.0, False, "car", "", (), to_xyz(place), np.zeros(3), np.eye(4), 0.0, 1.0, 1.0
        )
        for number, place in positions.items()
    )
    return Tracks(START + time, "odom", tuple(items))


def warnings_at(time, ids):
    items = (CollisionWarning(number, False, 1.0, 0.9, np.zeros(3)) for number in ids)
    return Warnings(START + time, "odom", tuple(items))


def write_result(folder, times, tracks, warned, speed):
    """As a replay writes it. The ego drives along x; ``tracks`` and ``warned`` are functions of time."""
    with writing_bag(folder / "result") as bag:
        for time in times:
            ego = Transform(START + time, "odom", "base_link", Pose.planar(speed * time, 0, 0))
            bag.write(TF.name, TF.codec, ego.stamp, (ego,))
            bag.write(TRACKS.name, TRACKS.codec, ego.stamp, tracks_at(time, tracks(time)))
            bag.write(WARNINGS.name, WARNINGS.codec, ego.stamp, warnings_at(time, warned(time)))
    return folder
