"""The thickness of every cell of a panel, which gives each cell the phase that focuses its beam."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real, direction
from nlos_perception.metasurface.site import Panel, Patch, Site


@dataclass(frozen=True, eq=False)
class ThicknessMap:
    """One panel in the site's frame. The cells' tops are at x = 0, the tape at -cell_height."""

    y: Real  # (column,) m, cell centres
    z: Real  # (row,) m
    thickness: Real  # (column, row) m of dielectric
    cell_height: float  # m, of the dielectric and the air above it

    @property
    def cell_size(self) -> tuple[float, float]:
        return float(self.y[1] - self.y[0]), float(self.z[1] - self.z[0])


def shape_panel(site: Site, panel: Panel) -> ThicknessMap:
    """Give each cell the thickness that puts its reflection in phase at its beam's focus."""
    table_thicknesses, table_lags = site.material.phase_table(site.frequency, site.incidence)
    y, z = cell_centres(site, panel)
    # An area without a patch sends the wave 30 degrees upwards. Left flat, it would set a wrong bit.
    lag_per_row = min(np.pi * (z[1] - z[0]) / site.wavelength, np.pi)
    lags = np.tile(lag_per_row * np.arange(len(z)), (len(y), 1))
    for patch in panel.patches:
        columns, rows = patch_cells(site, patch)
        lags[columns, rows] = -focusing_phase(site, patch, y[columns, None], z[rows])
    thickness = np.interp(lags % (2 * np.pi), table_lags, table_thicknesses)
    return ThicknessMap(y, z, thickness, float(table_thicknesses[-1]))


def focusing_phase(site: Site, patch: Patch, y: Real, z: Real) -> Real:
    """The phase lead (rad) that cancels the path from the radar, by a cell, to the beam's focus."""
    focus = site.focus_range * direction(np.radians(site.beam_angles_deg[patch.beam]))
    path_lengths = horizontal_path_length(site, y, focus) + z**2 / (2 * site.vertical_focus)
    return np.asarray(2 * np.pi / site.wavelength * path_lengths + patch.phase)


def horizontal_path_length(site: Site, y: Real, target: Real) -> Real:
    """m from the radar's design position, by the points ``y`` of the face, to ``target``."""
    radar_x, radar_y = site.radar_position
    return np.asarray(np.hypot(radar_x, radar_y - y) + np.hypot(target[0], target[1] - y))


def cell_centres(site: Site, panel: Panel) -> tuple[Real, Real]:
    """The y of each column of cells and the z of each row, in m in the site's frame."""
    patch_columns, patch_rows = panel.grid
    cells_across, cells_up = _cells_per_patch(site)
    patch_width, patch_height = site.patch_size
    y = _centred_indices(patch_columns * cells_across) * patch_width / cells_across
    z = _centred_indices(patch_rows * cells_up) * patch_height / cells_up
    return panel.y + y, z


def patch_cells(site: Site, patch: Patch) -> tuple[slice, slice]:
    """The columns and rows of the panel's cells that belong to a patch."""
    across, up = _cells_per_patch(site)
    return (
        slice(patch.column * across, (patch.column + 1) * across),
        slice(patch.row * up, (patch.row + 1) * up),
    )


def _cells_per_patch(site: Site) -> tuple[int, int]:
    across, up = np.maximum(np.rint(np.divide(site.patch_size, site.material.cell_size)), 2)
    return int(across), int(up)


def _centred_indices(count: int) -> Real:
    return np.asarray(np.arange(count) - (count - 1) / 2)
