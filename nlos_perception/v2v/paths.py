"""The paths of one transmission, as the receiver measured them."""

import logging
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Integer, Mask, Real, wrap
from nlos_perception.core.errors import InputError

log = logging.getLogger(__name__)

MAX_PATHS = 64  # For one transmitter. If there are more, the earliest are kept.
MAX_TRANSMITTERS = 16  # In one message.
MAX_NAME = 64  # characters
MAX_DELAY = 1.0  # s
_MAX_ELEVATION = 1.5  # rad
_MAX_ANGLE_STD = 1.0  # rad
_MAX_DELAY_STD = 1e-6  # s

# A cluster is one of a transmitter's antenna arrays. This is where each sits, in vehicle lengths and
# widths. Cluster 0 is a single central array, and 1 to 4 run anticlockwise from the front left.
CORNERS = np.array([[0, 0], [1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2


@dataclass(frozen=True, eq=False)
class Paths:
    """One transmitter's paths, in radians and seconds. Each array has one entry for each path.

    ``msg/V2VPath.msg`` explains the fields. A standard deviation of NaN stands for the default,
    and an elevation of NaN was not measured.
    """

    vehicle: str
    cluster: Integer
    aoa: Real
    aod: Real
    delay: Real
    elevation: Real
    aoa_std: Real
    aod_std: Real
    delay_std: Real

    @classmethod
    def of(
        cls,
        vehicle: str,
        cluster: ArrayLike,
        aoa: ArrayLike,
        aod: ArrayLike,
        delay: ArrayLike,
        **optional: ArrayLike,
    ) -> "Paths":
        """Build paths from arrays, or from scalars that hold for every path.

        ``optional`` may give ``elevation``, ``aoa_std``, ``aod_std`` and ``delay_std``.
        """
        given = {
            **dict.fromkeys(COLUMNS, np.nan),
            "aoa": aoa,
            "aod": aod,
            "delay": delay,
            **optional,
        }
        shape = np.shape(aoa)
        columns = {
            name: np.broadcast_to(np.asarray(values, float), shape)
            for name, values in given.items()
        }
        return cls(vehicle, np.broadcast_to(np.asarray(cluster, int), shape), **columns)

    def __len__(self) -> int:
        return len(self.aoa)

    def __getitem__(self, kept: Mask | Integer) -> "Paths":
        columns = {name: getattr(self, name)[kept] for name in COLUMNS}
        return Paths(self.vehicle, self.cluster[kept], **columns)

    def usable(self) -> "Paths":
        """The valid paths, earliest first. The values come from another vehicle, so all are checked."""
        valid = np.isfinite(self.aoa) & np.isfinite(self.aod)
        valid &= np.abs(self.delay) <= MAX_DELAY
        valid &= (self.cluster >= 0) & (self.cluster < len(CORNERS))
        valid &= np.isnan(self.elevation) | (np.abs(self.elevation) <= _MAX_ELEVATION)
        for std, limit in (
            (self.aoa_std, _MAX_ANGLE_STD),
            (self.aod_std, _MAX_ANGLE_STD),
            (self.delay_std, _MAX_DELAY_STD),
        ):
            valid &= np.isnan(std) | ((std > 0) & (std < limit))
        if not valid.all():
            log.warning(
                "dropped %d paths of %r that are not finite or are out of range",
                (~valid).sum(),
                self.vehicle,
            )
        if valid.sum() > MAX_PATHS:
            log.warning("%r has over %d paths; the latest are dropped", self.vehicle, MAX_PATHS)
        kept = self[valid]
        return kept[np.argsort(kept.delay, kind="stable")[:MAX_PATHS]]

    def repeats(self, tolerance: Real) -> Mask:
        """Which paths have the two azimuths of an earlier one, as a bounce off the ground does."""
        same = self.cluster[:, None] == self.cluster
        for angles in (self.aoa, self.aod):
            same &= np.abs(wrap(angles[:, None] - angles)) < tolerance
        return np.asarray(np.tril(same, -1).any(axis=1))


COLUMNS = tuple(item.name for item in fields(Paths))[2:]


@dataclass(frozen=True)
class PathSet:
    """A snapshot: the paths of every transmitter that was received at one time."""

    stamp: float
    frame: str
    transmitters: tuple[Paths, ...]


def check_name(vehicle: str) -> None:
    if len(vehicle) > MAX_NAME:
        raise InputError(f"a vehicle's name has {len(vehicle)} characters; the limit is {MAX_NAME}")
