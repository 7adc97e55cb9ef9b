"""Peaks of the image of any aperture, however sparse or irregular."""

import numpy as np

from nlos_perception.core.arrays import Complex, Real, phasor, power
from nlos_perception.mirror.echoes import Echoes, Points
from nlos_perception.mirror.gates import Gate

_STEP = 0.55  # resolution cells between voxels


class BackProjector:
    """One gate's voxels, on a polar grid.

    The grid is cut into narrow sectors. Each receiver is focused exactly on a sector's axis at each
    range; within the sector the rest is a plane wave, so one matrix product forms every beam.
    """

    def __init__(self, echoes: Echoes, gate: Gate) -> None:
        self._echoes, self._gate = echoes, gate
        capture, (least, most) = echoes.capture, gate.polar_bounds()
        steps = _STEP * np.array([*capture.beamwidths, echoes.resolution])
        # Over a sector, a path changes by under a third of a range bin at the aperture's edge.
        width = min(0.6 * echoes.resolution / np.ptp(capture.offsets[:, 0]), most[0] - least[0])
        beams = max(int(width / steps[0]), 1)
        sectors = int(np.ceil((most[0] - least[0]) / (beams * steps[0])))
        self._axes = [
            least[0] + steps[0] * np.arange(sectors * beams),
            np.arange(least[1], most[1] + steps[1], steps[1]),
            np.arange(least[2], most[2], steps[2]),
        ]
        centres, level = self._axes[0].reshape(sectors, beams).mean(axis=1), self._axes[1].mean()
        self._spines = np.stack(
            np.broadcast_arrays(centres, level, self._axes[2][:, None]), axis=-1
        ).reshape(-1, 3)
        x, _, z = echoes.wavenumber * capture.offsets.T[:, :, None, None]
        turns = x * (self._axes[0][:beams, None] - centres[0]) + z * (self._axes[1] - level)
        self._beams = phasor(-turns.reshape(len(x), -1)) / np.float32(len(x))

    def peaks(self, profiles: Complex, clock: float, limit: int, floor: float) -> Points:
        """The strongest local maxima, at most ``limit``, whose power is above ``floor``."""
        spines = Points(self._spines + [0, 0, clock], np.zeros(0, complex), clock)
        across, up, ranges = self._axes
        image = (self._echoes.focus(profiles, spines) @ self._beams).reshape(
            len(ranges), len(across), len(up)
        )
        levels = power(image)
        voxels = np.flatnonzero(levels > max(floor, 0.2 * levels.max()))
        voxels = voxels[np.argsort(-levels.take(voxels))[: 30 * limit]]
        strides = np.array([len(across) * len(up), len(up), 1])
        around = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ strides
        voxels = voxels[
            levels.take(voxels) >= levels.take(voxels[:, None] + around, mode="clip").max(axis=1)
        ]
        depth, column, row = np.unravel_index(voxels, levels.shape)
        polar: Real = np.column_stack([across[column], up[row], ranges[depth] + clock])
        found = Points(polar, image.take(voxels), clock)
        inside = self._gate.holds(found.positions)
        return found[inside & (inside.cumsum() <= limit)]
