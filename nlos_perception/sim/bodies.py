"""Road users as clouds of scatterers. Sizes and cross-sections are assumed, typical values."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.pose import Pose


@dataclass(frozen=True)
class Body:
    length: float  # m
    width: float
    height: float
    rcs_dbsm: float  # The mean, of all its scatterers together.
    scatterers: int
    swing: float = 0.0  # By what share of its speed its lowest parts run ahead and fall behind.

    def scatter(
        self, pose: Pose, velocity: Real, rng: np.random.Generator
    ) -> tuple[Real, Real, Complex]:
        """Positions, velocities and amplitudes (m) for one frame. They fade from frame to frame."""
        count = self.scatterers
        if count == 1:
            phase = np.exp(2j * np.pi * rng.random(1))
            return (
                pose.apply([[0, 0, self.height]]),
                velocity[None],
                10 ** (self.rcs_dbsm / 20) * phase,
            )
        heights = (np.arange(count) + rng.random(count)) / count
        level = rng.uniform(-0.5, 0.5, (count, 2)) * [self.length, self.width]
        positions = pose.apply(np.column_stack([level, heights * self.height]))
        limbs = self.swing * np.maximum(1 - 2 * heights, 0.1) * rng.uniform(-1, 1, count)
        amplitudes = rayleigh(count, rng) * np.sqrt(10 ** (self.rcs_dbsm / 10) / count)
        return positions, velocity * (1 + limbs[:, None]), amplitudes


BODIES = {
    "pedestrian": Body(0.3, 0.45, 1.75, -5.0, 24, swing=1.0),
    "child": Body(0.25, 0.3, 1.15, -9.0, 16, swing=1.0),
    "cyclist": Body(1.7, 0.5, 1.5, 0.0, 24, swing=0.3),
    "car": Body(4.4, 1.8, 1.4, 10.0, 32),
    "truck": Body(12.0, 2.5, 3.5, 20.0, 32),
    "reflector": Body(0.1, 0.1, 0.6, 0.0, 1),
}


def rayleigh(shape: int | tuple[int, ...], rng: np.random.Generator) -> Complex:
    """Circular Gaussian values of unit mean power."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))
