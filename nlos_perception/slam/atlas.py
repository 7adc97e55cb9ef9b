"""Every particle's landmarks, kept so that resampling copies none of them."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The first two axes are (landmark, particle)."""

    points: Complex  # m
    covariances: Real  # (..., 2, 2)
    support: Integer  # Sightings less misses; 0 if this particle has no such landmark.


class Atlas:
    """A row holds one landmark, as the particles had it when it was last written.

    Resampling only notes who descends from whom; a row catches up when it is next read. So a step
    costs the same however long the drive has been.
    """

    def __init__(self, particles: int, limit: int) -> None:
        # Filled, so that the memory is taken now and cannot run out during a drive.
        self._points = np.full((limit, particles), 0, np.complex64)  # From the row's place.
        self._covariances = np.full((limit, particles, 2, 2), 0, np.float32)
        self._support = np.full((limit, particles), 0, np.int8)
        self._places = np.zeros(limit, complex)
        self._births = np.zeros(limit)  # m driven
        self._generations = np.zeros(limit, int)
        # (generation, particle of today)
        self._ancestors = np.arange(particles, dtype=np.int16)[None]
        self._born = 0

    def __len__(self) -> int:
        return min(self._born, len(self._places))

    def near(self, centre: complex, radius: float) -> Integer:
        return np.flatnonzero(np.abs(self._places[: len(self)] - centre) < radius)

    def read(self, rows: Integer, particles: Integer | slice = slice(None)) -> Landmarks:
        at = (rows[:, None], self._ancestors[:, particles][self._generations[rows]])
        return Landmarks(
            self._places[rows, None] + self._points[at],
            self._covariances[at].astype(float),
            self._support[at],
        )

    def write(self, rows: Integer, landmarks: Landmarks) -> None:
        self._points[rows] = landmarks.points - self._places[rows, None]
        self._covariances[rows], self._support[rows] = landmarks.covariances, landmarks.support
        self._generations[rows] = len(self._ancestors) - 1

    def births(self, rows: Integer) -> Real:
        return self._births[rows]

    def add(self, landmarks: Landmarks, driven: float) -> None:
        """When the atlas is full, the oldest rows make way."""
        rows = (self._born + np.arange(len(landmarks.points))) % len(self._places)
        if self._born <= len(self._places) < self._born + len(rows):
            log.warning("the map has reached max_landmarks; its oldest are now being forgotten")
        self._born += len(rows)
        self._places[rows], self._births[rows] = landmarks.points.mean(axis=1), driven
        self.write(rows, landmarks)

    def resample(self, parents: Integer) -> None:
        oldest = self._generations[: len(self)].min(initial=len(self._ancestors) - 1)
        self._generations[: len(self)] -= oldest
        today = np.arange(len(parents), dtype=np.int16)
        self._ancestors = np.vstack([self._ancestors[oldest:, parents], today])
