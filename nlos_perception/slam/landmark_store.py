"""Every particle's landmarks, stored so that resampling copies none of them."""

import logging
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Each particle's Gaussian estimate of some landmarks, in the map frame."""

    points: Complex  # (landmark, particle) m
    covariances: Real  # (landmark, particle, 2, 2) m^2
    # (landmark, particle) Hits less misses; 0 if the particle has no such landmark.
    support: Integer


class LandmarkStore:
    """A table with a row for each landmark and a column for each particle.

    Each resampling begins a new generation of particles, and only records their ancestors. A row
    keeps the columns of the generation that last wrote it, and is read through that record. So a
    step costs the same however long the drive has been.
    """

    def __init__(self, particles: int, capacity: int) -> None:
        # Unlike np.zeros, np.full takes the memory now, so that it cannot run out during a drive.
        self._offsets = np.full((capacity, particles), 0, np.complex64)  # From the row's centre.
        self._covariances = np.full((capacity, particles, 2, 2), 0, np.float32)
        self._support = np.full((capacity, particles), 0, np.int8)
        self._centres = np.zeros(capacity, complex)  # The particles' mean at the landmark's birth.
        self._birth_distances = np.zeros(capacity)
        self._generations = np.zeros(capacity, int)
        # (generation, particle): the column of each current particle's ancestor in that generation
        self._ancestors = np.arange(particles, dtype=np.int16)[None]
        self._capacity = capacity
        self._total_added = 0

    def __len__(self) -> int:
        return min(self._total_added, self._capacity)

    def rows_near(self, centre: complex, radius: float) -> Integer:
        return np.flatnonzero(np.abs(self._centres[: len(self)] - centre) < radius)

    def birth_distances(self, rows: Integer) -> Real:
        """How far the vehicle had driven, in m, when each landmark was added."""
        return self._birth_distances[rows]

    def read(self, rows: Integer, particles: Integer | slice = slice(None)) -> Landmarks:
        """A copy of these landmarks, as the current particles have them."""
        ancestors = self._ancestors[:, particles]
        columns = ancestors[self._generations[rows]]
        cells = (rows[:, None], columns)
        return Landmarks(
            points=self._centres[rows, None] + self._offsets[cells],
            covariances=self._covariances[cells].astype(float),
            support=self._support[cells],
        )

    def write(self, rows: Integer, landmarks: Landmarks) -> None:
        self._offsets[rows] = landmarks.points - self._centres[rows, None]
        self._covariances[rows] = landmarks.covariances
        self._support[rows] = landmarks.support
        self._generations[rows] = len(self._ancestors) - 1

    def add(self, landmarks: Landmarks, distance: float) -> None:
        """Add landmarks after ``distance`` metres. In a full store, they replace the oldest."""
        count = len(landmarks.points)
        rows = (self._total_added + np.arange(count)) % self._capacity
        if self._total_added <= self._capacity < self._total_added + count:
            log.warning("the map has reached max_landmarks; its oldest are now being forgotten")
        self._total_added += count
        self._centres[rows] = landmarks.points.mean(axis=1)
        self._birth_distances[rows] = distance
        self.write(rows, landmarks)

    def resample(self, parents: Integer) -> None:
        """Begin a generation with these parents (particle,), and drop those that no row needs."""
        oldest = self._generations[: len(self)].min(initial=len(self._ancestors) - 1)
        self._generations[: len(self)] -= oldest
        newest = np.arange(len(parents), dtype=np.int16)
        self._ancestors = np.vstack([self._ancestors[oldest:, parents], newest])
