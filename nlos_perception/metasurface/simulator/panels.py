"""Simulates printed and mounted metasurface panels by physical optics.

The field is the sum over every cell of its reflection coefficient and two spherical waves. Nothing
here is shared with the decoder but the thickness map and the cell's reflection coefficient.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, length, phasor, unit
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.metasurface.site import Site
from nlos_perception.metasurface.surface import shape_panel
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.simulator.fmcw import Echoes, wavenumbers

GROUND_REFLECTION = -0.6  # Asphalt at a few degrees of grazing angle.
_ROW_HEIGHT = 0.0037  # m. Cells are summed into rows this tall, over which no phase changes much.
_BLOCK_WIDTH = 0.08  # m. Over a block, the vertical curvature of a wavefront is constant.
_NODES = 6  # The field is summed at this many frequencies, and interpolated between them.


@dataclass(frozen=True, kw_only=True)
class Imperfections(Parameters):
    """Random errors of the real panels, none of which the site file knows."""

    thickness: float = parameter(
        1e-4,
        help="The standard deviation of a cell's printed thickness.",
        unit="m",
        low=0,
        high=1e-3,
    )
    depth: float = parameter(
        1e-3,
        help="The standard deviation of a panel's position along its normal.",
        unit="m",
        low=0,
        high=0.1,
    )
    yaw_deg: float = parameter(
        0.25, help="The standard deviation of a panel's yaw.", unit="deg", low=0, high=10
    )
    gain_db: float = parameter(
        1.0, help="The standard deviation of a panel's one-way gain.", unit="dB", low=0, high=10
    )


@dataclass(frozen=True, eq=False)
class Reflector:
    """A flat grid of cells that lies in the plane x = 0 of its ``pose``."""

    pose: Pose  # in the site's frame
    y: Real  # (column,) m
    z: Real  # (row,) m
    cells: Complex  # (node, column, row): reflection coefficient times area, at `chebyshev_nodes`

    def field(self, antennas: Real, points: Real, wavenumber: Real) -> Complex:
        """The one-way field (sample, antenna, point). Positions (..., 3) are in the site's frame.

        With a and b the distances from a cell to the antenna and to the point, the field is

            k / (2 pi) sum_cells reflection area sqrt(cos_a cos_b) exp(-jk (a + b)) / (a b).

        The delay by way of the centre is factored out, which leaves a smooth function of k.
        """
        to_local = self.pose.inverse()
        antennas, points = to_local.apply(antennas), to_local.apply(points)
        nodes = chebyshev_nodes(wavenumber)
        # Antennas at one height share the sum over the rows.
        heights, height_index = np.unique(antennas[:, 2].round(4), return_inverse=True)
        total = np.zeros((len(nodes), len(antennas), len(points)), np.complex64)
        block_count = int(np.ceil(np.ptp(self.y) / _BLOCK_WIDTH))
        for columns in np.array_split(np.arange(len(self.y)), block_count):
            y = self.y[columns]
            incoming = _horizontal_factor(antennas, y, nodes)
            outgoing = _horizontal_factor(points, y, nodes)
            outgoing_vertical = self._vertical_factor(points, y.mean(), nodes)
            for index in range(len(heights)):
                group = height_index == index
                group_centre = antennas[group].mean(axis=0, keepdims=True)
                incoming_vertical = self._vertical_factor(group_centre, y.mean(), nodes)
                vertical = np.swapaxes(incoming_vertical * outgoing_vertical, 1, 2)
                strips = self.cells[:, columns] @ vertical  # (node, column, point)
                total[:, group] += incoming[:, group] @ (strips * np.swapaxes(outgoing, 1, 2))

        weights = BarycentricInterpolator(nodes, np.eye(len(nodes)))(wavenumber)
        weights = (weights * wavenumber[:, None] / (2 * np.pi)).astype(np.complex64)
        antenna_delays = phasor(-np.outer(wavenumber, length(antennas)))[:, :, None]
        point_delays = phasor(-np.outer(wavenumber, length(points)))[:, None]
        return np.asarray(np.tensordot(weights, total, 1) * antenna_delays * point_delays)

    def _vertical_factor(self, points: Real, y: float, nodes: Real) -> Complex:
        """(node, point, row): the phase of the path to each row, against that to the middle row."""
        horizontal_squared = points[:, :1] ** 2 + (points[:, 1:2] - y) ** 2
        to_rows = np.sqrt(horizontal_squared + (points[:, 2:] - self.z) ** 2)
        to_middle = np.sqrt(horizontal_squared + points[:, 2:] ** 2)
        return phasor(-nodes[:, None, None] * (to_rows - to_middle))


def _horizontal_factor(points: Real, y: Real, nodes: Real) -> Complex:
    """(node, point, column): a spherical wave with its obliquity, less the delay to the centre."""
    distances = np.sqrt(points[:, :1] ** 2 + (points[:, 1:2] - y) ** 2 + points[:, 2:] ** 2)
    spreading = np.sqrt(np.maximum(points[:, :1], 0) / distances) / distances
    delay = phasor(-nodes[:, None, None] * (distances - length(points)[:, None]))
    return delay * spreading.astype(np.float32)


def chebyshev_nodes(wavenumber: Real) -> Real:
    """The wavenumbers (rad/m) across a chirp between which the field is interpolated."""
    middle = (wavenumber[-1] + wavenumber[0]) / 2
    half_span = (wavenumber[-1] - wavenumber[0]) / 2
    return np.asarray(middle + half_span * np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES))


def print_panels(
    site: Site, radar: Radar, errors: Imperfections, rng: np.random.Generator
) -> list[Reflector]:
    """One copy of each panel, with a printing error in every cell, at exactly its designed pose."""
    frequencies = chebyshev_nodes(wavenumbers(radar))[:, None, None] * LIGHT_SPEED / (2 * np.pi)
    reflectors = []
    for panel in site.panels:
        designed = shape_panel(site, panel)
        printing_errors = errors.thickness * rng.standard_normal(designed.thickness.shape)
        thickness = np.maximum(designed.thickness + printing_errors, 0)
        reflection = site.material.reflection(
            thickness, designed.cell_height, frequencies, site.incidence
        )
        cells = reflection * np.prod(designed.cell_size)

        cells_per_row = max(int(_ROW_HEIGHT / designed.cell_size[1]), 1)
        starts = np.arange(0, len(designed.z), cells_per_row)
        z = np.add.reduceat(designed.z, starts) / np.diff(starts, append=len(designed.z))
        rows = np.add.reduceat(cells, starts, axis=2).astype(np.complex64)
        reflectors.append(Reflector(Pose.planar(0, panel.y, 0), designed.y - panel.y, z, rows))
    return reflectors


def mount_panels(
    reflectors: list[Reflector], errors: Imperfections, rng: np.random.Generator
) -> list[Reflector]:
    """The same panels, each with a random error in its depth, its yaw and its gain."""
    mounted = []
    for reflector in reflectors:
        depth, yaw, gain = rng.normal(0, [errors.depth, np.radians(errors.yaw_deg), errors.gain_db])
        cells = reflector.cells * np.float32(10 ** (gain / 20))
        pose = reflector.pose @ Pose.planar(depth, 0, yaw)
        mounted.append(Reflector(pose, reflector.y, reflector.z, cells))
    return mounted


def relayed_echoes(
    reflectors: list[Reflector],
    radar: Radar,
    radar_pose: Pose,
    radar_velocity: Real,
    positions: Real,
    velocities: Real,
    amplitudes: Complex,
    ground: float | None = None,
) -> Echoes:
    """The echoes of scatterers that are reached by way of the panels.

    All poses, positions and velocities are in the site's frame. If the z (m) of the ``ground`` is
    given, each of the two legs may also bounce off it, which is modelled with image points.
    """
    antennas = radar_pose.apply(np.vstack([radar.tx_positions, radar.rx_positions]))
    if ground is None:
        bounce_gains = np.array([1.0], np.float32)
        sources, destinations = antennas, positions
    else:
        bounce_gains = np.array([1.0, GROUND_REFLECTION], np.float32)
        sources = _with_ground_images(antennas, ground)
        destinations = _with_ground_images(positions, ground)
    bounces = len(bounce_gains)
    by_panel = []
    for reflector in reflectors:
        field = reflector.field(sources, destinations, wavenumbers(radar))
        field = field.reshape(len(field), bounces, len(antennas), bounces, len(positions))
        by_panel.append(np.einsum("nbacp,b,c->nap", field, bounce_gains, bounce_gains))
    fields = np.stack(by_panel, axis=-1)  # (sample, antenna, scatterer, panel)

    centres = np.array([reflector.pose.translation for reflector in reflectors])
    range_rates = (velocities[:, None] * unit(positions[:, None] - centres)).sum(axis=-1)
    range_rates += unit(radar_pose.translation - centres) @ radar_velocity
    tx_count = len(radar.tx_positions)
    return Echoes(amplitudes, fields[:, :tx_count], fields[:, tx_count:], range_rates)


def _with_ground_images(points: Real, ground: float) -> Real:
    """The points, followed by their mirror images in the plane z = ``ground``."""
    return np.vstack([points, points * [1, 1, -1] + [0, 0, 2 * ground]])


def own_echoes(
    reflectors: list[Reflector], radar: Radar, radar_pose: Pose, radar_velocity: Real, scale: float
) -> Echoes:
    """What the panels send straight back. ``scale`` is the amplitude of a 1 m^2 cross-section."""
    tx, rx = radar_pose.apply(radar.tx_positions), radar_pose.apply(radar.rx_positions)
    bistatic = np.stack([panel.field(tx, rx, wavenumbers(radar)) for panel in reflectors], axis=-1)
    sample_count, tx_count, rx_count, panel_count = bistatic.shape
    # Each pair of a transmitter and a panel is one scatterer, which only that transmitter lights.
    scatterer_count = tx_count * panel_count
    lit_by_tx = np.eye(tx_count, dtype=np.complex64).repeat(panel_count, 1)
    tx_fields = np.broadcast_to(lit_by_tx, (sample_count, tx_count, scatterer_count))
    rx_fields = np.swapaxes(bistatic, 1, 2).reshape(sample_count, rx_count, scatterer_count)
    centres = np.array([reflector.pose.translation for reflector in reflectors])
    range_rates = np.tile(unit(radar_pose.translation - centres) @ radar_velocity, tx_count)
    amplitudes = np.full(scatterer_count, scale * np.sqrt(4 * np.pi), complex)
    return Echoes(amplitudes, tx_fields[..., None], rx_fields[..., None], range_rates[:, None])
