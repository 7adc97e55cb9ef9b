"""One drive of any data set, in our units, axes and signs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Integer, Mask, Real, direction
from nlos_perception.core.labels import Route
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud, RoadUser
from nlos_perception.io.datasets.ego_path import EgoPath

# m from base_link to a radar in the front bumper, for a set that does not say where its radar is.
# The tracker takes the vehicle's front to be as far ahead.
BUMPER = 3.7


@dataclass(frozen=True, eq=False)
class PointLabels:
    """What each point of a cloud is. `LabelledPoints` explains the fields."""

    ids: Integer
    kinds: Integer
    routes: Integer
    mixed: Mask

    @classmethod
    def direct(cls, ids: Integer, kinds: Integer) -> "PointLabels":
        """Labels that say nothing of paths."""
        return cls(ids, kinds, np.full(len(ids), Route.DIRECT), np.zeros(len(ids), bool))


@dataclass(frozen=True, eq=False)
class Scan:
    """A radar's points in its own frame, and apart from them, their labels."""

    cloud: RadarCloud
    labels: PointLabels | None = None


@dataclass(frozen=True)
class Annotation:
    """Every labelled road user at one instant, in the frame of the path."""

    stamp: float
    road_users: tuple[RoadUser, ...]


@dataclass(frozen=True, eq=False)
class Recording:
    """Scans and annotations are each in order of time, and may be read as they are asked for."""

    mounts: Mapping[str, Pose]  # Of each radar's frame in base_link.
    scans: Iterable[Scan]
    path: EgoPath | None  # The odometry. Without any path, annotations are relative to the vehicle.
    annotations: Iterable[Annotation] | None = None  # None if the set labels no boxes or centres.
    source: str = "the recording"  # The file or folder to name if its content is at fault.
    true_path: EgoPath | None = None  # In the annotations' frame, if `path` is not the truth too.


Sequences = Mapping[str, Callable[[], Recording]]  # How to read each drive, by its name.


def measured_cloud(
    stamp: float, frame: str, positions: Real, doppler: Real, strength: Real
) -> RadarCloud:
    """Positions (point, 3) in m, Doppler in m/s and positive when receding, and strength in dB."""
    with np.errstate(invalid="ignore"):  # A signalling NaN complains when it is widened.
        columns = [np.asarray(each, float) for each in (positions, doppler, strength)]
    # A cloud is stored in single precision, which holds nothing larger.
    positions, doppler, strength = (np.where(np.abs(each) < 1e30, each, np.nan) for each in columns)
    return RadarCloud(stamp, frame, positions, doppler, strength, np.zeros(len(doppler), bool))


def polar_positions(ranges: Real, azimuths: Real) -> Real:
    """Positions (point, 3) from ranges in m, and azimuths in rad to the left. NaN stays NaN."""
    with np.errstate(invalid="ignore"):
        return np.asarray(ranges.astype(float)[:, None] * direction(azimuths.astype(float)))
