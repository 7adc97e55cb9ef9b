"""Imaging by back-projection, which suits any aperture, however sparse or irregular."""

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, phasor, power
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.signal_model import PointSources, SignalModel

_VOXEL_SPACING = 0.55  # resolution cells
_MIN_RELATIVE_POWER = 0.2  # A peak needs this fraction of the strongest voxel's power.


class BackProjector:
    """Forms the image of one gate on a polar grid.

    The image at a point p sums each receiver's range profile s_m at its distance d_m from p:

        I(p) = mean_m s_m(d_m + b) exp(j k (d_m - |p|)),

    where b is the clock offset and k the wavenumber. For speed, the grid is cut into narrow sectors.
    Each receiver is focused exactly on a sector's axis at each range. Within the sector the
    remaining phase is that of a plane wave, so one matrix product forms every beam.
    """

    def __init__(self, model: SignalModel, gate: Gate) -> None:
        self._model = model
        self._gate = gate
        offsets = model.capture.offsets
        (u_min, w_min, range_min), (u_max, w_max, range_max) = gate.polar_bounds()
        u_step, w_step, range_step = _VOXEL_SPACING * model.resolution_cell

        # Over a sector, a path changes by under a third of a range bin at the aperture's edge.
        sector_width = min(0.6 * model.range_resolution / np.ptp(offsets[:, 0]), u_max - u_min)
        beams_per_sector = max(int(sector_width / u_step), 1)
        sector_count = int(np.ceil((u_max - u_min) / (beams_per_sector * u_step)))
        self._u = u_min + u_step * np.arange(sector_count * beams_per_sector)
        self._w = np.arange(w_min, w_max + w_step, w_step)
        self._ranges = np.arange(range_min, range_max, range_step)

        # The polar points (range x sector, 3) on the sectors' axes.
        axis_u = self._u.reshape(sector_count, beams_per_sector).mean(axis=1)
        axis_w = self._w.mean()
        coordinates = np.broadcast_arrays(axis_u, axis_w, self._ranges[:, None])
        self._axis_points = np.stack(coordinates, axis=-1).reshape(-1, 3)

        # The weights (receiver, beam) that steer from a sector's axis to each of its beams.
        kx, _, kz = model.wavenumber * offsets.T[:, :, None, None]
        phases = kx * (self._u[:beams_per_sector, None] - axis_u[0]) + kz * (self._w - axis_w)
        self._steering = phasor(-phases.reshape(len(offsets), -1)) / np.float32(len(offsets))

    def peaks(
        self, profiles: Complex, clock_offset: float, limit: int, min_power: float
    ) -> PointSources:
        """The strongest local maxima in the gate: at most ``limit``, all above ``min_power``."""
        image = self._image(profiles, clock_offset)
        voxels = _local_maxima(power(image), min_power, max_candidates=30 * limit)
        range_index, u_index, w_index = np.unravel_index(voxels, image.shape)
        apparent_ranges = self._ranges[range_index] + clock_offset
        polar = np.column_stack([self._u[u_index], self._w[w_index], apparent_ranges])
        sources = PointSources(polar, image.take(voxels), clock_offset)
        inside = self._gate.contains(sources.positions)
        return sources[inside & (inside.cumsum() <= limit)]

    def _image(self, profiles: Complex, clock_offset: float) -> Complex:
        """The complex image (range, u, w)."""
        apparent = self._axis_points + [0, 0, clock_offset]
        axis_points = PointSources.without_amplitudes(apparent, clock_offset)
        beams = self._model.focus(profiles, axis_points) @ self._steering
        return beams.reshape(len(self._ranges), len(self._u), len(self._w))


def _local_maxima(powers: Real, min_power: float, max_candidates: int) -> Integer:
    """The flat indices of the strong voxels that no neighbour exceeds, the strongest first."""
    voxels = np.flatnonzero(powers > max(min_power, _MIN_RELATIVE_POWER * powers.max()))
    strongest_first = np.argsort(-powers.take(voxels))
    voxels = voxels[strongest_first[:max_candidates]]

    _, u_count, w_count = powers.shape
    strides = np.array([u_count * w_count, w_count, 1])
    neighbour_offsets = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ strides
    neighbours = powers.take(voxels[:, None] + neighbour_offsets, mode="clip")
    return np.asarray(voxels[powers.take(voxels) >= neighbours.max(axis=1)])
