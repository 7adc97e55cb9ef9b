"""The unit cell: air, then printed dielectric, then copper tape (the paper's section 4.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real
from nlos_perception.core.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class Material(Parameters):
    """What the panels are printed from, and how finely."""

    permittivity: float = parameter(
        2.6,
        help="The relative permittivity of the dielectric. The default is assumed for PA12 nylon.",
        low=1.2,
        high=15,
    )
    loss_tangent: float = parameter(
        0.01, help="The loss tangent of the dielectric.", low=0, high=0.2
    )
    cell_size: tuple[float, float] = parameter(
        (0.0009, 0.0009), help="The width and height of one cell.", unit="m", low=2e-4, high=0.02
    )
    base: float = parameter(
        0.0006, help="The thickness of the thinnest cell.", unit="m", low=1e-4, high=0.005
    )

    def reflection(
        self, thickness: ArrayLike, cell_height: float, frequency: ArrayLike, incidence: float = 0.0
    ) -> Complex:
        """The reflection coefficient at the top of a cell, for exp(-jkd) propagation.

        This is the paper's equation 1 with the wavenumbers taken along the normal, which extends
        it to oblique incidence with the electric field upright.
        """
        normal_wavenumber = 2 * np.pi * np.asarray(frequency) / LIGHT_SPEED * np.cos(incidence)
        permittivity = self.permittivity * (1 - 1j * self.loss_tangent)
        index = np.sqrt(permittivity - np.sin(incidence) ** 2) / np.cos(incidence)
        off_interface = (1 - index) / (1 + index)
        off_copper = -np.exp(-2j * index * normal_wavenumber * thickness)
        off_slab = (off_interface + off_copper) / (1 + off_interface * off_copper)
        air_delay = np.exp(-2j * normal_wavenumber * np.subtract(cell_height, thickness))
        return np.asarray(off_slab * air_delay)

    def phase_table(self, frequency: float, incidence: float) -> tuple[Real, Real]:
        """Thicknesses (m) from the base up, and the phase lag (rad) of each, over one full turn."""
        thickness = self.base + np.linspace(0, 6 * LIGHT_SPEED / frequency, 20_001)
        phase = np.unwrap(np.angle(self.reflection(thickness, 0.0, frequency, incidence)))
        lag = np.maximum.accumulate(phase[0] - phase)
        end = np.searchsorted(lag, 2 * np.pi) + 1
        return thickness[:end], lag[:end]

    def efficiency(self, frequency: float, incidence: float) -> float:
        """The share of the power that a patch with cells of every phase sends into its beam."""
        thicknesses, lags = self.phase_table(frequency, incidence)
        phases = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        cells = self.reflection(np.interp(phases, lags, thicknesses), 0.0, frequency, incidence)
        return float(abs(np.mean(cells * np.exp(1j * phases))) ** 2)
