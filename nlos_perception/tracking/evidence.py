"""One frame's observations as arrays, on the axes of the tracker's frame."""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations

_UNSTATED_CONFIDENCE = 0.6
_LEAST_VARIANCE = 0.02**2  # of any quantity: no road user is that well defined
_SCALARS = attrgetter(
    *("confidence", "doppler", "doppler_variance", "doppler_period", "heading"),
    *("heading_variance", "length", "width", "size_variance", "hidden"),
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each array has a row for each observation. What was not measured has infinite variance."""

    source: str
    identities: list[str]
    hidden: Mask
    confidence: Real
    places: Complex
    covariances: Real  # (observation, 2, 2)
    legs: Complex  # 0 if none was measured
    doppler: Real
    doppler_variance: Real
    doppler_period: Real
    headings: Complex  # Unit vectors; 0 if none was measured.
    heading_variance: Real
    sizes: Real  # (observation, 2) length and width
    size_variance: Real

    @classmethod
    def of(cls, found: Observations, pose: Pose) -> "Evidence":
        """``pose`` is that of the observations' frame."""
        items = found.items
        scalars = np.array([_SCALARS(item) for item in items], float).reshape(-1, 10)
        scalars[~(np.abs(scalars) < 1e6)] = np.nan
        confidence, doppler, doppler_variance, period, heading, heading_variance = scalars.T[:6]
        sizes, size_variance, hidden = scalars[:, 6:8], scalars[:, 8], scalars[:, 9]
        vectors = np.array([(item.position, item.leg) for item in items], float).reshape(-1, 2, 3)
        vectors[~(np.abs(vectors[:, 1]) < 1.01).all(axis=1), 1] = 0
        places, legs = to_complex(pose.rotate(vectors)).T
        covariances = np.array([item.covariance for item in items], float).reshape(-1, 3, 3)
        covariances = pose.rotation[:2] @ covariances @ pose.rotation[:2].T
        has_heading = (heading_variance >= 0) & np.isfinite(heading)
        has_doppler = (doppler_variance >= 0) & (np.abs(doppler) < 200) & (legs != 0)
        has_size = (size_variance >= 0) & ((sizes >= 0) & (sizes < 50)).all(axis=1)
        return cls(
            found.source,
            [item.identity for item in items],
            hidden > 0,
            np.where(confidence >= 0, np.minimum(confidence, 0.999), _UNSTATED_CONFIDENCE),
            places + to_complex(pose.translation),
            (covariances + covariances.swapaxes(1, 2)) / 2 + _LEAST_VARIANCE * np.eye(2),
            legs,
            np.where(has_doppler, doppler, 0),
            np.where(has_doppler, doppler_variance + _LEAST_VARIANCE, np.inf),
            np.where(period > 0.1, period, 0),
            np.exp(1j * (np.where(has_heading, heading, 0) + pose.yaw)) * has_heading,
            np.where(has_heading, heading_variance + _LEAST_VARIANCE, np.inf),
            np.where(has_size[:, None], sizes, 0),
            np.where(has_size, size_variance + _LEAST_VARIANCE, np.inf),
        )

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def partial(self) -> Mask:
        """An echo comes from some part of a body; what gives a name or a heading saw all of it."""
        return np.asarray((self.headings == 0) & ~np.array(self.identities, object).astype(bool))

    @cached_property
    def of_road_user(self) -> Mask:
        """Whether it cannot be of a fixed thing: it moves, was found round a corner, or transmits."""
        moves = self.doppler**2 > np.maximum(9 * self.doppler_variance, 0.3**2)
        return np.asarray(moves | self.hidden | ~self.partial)
