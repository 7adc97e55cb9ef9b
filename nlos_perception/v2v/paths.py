"""The paths of one transmission, as the receiver measured them."""

import logging
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Integer, Mask, Real, wrap
from nlos_perception.core.errors import InputError

log = logging.getLogger(__name__)

MAX_PATHS = 64  # Of one transmitter; of more, the earliest are kept.
MAX_TRANSMITTERS = 16  # In one message.
MAX_NAME = 64
MAX_DELAY = 1.0  # s
# Where each cluster sits, in lengths and widths: a single array, then anticlockwise from front left.
CORNERS = np.array([[0, 0], [1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2


@dataclass(frozen=True, eq=False)
class Paths:
    """Arrays have one entry a path; ``msg/V2VPath.msg`` explains each. NaN noise means the default."""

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
        """``optional`` may give ``elevation``, ``aoa_std``, ``aod_std`` and ``delay_std``."""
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
        return Paths(
            self.vehicle, self.cluster[kept], *(getattr(self, name)[kept] for name in COLUMNS)
        )

    def usable(self) -> "Paths":
        """Without the paths that cannot be real, earliest first. They come from another vehicle."""
        sound = np.isfinite([self.aoa, self.aod]).all(axis=0) & (np.abs(self.delay) <= MAX_DELAY)
        sound &= (
            (self.cluster >= 0) & (self.cluster < len(CORNERS)) & ~(np.abs(self.elevation) > 1.5)
        )
        for noise, most in ((self.aoa_std, 1), (self.aod_std, 1), (self.delay_std, 1e-6)):
            sound &= np.isnan(noise) | ((noise > 0) & (noise < most))
        if not sound.all():
            log.warning(
                "dropped %d paths of %r that are not finite or are out of range",
                (~sound).sum(),
                self.vehicle,
            )
        if sound.sum() > MAX_PATHS:
            log.warning("%r has over %d paths; the latest are dropped", self.vehicle, MAX_PATHS)
        kept = self[sound]
        return kept[np.argsort(kept.delay, kind="stable")[:MAX_PATHS]]

    def repeats(self, tolerance: Real) -> Mask:
        """Which paths have the two azimuths of an earlier one, as a bounce off the ground does."""
        alike = self.cluster[:, None] == self.cluster
        for angles in (self.aoa, self.aod):
            alike &= np.abs(wrap(angles[:, None] - angles)) < tolerance
        return np.asarray(np.tril(alike, -1).any(axis=1))


COLUMNS = tuple(item.name for item in fields(Paths))[2:]


@dataclass(frozen=True)
class Heard:
    """Every transmitter that one receiver heard at one time."""

    stamp: float
    frame: str
    transmitters: tuple[Paths, ...]


def check_name(vehicle: str) -> None:
    if len(vehicle) > MAX_NAME:
        raise InputError(f"a vehicle's name has {len(vehicle)} characters; the limit is {MAX_NAME}")
