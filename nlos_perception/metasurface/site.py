"""A site: a row of panels, where it stands, and the regions that it serves. This is ``site.yaml``.

The site's frame has its origin at the middle of the panels' face, x along their normal and z up.
Angles in it are measured from x towards y.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Mask, Real, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.memory import check_memory
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.io.files import write_text
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.io.text import format_yaml
from nlos_perception.metasurface.material import Material

SITE_VERSION = 1
MAX_BEAMS = 31
MAX_CELLS = 4_000_000
# The decoder's table has 24 deflections for each beam, and 3 beams to spare at either end. For each,
# it steers every column of cells in 7 directions, and keeps 2 modes at up to 96 curvatures.
_TABLE_STEPS_PER_BEAM = 24
_TABLE_SPARE_BEAMS = 3
_STEERING_BYTES = 7 * 24  # for each deflection and column of cells
_MODES_BYTES = 96 * 2 * 24 * 8  # for each deflection and panel, in at most 24 complex64 columns


@dataclass(frozen=True, kw_only=True)
class Patch(Parameters):
    """The rectangle of a panel that forms one beam."""

    beam: int = parameter(
        help="The index of the site's beam that the patch forms.", low=0, high=MAX_BEAMS - 1
    )
    column: int = parameter(
        help="The patch's column on its panel, counted from 0 towards +y.", low=0, high=15
    )
    row: int = parameter(
        help="The patch's row on its panel, counted from 0 upwards.", low=0, high=15
    )
    phase: float = parameter(
        0.0,
        help="The phase offset that makes the patch's beam add to its neighbour where they cross.",
        unit="rad",
    )


@dataclass(frozen=True, kw_only=True)
class Panel(Parameters):
    """One printed reflector, which carries one bit of the angle code."""

    y: float = parameter(
        help="The position of the panel's centre along the row.", unit="m", low=-10, high=10
    )
    patches: tuple[Patch, ...] = parameter(
        help="The panel's patches, one for each beam that it lights."
    )

    def check(self) -> None:
        places = {(patch.column, patch.row) for patch in self.patches}
        if not self.patches or len(places) < len(self.patches):
            raise InputError("a panel needs at least one patch, and no two in one place")

    @property
    def grid(self) -> tuple[int, int]:
        """Columns and rows of patches."""
        columns, rows = np.max([(patch.column, patch.row) for patch in self.patches], axis=0) + 1
        return int(columns), int(rows)


@dataclass(frozen=True, kw_only=True)
class Placement(Parameters):
    """Where the panels stand."""

    frame: str = parameter(
        "map", help="The TF frame in which the panels are placed. It must be fixed to the earth."
    )
    position: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0), help="The position of the middle of the panels' face.", unit="m"
    )
    yaw_deg: float = parameter(
        0.0,
        help="The direction of the panels' normal, anticlockwise from the frame's x axis.",
        unit="deg",
        low=-360,
        high=360,
    )
    position_tolerance: float = parameter(
        0.05,
        help="The standard deviation of the panels' position, including the error of the ego's own.",
        unit="m",
        low=0.001,
        high=0.5,
    )
    yaw_tolerance_deg: float = parameter(
        0.5,
        help="The standard deviation of the panels' yaw, including the error of the ego's own.",
        unit="deg",
        low=0.01,
        high=3,
    )

    @property
    def pose(self) -> Pose:
        x, y, z = self.position
        return Pose.planar(x, y, np.radians(self.yaw_deg), z)


@dataclass(frozen=True, kw_only=True)
class Sector(Parameters):
    """An area in front of the panels."""

    ranges: tuple[float, float] = parameter(
        help="The sector's least and greatest distance from the middle of the panels.",
        unit="m",
        low=0.5,
        high=200,
    )
    angles_deg: tuple[float, float] = parameter(
        help="The sector's least and greatest angle from the panels' normal.",
        unit="deg",
        low=-85,
        high=85,
    )

    def check(self) -> None:
        if self.ranges[0] >= self.ranges[1] or self.angles_deg[0] >= self.angles_deg[1]:
            raise InputError("ranges and angles must each be given smallest first")

    @property
    def angles(self) -> tuple[float, float]:
        return float(np.radians(self.angles_deg[0])), float(np.radians(self.angles_deg[1]))

    def contains(self, point: Real) -> bool:
        distance = length(point[:2])
        angle = np.arctan2(point[1], point[0])
        near, far = self.ranges
        least, most = self.angles
        return bool(near <= distance <= far and least <= angle <= most)


@dataclass(frozen=True, kw_only=True)
class Site(StoredParameters):
    """Everything that a decoder, a printer or a surveyor needs to know about one set of panels."""

    name: str = parameter("site", help="The site's name in messages.")
    placement: Placement = parameter(Placement(), help="Where the panels stand.")
    sensing_region: Sector = parameter(help="The sector from which a radar can read the panels.")
    hidden_region: Sector = parameter(help="The sector in which hidden targets are sought.")
    frequency: float = parameter(
        help="The frequency for which the panels were designed.", unit="Hz", low=20e9, high=150e9
    )
    material: Material = parameter(
        Material(), help="The material from which the panels are printed."
    )
    radar_position: tuple[float, float] = parameter(
        help="The radar's position in the site's frame for which the beams point as listed.",
        unit="m",
        low=-1e4,
        high=1e4,
    )
    beam_angles_deg: tuple[float, ...] = parameter(
        help="The beams' angles from the panels' normal, in rising order.",
        unit="deg",
        low=-85,
        high=85,
    )
    focus_range: float = parameter(
        help="The distance at which the beams that different panels send at one angle meet.",
        unit="m",
        low=0.5,
        high=1e4,
    )
    vertical_focus: float = parameter(
        help="The focal length of the panels in the vertical plane.", unit="m", low=0.2, high=1e4
    )
    patch_size: tuple[float, float] = parameter(
        help="The width and height of a patch, which is the area that forms one beam.",
        unit="m",
        low=0.01,
        high=2,
    )
    panels: tuple[Panel, ...] = parameter(
        help="The panels in order of y. The first carries the lowest bit of the angle code."
    )

    def check(self) -> None:
        beams = len(self.beam_angles_deg)
        if not 2 <= beams <= MAX_BEAMS or (np.diff(self.beam_angles_deg) <= 0).any():
            raise InputError(f"beam_angles_deg must be 2 to {MAX_BEAMS} angles, rising")
        if not 1 <= len(self.panels) <= 5 or self.radar_position[0] <= 0:
            raise InputError("a site has 1 to 5 panels, and its radar_position is in front of them")
        if {patch.beam for panel in self.panels for patch in panel.patches} != set(range(beams)):
            raise InputError("every beam needs a patch, and every patch a beam")
        if (np.diff(self.centres[:, 1]) < (self.widths[1:] + self.widths[:-1]) / 2).any():
            raise InputError("the panels overlap, or are not in order of y")
        patches = sum(np.prod(panel.grid) for panel in self.panels)
        if patches * np.prod(self.patch_size) / np.prod(self.material.cell_size) > MAX_CELLS:
            raise InputError(f"the panels have over {MAX_CELLS} cells; use a taller cell_size")
        check_memory(
            self._table_memory(),
            f"beam_angles_deg {np.diff(self.beam_angles_deg).mean():.2g} degrees apart, with ranges "
            f"from {min(self.sensing_region.ranges[0], self.hidden_region.ranges[0]):g} m,",
        )

    def _table_memory(self) -> float:
        """The bytes needed to tabulate the panels' response. Near ranges widen the table."""
        curvature = 1 / self.sensing_region.ranges[0] + 1 / self.hidden_region.ranges[0]
        parallax_beams = np.abs(self.centres).max() * curvature / max(self.beam_step, 1e-12)
        beams = len(self.beam_angles_deg) + 2 * (_TABLE_SPARE_BEAMS + parallax_beams)
        columns = self.widths.max() / self.material.cell_size[0]
        per_deflection = _STEERING_BYTES * columns + _MODES_BYTES * len(self.panels)
        return float(_TABLE_STEPS_PER_BEAM * beams * per_deflection)

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.frequency

    @property
    def incidence(self) -> float:
        """The angle (rad) from the panels' normal of the radar at its design position."""
        return float(np.arctan2(self.radar_position[1], self.radar_position[0]))

    @cached_property
    def deflections(self) -> Real:
        """(beam,) sin(incidence) + sin(beam angle), which stays the same as the radar moves."""
        return np.asarray(np.sin(self.incidence) + np.sin(np.radians(self.beam_angles_deg)))

    @cached_property
    def beam_step(self) -> float:
        """The deflection between neighbouring beams."""
        return float(np.diff(self.deflections).mean())

    @cached_property
    def centres(self) -> Real:
        """(panel, 3) m, the centre of each in the site's frame."""
        return np.array([(0.0, panel.y, 0.0) for panel in self.panels])

    @cached_property
    def widths(self) -> Real:
        """(panel,) m, the width of each without its border."""
        return np.array([panel.grid[0] * self.patch_size[0] for panel in self.panels])

    @cached_property
    def edges(self) -> Real:
        """(panel, 2, 3) m, the two ends of each."""
        halves = self.widths[:, None, None] * np.array([[0, -0.5, 0], [0, 0.5, 0]])
        return np.asarray(self.centres[:, None] + halves)

    @cached_property
    def codewords(self) -> Mask:
        """(beam, panel) whether the panel lights the beam."""
        words = np.zeros((len(self.beam_angles_deg), len(self.panels)), bool)
        for index, panel in enumerate(self.panels):
            words[[patch.beam for patch in panel.patches], index] = True
        return words

    def in_beams(self, deflections: Real | float, margin: float) -> Mask:
        """Whether each deflection lies between the outer beams, or within ``margin`` beams of them."""
        first = self.deflections[0] - margin * self.beam_step
        last = self.deflections[-1] + margin * self.beam_step
        return np.asarray((first < deflections) & (deflections < last))

    def save(self, path: str | Path) -> None:
        write_text(path, format_yaml(self.to_mapping(), version=SITE_VERSION))


def load_site(path: str | Path) -> Site:
    return Site.load(path, version=SITE_VERSION)
