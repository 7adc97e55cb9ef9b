"""Metasurface panels as they come off the printer and onto the wall, by physical optics.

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
_NODES = 6  # Frequencies at which the sum is taken; it is smooth between them.


@dataclass(frozen=True, kw_only=True)
class Imperfections(Parameters):
    """RMS errors of the real panels, none of which the site file knows."""

    thickness: float = parameter(1e-4, help="Printing error of a cell", unit="m", low=0, high=1e-3)
    depth: float = parameter(1e-3, help="Of a panel along its normal", unit="m", low=0, high=0.1)
    yaw_deg: float = parameter(0.25, help="Of a panel", unit="deg", low=0, high=10)
    gain_db: float = parameter(1.0, help="Of one pass over a panel", unit="dB", low=0, high=10)


@dataclass(frozen=True, eq=False)
class Reflector:
    """A flat grid of cells that lies in the plane x = 0 of its ``pose``."""

    pose: Pose  # in the site's frame
    y: Real  # (column,) m
    z: Real  # (row,) m
    cells: Complex  # (node, column, row): reflection coefficient times area, at `sweep_nodes`

    def field(self, antennas: Real, points: Real, wavenumber: Real) -> Complex:
        """The one-way field (sample, antenna, point); positions are in the site's frame."""
        antennas, points = (self.pose.inverse().apply(side) for side in (antennas, points))
        nodes = sweep_nodes(wavenumber)
        heights, level = np.unique(antennas[:, 2].round(4), return_inverse=True)
        total = np.zeros((len(nodes), len(antennas), len(points)), np.complex64)
        blocks = int(np.ceil(np.ptp(self.y) / _BLOCK_WIDTH))
        for columns in np.array_split(np.arange(len(self.y)), blocks):
            y = self.y[columns]
            incoming, outgoing = (_across(side, y, nodes) for side in (antennas, points))
            down = self._upright(points, y.mean(), nodes)
            for index in range(len(heights)):
                row = level == index
                up = self._upright(antennas[row].mean(axis=0, keepdims=True), y.mean(), nodes)
                strips = self.cells[:, columns] @ np.swapaxes(up * down, 1, 2)
                total[:, row] += incoming[:, row] @ (strips * np.swapaxes(outgoing, 1, 2))

        weights = BarycentricInterpolator(nodes, np.eye(len(nodes)))(wavenumber)
        weights = (weights * wavenumber[:, None] / (2 * np.pi)).astype(np.complex64)
        first, second = (phasor(-np.outer(wavenumber, length(side))) for side in (antennas, points))
        return np.asarray(np.tensordot(weights, total, 1) * first[:, :, None] * second[:, None])

    def _upright(self, points: Real, y: float, nodes: Real) -> Complex:
        """(node, point, row): the extra path to each row, over that to the middle row."""
        level = points[:, :1] ** 2 + (points[:, 1:2] - y) ** 2
        extra = np.sqrt(level + (points[:, 2:] - self.z) ** 2) - np.sqrt(level + points[:, 2:] ** 2)
        return phasor(-nodes[:, None, None] * extra)


def _across(points: Real, y: Real, nodes: Real) -> Complex:
    """(node, point, column): a spherical wave with its obliquity, less the delay to the centre."""
    distances = np.sqrt(points[:, :1] ** 2 + (points[:, 1:2] - y) ** 2 + points[:, 2:] ** 2)
    spreading = np.sqrt(np.maximum(points[:, :1], 0) / distances) / distances
    delay = phasor(-nodes[:, None, None] * (distances - length(points)[:, None]))
    return delay * spreading.astype(np.float32)


def sweep_nodes(wavenumber: Real) -> Real:
    """Chebyshev points over the sweep."""
    middle, half = (wavenumber[-1] + wavenumber[0]) / 2, (wavenumber[-1] - wavenumber[0]) / 2
    return np.asarray(middle + half * np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES))


def print_panels(
    site: Site, radar: Radar, errors: Imperfections, rng: np.random.Generator
) -> list[Reflector]:
    """One real copy of each panel, with a printing error in every cell, mounted true."""
    frequencies = sweep_nodes(wavenumbers(radar))[:, None, None] * LIGHT_SPEED / (2 * np.pi)
    reflectors = []
    for panel in site.panels:
        surface = shape_panel(site, panel)
        thickness = surface.thickness + errors.thickness * rng.standard_normal(
            surface.thickness.shape
        )
        cells = site.material.reflection(
            np.maximum(thickness, 0), surface.cell_height, frequencies, site.incidence
        ) * np.prod(surface.cell_size)
        starts = np.arange(0, len(surface.z), max(int(_ROW_HEIGHT / surface.cell_size[1]), 1))
        z = np.add.reduceat(surface.z, starts) / np.diff(starts, append=len(surface.z))
        rows = np.add.reduceat(cells, starts, axis=2).astype(np.complex64)
        reflectors.append(Reflector(Pose.planar(0, panel.y, 0), surface.y - panel.y, z, rows))
    return reflectors


def mount_panels(
    reflectors: list[Reflector], errors: Imperfections, rng: np.random.Generator
) -> list[Reflector]:
    """The same panels, each a little proud, turned and weathered."""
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
    """Scatterers reached by way of the panels, all in the site's frame.

    With the height of the ``ground``, each of the two legs may also bounce off it.
    """
    antennas = radar_pose.apply(np.vstack([radar.tx_positions, radar.rx_positions]))
    bounces = np.array([1.0] if ground is None else [1.0, GROUND_REFLECTION], np.float32)
    ends = [
        side if ground is None else np.vstack([side, side * [1, 1, -1] + [0, 0, 2 * ground]])
        for side in (antennas, positions)
    ]
    routes = []
    for reflector in reflectors:
        field = reflector.field(ends[0], ends[1], wavenumbers(radar))
        field = field.reshape(len(field), len(bounces), len(antennas), len(bounces), len(positions))
        routes.append(np.einsum("nbacp,b,c->nap", field, bounces, bounces))
    fields = np.stack(routes, axis=-1)

    centres = np.array([reflector.pose.translation for reflector in reflectors])
    rates = (velocities[:, None] * unit(positions[:, None] - centres)).sum(axis=-1)
    rates += unit(radar_pose.translation - centres) @ radar_velocity
    slots = len(radar.tx_positions)
    return Echoes(amplitudes, fields[:, :slots], fields[:, slots:], rates)


def own_echoes(
    reflectors: list[Reflector], radar: Radar, radar_pose: Pose, radar_velocity: Real, scale: float
) -> Echoes:
    """What the panels send straight back. ``scale`` is the amplitude of 1 m^2."""
    tx, rx = radar_pose.apply(radar.tx_positions), radar_pose.apply(radar.rx_positions)
    bistatic = np.stack([panel.field(tx, rx, wavenumbers(radar)) for panel in reflectors], axis=-1)
    # Each transmitter's echo is a scatterer of its own, which only that transmitter lights.
    samples, slots, receivers, panels = bistatic.shape
    lit = np.broadcast_to(
        np.eye(slots, dtype=np.complex64).repeat(panels, 1), (samples, slots, slots * panels)
    )
    back = np.swapaxes(bistatic, 1, 2).reshape(samples, receivers, -1)
    centres = np.array([reflector.pose.translation for reflector in reflectors])
    rates = np.tile(unit(radar_pose.translation - centres) @ radar_velocity, slots)
    amplitudes = np.full(slots * panels, scale * np.sqrt(4 * np.pi), complex)
    return Echoes(amplitudes, lit[..., None], back[..., None], rates[:, None])
