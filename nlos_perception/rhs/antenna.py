"""A line of elements that a guided wave feeds in turn, each radiating a chosen share of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, phasor
from nlos_perception.core.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class Antenna(Parameters):
    """The transmitting line and its receiving twin. Both lie along y and face x."""

    elements: int = parameter(60, help="In each line", low=4, high=256)
    spacing: float = parameter(0.25, help="Between elements", unit="wavelengths", low=0.05, high=1)
    frequency: float = parameter(
        24.125e9, help="The middle of the band", unit="Hz", low=1e9, high=3e11
    )
    guide_index: float = parameter(
        1.1, help="The guided wave's wavenumber over that of free space", low=0, high=4
    )
    opposite_feeds: bool = parameter(
        False,
        help="Feed the receiving line from +y, which a dense guide needs; otherwise both from -y",
    )

    @property
    def wavenumber(self) -> float:
        return 2 * np.pi * self.frequency / LIGHT_SPEED

    @property
    def positions(self) -> Real:
        """y (element,) in m."""
        steps = np.arange(self.elements) - (self.elements - 1) / 2
        return np.asarray(steps * self.spacing * LIGHT_SPEED / self.frequency)

    @property
    def guide_paths(self) -> Real:
        """The free-space length (line, element) in m that delays as much as the guide does."""
        from_first = self.guide_index * (self.positions - self.positions[0])
        return np.array([from_first, from_first[::-1] if self.opposite_feeds else from_first])

    @property
    def beamwidth(self) -> float:
        """From the peak to the first null, in the sine of the angle."""
        return 1 / (self.elements * self.spacing)

    def steering(self, sines: ArrayLike, wavenumbers: ArrayLike | None = None) -> Complex:
        """The field (line, element, n) of each element, for n directions or n wavenumbers.

        The guide makes the beam turn with frequency (squint), and adds a delay.
        """
        sines = np.atleast_1d(sines)
        paths = self.guide_paths[..., None] - self.positions[:, None] * sines
        element = np.maximum(1 - sines**2, 0) ** 0.25  # The square root of the cosine.
        phases = -paths * (self.wavenumber if wavenumbers is None else np.asarray(wavenumbers))
        return np.asarray(phasor(phases) * element.astype(np.float32))
