"""What the panels do to a wave, tabulated once for each site and kept on disk.

Seen from a panel's centre, a radar and a target matter only through their *deflection*, the sum of
the sines of their angles, and the *curvature* of the two wavefronts across the panel. For each
pair of those, the table holds how the field is distributed over a few columns of the panel. That
distribution varies with the target's width and height and with the panel's yaw, which are unknown.
So the table keeps its principal components, the *modes*, and the mean power of each.
"""

import hashlib
import logging
import os
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, phasor, power
from nlos_perception.core.errors import InputError
from nlos_perception.io.files import atomic_write
from nlos_perception.metasurface.site import Panel, Site
from nlos_perception.metasurface.surface import shape_panel

log = logging.getLogger(__name__)

MODES = 2  # Kept for each panel. A third would hold under a hundredth of its energy.
MARGIN_BEAMS = 2.5  # This far past the outer beams, a strong target still comes through sidelobes.
_TARGET_WIDTH_STD = 0.04  # m across the beam
_PANEL_YAW_STD = np.radians(0.25)  # Of one panel against the others.
_TABLE_VERSION = 2  # Raise it whenever the table would come out differently.
_STEPS_PER_BEAM = 24
_ELEVATION_WEIGHTS = (0.04, 0.92, 0.04)  # For a target below, on and above the axis of a beam.


class PanelModes(NamedTuple):
    """Entries of a `ResponseTable`, with the axes (target, panel, mode)."""

    shapes: Complex  # With a last axis for the column.
    powers: Real
    squared_powers: Real


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """The modes, with the axes (panel, curvature, deflection, mode).

    Phases have the sign convention of TI's samples. The fields' names are the cache file's keys.
    """

    curvatures: Real  # 1/m, evenly spaced
    deflections: Real  # evenly spaced
    columns: Real  # (panel, column) m, the y of each
    shapes: Complex  # (..., column): the field for unit amplitude in the mode
    powers: Real  # the mean of |one-way gain|^2, 1 for a perfect patch
    squared_powers: Real  # the mean of |one-way gain|^4

    def look_up(self, curvatures: Real, deflections: Real) -> PanelModes:
        """The nearest entries to these values, which are (target, panel)."""
        entry = (
            np.arange(len(self.columns)),
            _nearest_index(self.curvatures, curvatures),
            _nearest_index(self.deflections, deflections),
        )
        return PanelModes(self.shapes[entry], self.powers[entry], self.squared_powers[entry])


def cached_response(site: Site, folder: str | Path = "") -> ResponseTable:
    """The site's table from ``folder``. A missing, stale or damaged file is made again."""
    # The table depends on its version, and not on the site's name or placement.
    description = {**site.to_mapping(), "name": _TABLE_VERSION, "placement": None}
    key = hashlib.sha256(repr(description).encode()).hexdigest()
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = Path(folder or user_cache / "nlos_perception") / f"response-{key[:20]}.npz"
    try:
        with path.open("rb") as file, np.load(file) as stored:  # The zip's checksums catch damage.
            if stored["key"] == key:
                return ResponseTable(
                    **{name: stored[name] for name in ResponseTable.__annotations__}
                )
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
        log.warning("the cache %s is damaged; making it again", path)
    response = tabulate(site)
    try:
        with atomic_write(path) as scratch:
            np.savez(scratch, version=_TABLE_VERSION, key=key, **asdict(response))
    except (InputError, OSError) as error:
        log.warning("the site's table is not cached: %s", error)
    return response


def tabulate(site: Site) -> ResponseTable:
    """The table for every radar in the sensing region and every target in the hidden region."""
    step = site.beam_step / _STEPS_PER_BEAM
    nearest_radar = site.sensing_region.ranges[0]
    max_curvature = 1 / nearest_radar + 1.25 / site.hidden_region.ranges[0]
    # The outer panels see radar and target at other angles than the middle of the site does.
    margin = (MARGIN_BEAMS + 0.5) * site.beam_step + np.abs(site.centres).max() * max_curvature
    deflections = np.arange(site.deflections[0] - margin, site.deflections[-1] + margin, step)
    # One step of curvature turns a panel's outermost patch by a twelfth of a beam.
    curvature_count = np.ceil(max_curvature * site.widths.max() / 2 / (2 * step))
    curvatures = np.linspace(0, max_curvature, int(np.clip(curvature_count, 8, 96)))
    # To a radar 10 cm across, a column this narrow is a point.
    column_width = 2 * site.wavelength * nearest_radar / np.cos(site.incidence)
    column_count = int(np.clip(np.ceil(site.widths.max() / column_width), 4, 24))

    tables = [
        _tabulate_panel(site, panel, column_count, curvatures, deflections) for panel in site.panels
    ]
    columns, shapes, powers, squared_powers = map(np.stack, zip(*tables, strict=True))
    return ResponseTable(curvatures, deflections, columns, shapes, powers, squared_powers)


def deflection_spread(site: Site) -> float:
    """The standard deviation of the deflection that a target's width and a panel's yaw cause."""
    beam_cosine = _mean_beam_cosine(site)
    from_yaw = _PANEL_YAW_STD * (np.cos(site.incidence) + beam_cosine)
    from_width = beam_cosine * _TARGET_WIDTH_STD / min(site.focus_range, 30)
    return float(np.hypot(from_yaw, from_width))


def _mean_beam_cosine(site: Site) -> float:
    return float(np.cos(np.radians(site.beam_angles_deg)).mean())


def _tabulate_panel(
    site: Site, panel: Panel, column_count: int, curvatures: Real, deflections: Real
) -> tuple[Real, Complex, Real, Real]:
    """One panel's columns, shapes, powers and squared powers, in the Fresnel approximation."""
    thickness_map = shape_panel(site, panel)
    wavenumber = 2 * np.pi / site.wavelength
    reflection = site.material.reflection(
        thickness_map.thickness, thickness_map.cell_height, site.frequency, site.incidence
    )
    cell_share = np.prod(thickness_map.cell_size) / np.prod(site.patch_size)
    cells = reflection.astype(np.complex64) * np.float32(cell_share)
    y, z = thickness_map.y - panel.y, thickness_map.z
    column_of_cell = np.arange(len(y)) * column_count // len(y)
    in_column = column_of_cell == np.arange(column_count)[:, None]  # (column, y)

    # The unknowns are averaged by quadrature: Gauss-Hermite nodes in deflection, by three elevations.
    # A target above or below the beam's axis puts the rows of patches out of phase.
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(7)
    node_deflections = deflections[:, None] + deflection_spread(site) * nodes
    elevations = np.array([-1, 0, 1]) * site.wavelength / (4 * site.patch_size[1])
    weights = np.outer(node_weights / node_weights.sum(), _ELEVATION_WEIGHTS).ravel()
    steering = phasor(wavenumber * node_deflections.reshape(-1, 1) * y)
    # An oblique wave's curvature is foreshortened along y, but not along z.
    foreshortening = (np.cos(site.incidence) ** 2 + _mean_beam_cosine(site) ** 2) / 2

    shapes, powers, squared_powers = [], [], []
    for curvature in curvatures:
        vertical_paths = elevations * z[:, None] - curvature / foreshortening * z[:, None] ** 2 / 2
        horizontal_phasors = phasor(-wavenumber * curvature * y**2 / 2)
        strips = (cells @ phasor(wavenumber * vertical_paths)) * horizontal_phasors[:, None]
        by_column = (strips[:, :, None] * in_column.T[:, None]).reshape(len(y), -1)
        fields = (steering @ by_column).reshape(len(deflections), len(weights), column_count).conj()
        mode_shapes, node_powers = _principal_modes(fields, weights)
        shapes.append(mode_shapes)
        powers.append(weights @ node_powers)
        squared_powers.append(weights @ node_powers**2)
    columns = in_column @ thickness_map.y / in_column.sum(axis=1)
    return columns, np.array(shapes, np.complex64), np.array(powers), np.array(squared_powers)


def _principal_modes(fields: Complex, weights: Real) -> tuple[Complex, Real]:
    """The principal components of ``fields`` (deflection, node, column) over weighted nodes.

    Returns their shapes (deflection, mode, column), and each node's power (deflection, node, mode)
    in them. A radar hardly resolves a panel, so the modes are ranked by what it would receive.
    """
    column_count = fields.shape[-1]
    column_offsets = np.arange(column_count) - (column_count - 1) / 2
    phase_steps = np.linspace(-0.2, 0.2, 5) * np.pi  # Per column, at points across the radar.
    to_radar = np.exp(1j * np.outer(column_offsets, phase_steps)) / np.sqrt(len(phase_steps))
    received = fields @ to_radar
    covariance = np.swapaxes(received * weights[:, None], 1, 2) @ received.conj()
    _, eigenvectors = np.linalg.eigh(covariance)
    strongest = np.flip(eigenvectors, axis=-1)[..., :MODES]
    amplitudes = received @ strongest.conj()
    node_powers = power(amplitudes)
    # Regress the columns' field on each mode's amplitude.
    correlations = np.swapaxes(amplitudes.conj() * weights[:, None], 1, 2) @ fields
    return correlations / np.maximum(weights @ node_powers, 1e-20)[..., None], node_powers


def _nearest_index(grid: Real, values: Real) -> Integer:
    index = np.rint((values - grid[0]) / (grid[1] - grid[0])).astype(int)
    return np.asarray(np.clip(index, 0, len(grid) - 1))
