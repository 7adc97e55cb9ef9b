"""Every track's belief, as the columns of one table."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import to_complex
from nlos_perception.tracking.motion import POSITION, VELOCITY

KINDS = ("unknown", "pedestrian", "cyclist", "car")
PEDESTRIAN, CYCLIST, CAR = range(1, 4)
MAX_SOURCES = 16
_USUAL_SIZES = np.array([[0.6, 0.6], [0.5, 0.5], [1.7, 0.6], [4.4, 1.8]])  # m, length and width
_RUNNING, _PEDALLING = 2.3, 9.0  # m/s above which it is no pedestrian; and no cyclist
_LONGEST_CYCLIST = 2.2  # m
_IN_VIEW = 0.3  # s for which a direct observation outweighs hidden ones
_STRIDE = 0.8  # m that something must go, to be more than a glint that wanders
_MATURE = 12  # observations
_MEASURED = 0.5  # m^2. A size that is known better than this is believed.


@dataclass(eq=False)
class Roster:
    ids: Integer  # 0 until it is confirmed
    means: Real  # (track, 6)
    covariances: Real  # (track, 6, 6)
    log_odds: Real  # that it is real
    fades: Real  # What those lose in a second, while it is tentative and overdue.
    grace: Real  # s after an observation before the next is overdue
    seen: Real  # s, (track, MAX_SOURCES) when each source last observed it
    seen_directly: Real  # s
    seen_hidden: Real  # s
    sightings: Integer
    motions: Integer  # Observations that could not be of a fixed thing, less those that could.
    origins: Complex  # m, where it was first seen
    born: Real  # s, and when
    top_speed: Real  # m/s that it has surely reached
    headings: Complex  # Unit vectors; 0 if not known.
    sizes: Real  # (track, 2) m, as measured whole
    size_variance: Real
    spans: Real  # m: how long the cloud of its echoes usually is
    folded_speeds: Real  # m/s, of its last observation if that was direct and folded; otherwise NaN
    transmits: Mask
    identities: NDArray[np.object_]

    @classmethod
    def blank(cls, count: int) -> "Roster":
        return cls(
            ids=np.zeros(count, int),
            means=np.zeros((count, 6)),
            covariances=np.zeros((count, 6, 6)),
            log_odds=np.zeros(count),
            fades=np.zeros(count),
            grace=np.zeros(count),
            seen=np.full((count, MAX_SOURCES), -np.inf),
            seen_directly=np.full(count, -np.inf),
            seen_hidden=np.full(count, -np.inf),
            sightings=np.zeros(count, int),
            motions=np.zeros(count, int),
            origins=np.zeros(count, complex),
            born=np.zeros(count),
            top_speed=np.zeros(count),
            headings=np.zeros(count, complex),
            sizes=np.zeros((count, 2)),
            size_variance=np.full(count, np.inf),
            spans=np.zeros(count),
            folded_speeds=np.full(count, np.nan),
            transmits=np.zeros(count, bool),
            identities=np.full(count, "", object),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, kept: Mask | Integer) -> "Roster":
        return Roster(*(getattr(self, name)[kept] for name in _COLUMNS))

    def __add__(self, other: "Roster") -> "Roster":
        return Roster(
            *(np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS)
        )

    def absorb(self, kept: int, dropped: int) -> None:
        """Give one track another's history, and mark that one for removal."""
        self.ids[kept] = min(self.ids[kept], self.ids[dropped])
        self.born[kept] = min(self.born[kept], self.born[dropped])
        self.identities[kept] = self.identities[kept] or self.identities[dropped]
        for column in (
            self.log_odds,
            self.sightings,
            self.seen,
            self.seen_directly,
            self.seen_hidden,
            self.spans,
            self.transmits,
        ):
            column[kept] = np.maximum(column[kept], column[dropped])
        self.ids[dropped], self.log_odds[dropped] = 0, -np.inf

    @property
    def places(self) -> Complex:
        return to_complex(self.means[:, POSITION])

    @property
    def velocities(self) -> Complex:
        return to_complex(self.means[:, VELOCITY])

    @property
    def last_seen(self) -> Real:
        return np.asarray(np.maximum(self.seen_directly, self.seen_hidden))

    @property
    def hidden(self) -> Mask:
        return np.asarray(self.seen_hidden > self.seen_directly + _IN_VIEW)

    @property
    def has_travelled(self) -> Mask:
        return np.asarray(np.abs(self.places - self.origins) > _STRIDE)

    @property
    def maturity(self) -> Real:
        """From 0 to 1. A few false observations can line up by chance, so a young track is soon given up."""
        return np.where(self.transmits, 1.0, np.clip(self.sightings, 1, _MATURE) / _MATURE)

    @property
    def kinds(self) -> Integer:
        """From its size where that was measured, and otherwise from how fast it has gone."""
        kinds = (self.top_speed > 0.3) * PEDESTRIAN
        kinds[self.top_speed > _RUNNING] = CYCLIST
        long = np.maximum(self.spans, self.sizes[:, 0]) > _LONGEST_CYCLIST
        kinds[long | (self.top_speed > _PEDALLING) | self.transmits] = CAR
        return np.asarray(kinds)

    @property
    def extents(self) -> Real:
        """Length and width (track, 2): as measured, or else usual for its kind."""
        return np.where(
            (self.size_variance < _MEASURED)[:, None], self.sizes, _USUAL_SIZES[self.kinds]
        )


_COLUMNS = tuple(column.name for column in fields(Roster))
