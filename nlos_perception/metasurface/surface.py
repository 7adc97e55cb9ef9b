"""The thickness of every cell of a panel."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real, direction
from nlos_perception.metasurface.site import Panel, Patch, Site


@dataclass(frozen=True, eq=False)
class Surface:
    """One panel in the site's frame. The cells' tops are at x = 0, the tape at -cell_height."""

    y: Real  # (column,) m, cell centres
    z: Real  # (row,) m
    thickness: Real  # (column, row) m of dielectric
    cell_height: float  # m

    @property
    def cell_size(self) -> tuple[float, float]:
        return float(self.y[1] - self.y[0]), float(self.z[1] - self.z[0])


def shape_panel(site: Site, panel: Panel) -> Surface:
    """Give each cell the thickness that puts its reflection in phase at its beam's focus."""
    thicknesses, lags = site.material.phase_table(site.frequency, site.incidence)
    y, z = cell_centres(site, panel)
    # A place that no beam needs sends the wave 30 degrees upwards. Left flat, it would light a wrong bit.
    per_row = min(np.pi * (z[1] - z[0]) / site.wavelength, np.pi)
    lag = np.tile(per_row * np.arange(len(z)), (len(y), 1))
    for patch in panel.patches:
        columns, rows = patch_cells(site, patch)
        lag[columns, rows] = -wanted_phase(site, patch, y[columns, None], z[rows])
    thickness = np.interp(lag % (2 * np.pi), lags, thicknesses)
    return Surface(y, z, thickness, float(thicknesses[-1]))


def wanted_phase(site: Site, patch: Patch, y: Real, z: Real) -> Real:
    """The phase lead that cancels the path from the radar, by the cell, to the beam's focus."""
    focus = site.focus_range * direction(np.radians(site.beam_angles_deg[patch.beam]))
    path = level_path(site, y, focus) + z**2 / (2 * site.vertical_focus)
    return np.asarray(2 * np.pi / site.wavelength * path + patch.phase)


def level_path(site: Site, y: Real, target: Real) -> Real:
    """m from the radar's design position, by the points ``y`` of the face, to ``target``."""
    radar_x, radar_y = site.radar_position
    return np.asarray(np.hypot(radar_x, radar_y - y) + np.hypot(target[0], target[1] - y))


def cell_centres(site: Site, panel: Panel) -> tuple[Real, Real]:
    across, up = (
        (np.arange(patches * cells) - (patches * cells - 1) / 2) * size / cells
        for patches, cells, size in zip(panel.grid, _cells(site), site.patch_size, strict=True)
    )
    return panel.y + across, up


def patch_cells(site: Site, patch: Patch) -> tuple[slice, slice]:
    """The columns and rows of the panel's cells that belong to a patch."""
    across, up = _cells(site)
    return (
        slice(patch.column * across, (patch.column + 1) * across),
        slice(patch.row * up, (patch.row + 1) * up),
    )


def _cells(site: Site) -> tuple[int, int]:
    across, up = np.maximum(np.rint(np.divide(site.patch_size, site.material.cell_size)), 2)
    return int(across), int(up)
