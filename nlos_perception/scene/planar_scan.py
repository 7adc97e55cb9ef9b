"""A radar cloud flattened onto the ground plane, with an error for every point."""

import math
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import polar_covariance, to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud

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
        1000, help="A larger cloud is thinned evenly to this many points.", low=10, high=20000
    )


def assumed_errors(on_axis: Real, azimuths: Real) -> Real:
    """Standard deviations (point, 3). That of azimuth grows off the axis, where the aperture shrinks."""
    errors = np.tile(on_axis, (len(azimuths), 1))
    errors[:, AZIMUTH] /= np.maximum(np.abs(np.cos(azimuths)), 0.5)
    return errors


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

    @classmethod
    def of_cloud(cls, cloud: RadarCloud, pose: Pose, settings: MeasurementSettings) -> "PlanarScan":
        """``pose`` is the radar's. Points whose direction may be wrong are left out."""
        vectors = pose.rotate(cloud.positions)
        ranges = np.abs(to_complex(vectors))
        kept = np.flatnonzero(
            (settings.min_range < ranges) & (ranges < settings.max_range) & ~cloud.ambiguous
        )
        stride = max(math.ceil(len(kept) / settings.max_points), 1)
        kept = kept[::stride]
        assumed = np.array(
            [settings.range_std, np.radians(settings.azimuth_std_deg), settings.doppler_std]
        )
        azimuths = np.angle(to_complex(cloud.positions[kept]))
        assumed = assumed_errors(assumed, azimuths)
        stated = np.zeros((len(kept), 3)) if cloud.errors is None else cloud.errors[kept]
        sign = DOPPLER_SIGNS[settings.doppler_sign]
        rays, doppler = to_complex(vectors[kept]), cloud.doppler[kept]
        return cls(
            cloud.stamp,
            cloud.frame,
            complex(to_complex(pose.translation)),
            rays,
            azimuths,
            rays / length(vectors[kept]),
            sign * np.where(np.abs(doppler) < 200, doppler, np.nan),
            np.nan_to_num(cloud.snr[kept], posinf=0, neginf=0),
            np.where((stated > 0) & (stated < 1e3), np.maximum(stated, assumed / 100), assumed),
        )

    def __len__(self) -> int:
        return len(self.rays)

    def __getitem__(self, kept: Mask | Integer) -> "PlanarScan":
        rays, azimuths, directions = self.rays[kept], self.azimuths[kept], self.directions[kept]
        measured = (self.doppler[kept], self.strength[kept], self.errors[kept])
        return PlanarScan(
            self.stamp, self.sensor, self.origin, rays, azimuths, directions, *measured
        )

    @property
    def points(self) -> Complex:
        return np.asarray(self.origin + self.rays)

    @property
    def covariances(self) -> Real:
        """(point, 2, 2)."""
        return polar_covariance(self.rays, self.errors[:, RANGE], self.errors[:, AZIMUTH])
