"""What the panels do to a wave, tabulated once for each site and kept on disk.

Seen from a panel's centre, a radar and a target matter only through their *deflection*, the sum of
the sines of their angles, and the *curvature* of the two wavefronts across the panel. For each
pair of those, the table holds how the echo is spread over the panel's columns, averaged over what
nobody knows: the target's width and height, and the panel's own yaw.
"""

import hashlib
import logging
import os
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, phasor, power
from nlos_perception.core.errors import InputError
from nlos_perception.io.files import atomic_write
from nlos_perception.metasurface.site import Panel, Site
from nlos_perception.metasurface.surface import shape_panel

log = logging.getLogger(__name__)

MODES = 2  # Kept for each panel; a third would hold under a hundredth of its energy.
MARGIN = 2.5  # beams. Past the outer ones, a strong target still comes through sidelobes.
TARGET_SPREAD = 0.04  # m RMS across the beam
PANEL_YAW = np.radians(0.25)  # RMS, of one panel against the others
_TABLE_VERSION = 2  # Raise it whenever the table would come out differently.
_STEPS_PER_BEAM = 24
_TILT_WEIGHTS = (0.04, 0.92, 0.04)  # A target below, on and above the axis of a beam.


@dataclass(frozen=True, eq=False)
class Response:
    """Tables are (panel, curvature, deflection, mode), in the sign convention of TI's samples."""

    curvatures: Real  # 1/m, evenly spaced
    deflections: Real  # evenly spaced
    columns: Real  # (panel, column) m, the y of each
    shapes: Complex  # (..., column): the field of unit amplitude in the mode
    powers: Real  # the mean of |one-way gain|^2, 1 for a perfect patch
    squared_powers: Real  # the mean of |one-way gain|^4

    def at(self, curvatures: Real, deflections: Real) -> tuple[Complex, Real, Real]:
        """The nearest entries for (..., panel) values."""
        entry = (
            np.arange(len(self.columns)),
            _nearest(self.curvatures, curvatures),
            _nearest(self.deflections, deflections),
        )
        return self.shapes[entry], self.powers[entry], self.squared_powers[entry]


def cached_response(site: Site, folder: str | Path = "") -> Response:
    """The site's table from ``folder``; a missing, stale or damaged file is made again."""
    described = {**site.to_mapping(), "name": _TABLE_VERSION, "placement": None}
    key = hashlib.sha256(repr(described).encode()).hexdigest()
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nlos_perception"
    path = Path(folder or home) / f"response-{key[:20]}.npz"
    try:
        with path.open("rb") as file, np.load(file) as stored:  # The zip's checksums catch damage.
            if stored["key"] == key:
                return Response(**{name: stored[name] for name in Response.__annotations__})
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


def tabulate(site: Site) -> Response:
    step = site.beam_step / _STEPS_PER_BEAM
    # The outer panels see radar and target at other angles than the middle of the site does.
    most_curved = 1 / site.sensing_region.ranges[0] + 1.25 / site.hidden_region.ranges[0]
    reach = (MARGIN + 0.5) * site.beam_step + np.abs(site.centres).max() * most_curved
    deflections = np.arange(site.deflections[0] - reach, site.deflections[-1] + reach, step)
    # One step of curvature turns a panel's outermost patch by a twelfth of a beam.
    steps = np.ceil(most_curved * site.widths.max() / 2 / (2 * step))
    curvatures = np.linspace(0, most_curved, int(np.clip(steps, 8, 96)))
    # To a radar 10 cm across, a column this narrow is a point.
    width = 2 * site.wavelength * site.sensing_region.ranges[0] / np.cos(site.incidence)
    count = int(np.clip(np.ceil(site.widths.max() / width), 4, 24))
    tables = [_tabulate_panel(site, panel, count, curvatures, deflections) for panel in site.panels]
    return Response(
        curvatures, deflections, *(np.stack(parts) for parts in zip(*tables, strict=True))
    )


def deflection_spread(site: Site) -> float:
    """The RMS deflection by which a target's width and a panel's yaw blur a beam."""
    outward = np.cos(np.radians(site.beam_angles_deg)).mean()
    by_yaw = PANEL_YAW * (np.cos(site.incidence) + outward)
    return float(np.hypot(by_yaw, outward * TARGET_SPREAD / min(site.focus_range, 30)))


def _tabulate_panel(
    site: Site, panel: Panel, count: int, curvatures: Real, deflections: Real
) -> tuple[Real, Complex, Real, Real]:
    surface, wavenumber = shape_panel(site, panel), 2 * np.pi / site.wavelength
    cells = site.material.reflection(
        surface.thickness, surface.cell_height, site.frequency, site.incidence
    ).astype(np.complex64) * np.float32(np.prod(surface.cell_size) / np.prod(site.patch_size))
    y, z = surface.y - panel.y, surface.z
    membership = np.arange(len(y)) * count // len(y) == np.arange(count)[:, None]

    nodes, node_weights = np.polynomial.hermite_e.hermegauss(7)
    blurred = deflections[:, None] + deflection_spread(site) * nodes
    # A target above or below the beam's axis puts the rows of patches out of phase.
    tilts = np.array([-1, 0, 1]) * site.wavelength / (4 * site.patch_size[1])
    weights = np.outer(node_weights / node_weights.sum(), _TILT_WEIGHTS).ravel()
    outward = np.cos(np.radians(site.beam_angles_deg)).mean()
    foreshortening = (np.cos(site.incidence) ** 2 + outward**2) / 2
    steering = phasor(wavenumber * blurred.reshape(-1, 1) * y)

    shapes, powers, squared_powers = [], [], []
    for curvature in curvatures:
        upright = tilts * z[:, None] - curvature / foreshortening * z[:, None] ** 2 / 2
        strips = (
            cells
            @ phasor(wavenumber * upright)
            * phasor(-wavenumber * curvature * y**2 / 2)[:, None]
        )
        by_column = (strips[:, :, None] * membership.T[:, None]).reshape(len(y), -1)
        fields = (steering @ by_column).reshape(len(deflections), len(weights), count).conj()
        shape, gains = _modes(fields, weights)
        shapes.append(shape)
        powers.append(weights @ gains)
        squared_powers.append(weights @ gains**2)
    columns = membership @ surface.y / membership.sum(axis=1)
    return columns, np.array(shapes, np.complex64), np.array(powers), np.array(squared_powers)


def _modes(fields: Complex, weights: Real) -> tuple[Complex, Real]:
    """The main shapes (deflection, mode, column) of fields (deflection, draw, column), and the
    power (deflection, draw, mode) of each draw in each.

    A radar hardly resolves a panel, so the shapes are ranked by what it would see of them.
    """
    count = fields.shape[-1]
    looks = np.linspace(-0.2, 0.2, 5) * np.pi  # Phase per column, across the radar's aperture.
    view = np.exp(1j * np.outer(np.arange(count) - (count - 1) / 2, looks)) / np.sqrt(len(looks))
    seen = fields @ view
    covariance = np.swapaxes(seen * weights[:, None], 1, 2) @ seen.conj()
    axes = np.linalg.eigh(covariance)[1][..., : -MODES - 1 : -1]
    amplitudes = seen @ axes.conj()
    gains = power(amplitudes)
    # The columns' field that goes with unit amplitude in each mode.
    shapes = np.swapaxes(amplitudes.conj() * weights[:, None], 1, 2) @ fields
    return shapes / np.maximum(weights @ gains, 1e-20)[..., None], gains


def _nearest(grid: Real, values: Real) -> Integer:
    index = np.rint((values - grid[0]) / (grid[1] - grid[0])).astype(int)
    return np.asarray(np.clip(index, 0, len(grid) - 1))
