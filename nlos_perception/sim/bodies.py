"""Road users as clouds of scatterers. Sizes and cross-sections are assumed, typical values."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.pose import Pose


@dataclass(frozen=True)
class Body:
    """The size and the radar cross-section (RCS) of one kind of road user."""

    length: float  # m
    width: float  # m
    height: float  # m
    rcs_dbsm: float  # The mean RCS of all its scatterers together.
    scatterers: int
    # Micro-Doppler: the largest fraction by which a leg's or a wheel's speed differs from the body's.
    limb_swing: float = 0.0

    @property
    def is_vehicle(self) -> bool:
        """Whether it is wide enough to block a wave, as a car or a truck is."""
        return self.width > 1

    def scatter(
        self, pose: Pose, velocity: Real, rng: np.random.Generator
    ) -> tuple[Real, Real, Complex]:
        """Draw one frame's positions (scatterer, 3), velocities (scatterer, 3) and amplitudes.

        An amplitude is the square root of an RCS, in metres. Amplitudes are Rayleigh-distributed and
        independent from frame to frame, except that a single scatterer varies only in phase.
        """
        count = self.scatterers
        if count == 1:
            phase = np.exp(2j * np.pi * rng.random(1))
            amplitude = 10 ** (self.rcs_dbsm / 20) * phase
            return pose.apply([[0, 0, self.height]]), velocity[None], amplitude
        relative_heights = (np.arange(count) + rng.random(count)) / count
        horizontal = rng.uniform(-0.5, 0.5, (count, 2)) * [self.length, self.width]
        positions = pose.apply(np.column_stack([horizontal, relative_heights * self.height]))
        # The swing is largest at the ground, and a tenth of that in the upper half.
        max_swing = self.limb_swing * np.maximum(1 - 2 * relative_heights, 0.1)
        swing = max_swing * rng.uniform(-1, 1, count)
        amplitudes = complex_gaussian(count, rng) * np.sqrt(10 ** (self.rcs_dbsm / 10) / count)
        return positions, velocity * (1 + swing[:, None]), amplitudes


BODIES = {
    "pedestrian": Body(0.3, 0.45, 1.75, rcs_dbsm=-5.0, scatterers=24, limb_swing=1.0),
    "child": Body(0.25, 0.3, 1.15, rcs_dbsm=-9.0, scatterers=16, limb_swing=1.0),
    "cyclist": Body(1.7, 0.5, 1.5, rcs_dbsm=0.0, scatterers=24, limb_swing=0.3),
    "car": Body(4.4, 1.8, 1.4, rcs_dbsm=10.0, scatterers=32),
    "truck": Body(12.0, 2.5, 3.5, rcs_dbsm=20.0, scatterers=32),
    "reflector": Body(0.1, 0.1, 0.6, rcs_dbsm=0.0, scatterers=1),
}


def complex_gaussian(shape: int | tuple[int, ...], rng: np.random.Generator) -> Complex:
    """Circular Gaussian values of unit mean power."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))
