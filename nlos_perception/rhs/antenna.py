"""A series-fed linear array, in which each element radiates a chosen share of a guided wave."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, phasor
from nlos_perception.core.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class Antenna(Parameters):
    """Two equal lines of elements: line 0 transmits and line 1 receives. They lie along y and face x."""

    elements: int = parameter(60, help="The number of elements in each line.", low=4, high=256)
    spacing: float = parameter(
        0.25,
        help="The distance between neighbouring elements.",
        unit="wavelengths",
        low=0.05,
        high=1,
    )
    frequency: float = parameter(
        24.125e9, help="The centre frequency of the band.", unit="Hz", low=1e9, high=3e11
    )
    guide_index: float = parameter(
        1.1, help="The ratio of the guided wave's wavenumber to that of free space.", low=0, high=4
    )
    opposite_feeds: bool = parameter(
        False,
        help="Whether to feed the receiving line from its +y end, as a high guide index requires. "
        "Otherwise both lines are fed from their -y ends.",
    )

    @property
    def wavenumber(self) -> float:
        return 2 * np.pi * self.frequency / LIGHT_SPEED

    @property
    def positions(self) -> Real:
        """The y coordinates (element,) in m."""
        steps = np.arange(self.elements) - (self.elements - 1) / 2
        return np.asarray(steps * self.spacing * LIGHT_SPEED / self.frequency)

    @property
    def guide_paths(self) -> Real:
        """The free-space length (line, element) in m that delays as much as the guide does."""
        transmit = self.guide_index * (self.positions - self.positions[0])
        receive = transmit[::-1] if self.opposite_feeds else transmit
        return np.array([transmit, receive])

    @property
    def beamwidth(self) -> float:
        """The distance from the beam's peak to its first null, in the sine of the azimuth."""
        return 1 / (self.elements * self.spacing)

    def steering(self, sines: ArrayLike, wavenumbers: ArrayLike | None = None) -> Complex:
        """The steering vectors (line, element, n), for n sines of azimuth or n wavenumbers (rad/m).

        For an element at y, with the guide path g and the wavenumber k:

            a = sqrt(cos(azimuth)) exp(-j k (g - y sin(azimuth))).

        The guide makes the beam turn with frequency (squint), and adds a delay.
        """
        sines = np.atleast_1d(sines)
        wavenumbers = self.wavenumber if wavenumbers is None else np.asarray(wavenumbers)
        paths = self.guide_paths[..., None] - self.positions[:, None] * sines
        element_pattern = np.maximum(1 - sines**2, 0) ** 0.25
        return np.asarray(phasor(-paths * wavenumbers) * element_pattern.astype(np.float32))
