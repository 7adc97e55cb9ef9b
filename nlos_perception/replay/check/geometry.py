"""A radar's samples as planar scans, for one guess at its unit of length and its mount."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan

USUAL_FIELD = ""  # Stands for whichever field the nodes take for Doppler when none is named.


@dataclass(frozen=True, eq=False)
class Geometry:
    mount: Pose
    metres: float  # in one unit of the radar's positions
    measurement: MeasurementSettings

    @property
    def position(self) -> complex:
        return complex(to_complex(self.mount.translation))

    def turned(self, angle: float) -> "Geometry":
        """With the angle (rad) added to the mount's yaw."""
        rotation = Pose.planar(0, 0, angle).rotation @ self.mount.rotation
        return replace(self, mount=Pose(self.mount.translation, rotation))

    def flipped(self) -> "Geometry":
        """With the radar rolled by half a turn about its own x axis."""
        rotation = self.mount.rotation @ np.diag([1.0, -1.0, -1.0])
        return replace(self, mount=Pose(self.mount.translation, rotation))

    def scan(self, cloud: RadarCloud) -> PlanarScan:
        return self._scan(cloud, self._in_range(cloud))

    def doppler_scan(self, cloud: RadarCloud, field: str, scale: float) -> PlanarScan:
        """The points that have a value in the field. That value times ``scale`` is their Doppler."""
        values = field_values(cloud, field)
        kept = self._in_range(cloud) & np.isfinite(values)
        return replace(self._scan(cloud, kept), doppler=scale * values[kept])

    def _in_range(self, cloud: RadarCloud) -> Mask:
        ranges = np.abs(to_complex(self.mount.rotate(cloud.positions * self.metres)))
        return np.asarray(
            (self.measurement.min_range < ranges) & (ranges < self.measurement.max_range)
        )

    def _scan(self, cloud: RadarCloud, kept: Mask) -> PlanarScan:
        points = RadarCloud.of_positions(
            cloud.stamp, cloud.frame, cloud.positions[kept] * self.metres
        )
        return PlanarScan.of_cloud(points, self.mount, self.measurement)


def field_values(cloud: RadarCloud, field: str) -> Real:
    if field == USUAL_FIELD or not cloud.columns:
        return cloud.doppler
    return cloud.columns.get(field, np.full(len(cloud), np.nan))
