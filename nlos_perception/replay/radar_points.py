"""Every radar's points in one cloud, whether or not a stage could use them."""

import math
from contextlib import suppress

import numpy as np

from nlos_perception.core.errors import NlosError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import TransformTree
from nlos_perception.io.messages.point_table import MAX_POINTS
from nlos_perception.scene.planar_scan import MeasurementSettings
from nlos_perception.scene.radar_settings import RadarList, SingleRadarSettings, corrected

_MAX_WAITING = 256  # clouds. Without a tracker no moment is ever taken.


class MergedPoints:
    """Each cloud is corrected by its radar's settings, as the stages correct it."""

    def __init__(self, transforms: TransformTree, base_frame: str, radars: RadarList) -> None:
        self._transforms = transforms
        self._base_frame = base_frame
        self._radars = radars
        self._measurement = MeasurementSettings()
        self._waiting: list[tuple[str, RadarCloud]] = []

    def add(self, topic: str, cloud: RadarCloud) -> None:
        self._waiting.append((topic, cloud))
        del self._waiting[:-_MAX_WAITING]

    def take(self, stamp: float, frame: str) -> RadarCloud | None:
        """The points that have come since the last call, in ``frame``; None if none can be placed."""
        positions, doppler, strength = [], [], []
        for topic, record in self._waiting:
            with suppress(NlosError):  # The stages name a radar that cannot be read or placed.
                radar = self._radars.for_radar(topic, record.frame)
                cloud = corrected(record, radar, self._measurement)
                positions.append(self._pose(cloud, radar, frame).apply(cloud.positions))
                doppler.append(cloud.doppler)
                strength.append(cloud.snr)
        self._waiting = []
        if not positions:
            return None
        count = sum(map(len, positions))
        merged = RadarCloud(
            stamp,
            frame,
            np.concatenate(positions),
            np.concatenate(doppler),
            np.concatenate(strength),
            ambiguous=np.zeros(count, bool),
        )
        if count > MAX_POINTS:
            return merged[np.arange(0, count, math.ceil(count / MAX_POINTS))]
        return merged

    def _pose(self, cloud: RadarCloud, radar: SingleRadarSettings, frame: str) -> Pose:
        """The radar's pose. A position or a rotation in its settings replaces that from TF."""
        lookup, base = self._transforms.lookup_lately, self._base_frame
        if not (radar.position or radar.rotation):
            return lookup(frame, cloud.frame or base, cloud.stamp)
        mount = Pose.from_euler(radar.position or (0, 0, 0), radar.rotation or (0, 0, 0))
        if not radar.position:
            mount = Pose(lookup(base, cloud.frame or base, cloud.stamp).translation, mount.rotation)
        elif not radar.rotation:
            mount = Pose(mount.translation, lookup(base, cloud.frame or base, cloud.stamp).rotation)
        return lookup(frame, base, cloud.stamp) @ mount
