"""A radar cloud flattened onto the ground plane, with an error for every point."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import polar_covariance, to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.scene.thinning import thin_by_cell

RANGE, AZIMUTH, DOPPLER = range(3)
DOPPLER_SIGNS = {"receding": 1.0, "approaching": -1.0, "ignore": np.nan}


@dataclass(frozen=True, kw_only=True)
class MeasurementSettings(Parameters):
    """What is assumed of the radars' clouds. Errors that a cloud states replace the ones here."""

    doppler_sign: str = parameter(
        "receding",
        help="Which targets have a positive Doppler. With ignore, Doppler is not used.",
        choices=tuple(DOPPLER_SIGNS),
    )
    range_std: float = parameter(
        0.15, help="The standard deviation of a point's range.", unit="m", low=0.001, high=5
    )
    azimuth_std_deg: float = parameter(
        0.5,
        help="The standard deviation of the azimuth of a point straight ahead.",
        unit="deg",
        low=0.01,
        high=15,
    )
    doppler_std: float = parameter(
        0.08, help="The standard deviation of a point's Doppler.", unit="m/s", low=0.001, high=5
    )
    min_range: float = parameter(
        1.0,
        help="Nearer points are dropped, since they are the vehicle itself or antenna leakage.",
        unit="m",
        low=0.01,
    )
    max_range: float = parameter(
        120.0, help="Farther points are dropped.", unit="m", low=1, high=1000
    )
    max_points: int = parameter(
        1000,
        help="A larger cloud is reduced to at most this many points. Crowded places and large "
        "objects give up points first.",
        low=10,
        high=20000,
    )


def assumed_errors(on_axis: Real, azimuths: Real) -> Real:
    """Standard deviations (point, 3). That of azimuth grows off the axis, where the aperture shrinks."""
    errors = np.tile(on_axis, (len(azimuths), 1))
    errors[:, AZIMUTH] /= np.maximum(np.abs(np.cos(azimuths)), 0.5)
    return errors


def usable_points(cloud: RadarCloud, pose: Pose, settings: MeasurementSettings) -> Integer:
    """The indices of the points within range, without those whose direction may be wrong."""
    ranges = length(cloud.positions @ pose.rotation[:2].T)
    return np.flatnonzero(
        (settings.min_range < ranges) & (ranges < settings.max_range) & ~cloud.ambiguous
    )


@dataclass(frozen=True, eq=False)
class PlanarScan:
    """A cloud in the ground plane of a frame in which the radar has a pose. x + jy is a point."""

    stamp: float
    sensor: str
    origin: complex  # m, the radar
    rays: Complex  # (point,) m, from the radar
    azimuths: Real  # rad, from the radar's own axis
    directions: Complex  # The horizontal part of the unit vector to each point.
    doppler: Real  # m/s, positive when receding; NaN if not measured
    strength: Real  # dB; 0 if not measured
    errors: Real  # (point, 3) standard deviations of range, azimuth and Doppler
    heights: Real | None = None  # m above the road, or NaN without elevation; None if not sought

    @classmethod
    def of_cloud(cls, cloud: RadarCloud, pose: Pose, settings: MeasurementSettings) -> "PlanarScan":
        """The usable points, thinned by cell to ``max_points``. ``pose`` is the radar's."""
        scan = cls.of_points(cloud, usable_points(cloud, pose, settings), pose, settings)
        if len(scan) <= settings.max_points:
            return scan
        return scan[thin_by_cell(scan.rays, scan.strength, settings.max_points)]

    @classmethod
    def of_points(
        cls, cloud: RadarCloud, kept: Integer, pose: Pose, settings: MeasurementSettings
    ) -> "PlanarScan":
        """The cloud's points with the indices ``kept``."""
        positions = cloud.positions.take(kept, axis=0)
        vectors = pose.rotate(positions)
        assumed = np.array(
            [settings.range_std, np.radians(settings.azimuth_std_deg), settings.doppler_std]
        )
        azimuths = np.arctan2(positions[:, 1], positions[:, 0])
        errors = assumed_errors(assumed, azimuths)
        if cloud.errors is not None:
            stated = cloud.errors[kept]
            errors = np.where(
                (stated > 0) & (stated < 1e3), np.maximum(stated, errors / 100), errors
            )
        sign = DOPPLER_SIGNS[settings.doppler_sign]
        rays, doppler = to_complex(vectors), cloud.doppler[kept]
        strength = cloud.snr[kept]
        return cls(
            cloud.stamp,
            cloud.frame,
            complex(to_complex(pose.translation)),
            rays,
            azimuths,
            rays / length(vectors),
            sign * np.where(np.abs(doppler) < 200, doppler, np.nan),
            np.where(np.isfinite(strength), strength, 0),
            errors,
        )

    def __len__(self) -> int:
        return len(self.rays)

    def __getitem__(self, kept: Mask | Integer) -> "PlanarScan":
        rays, azimuths, directions = self.rays[kept], self.azimuths[kept], self.directions[kept]
        measured = (self.doppler[kept], self.strength[kept], self.errors[kept])
        heights = None if self.heights is None else self.heights[kept]
        return PlanarScan(
            self.stamp, self.sensor, self.origin, rays, azimuths, directions, *measured, heights
        )

    @property
    def points(self) -> Complex:
        return np.asarray(self.origin + self.rays)

    @property
    def covariances(self) -> Real:
        """(point, 2, 2)."""
        return polar_covariance(self.rays, self.errors[:, RANGE], self.errors[:, AZIMUTH])
