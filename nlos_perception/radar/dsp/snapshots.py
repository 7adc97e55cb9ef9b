"""Antenna samples around detections: the input of techniques that need more than a point."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Integer, Real, phasor
from nlos_perception.core.errors import InputError

MAX_CELLS = 65_536
MAX_ANTENNAS = 64
_LIMITS = {  # In SI units, and far wider than any radar needs.
    "frequency": (1e9, 3e11),
    "range_step": (1e-4, 100),
    "range_start": (-1e4, 1e4),
    "range_shift": (-100, 100),
    "loops": (1, 4096),
    "loop_period": (1e-6, 1),
    "tx_positions": (-1, 1),
    "rx_positions": (-1, 1),
    "tx_delays": (-1, 1),
    "range_bins": (0, 16383),
    "doppler_bins": (-4096, 4096),
    "noise": (1e-12, 1e24),
    "samples": (0, 1e12),
}


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The antenna samples of selected range-Doppler cells. See ``msg/RadarSnapshots.msg``."""

    stamp: float
    frame: str
    frequency: float
    range_step: float
    range_start: float
    range_shift: float
    loops: int
    loop_period: float
    tx_positions: Real  # (tx, 3)
    rx_positions: Real  # (rx, 3)
    tx_delays: Real  # (tx,)
    range_bins: Integer  # (cell,)
    doppler_bins: Integer  # (cell,)
    noise: Real  # (cell,)
    samples: Complex  # (cell, tx, rx)

    def __post_init__(self) -> None:
        cells = len(self.range_bins)
        tx = len(self.tx_positions)
        rx = len(self.rx_positions)
        if cells > MAX_CELLS or not (0 < tx <= MAX_ANTENNAS and 0 < rx <= MAX_ANTENNAS):
            raise InputError(
                f"snapshots have {cells} cells, {tx} TX and {rx} RX; the limits are {MAX_CELLS} "
                f"cells and 1 to {MAX_ANTENNAS} antennas of each kind"
            )
        if (
            self.samples.shape != (cells, tx, rx)
            or len(self.doppler_bins) != cells
            or len(self.noise) != cells
            or len(self.tx_delays) != tx
        ):
            raise InputError("the arrays of the snapshots disagree in length")
        for name, (low, high) in _LIMITS.items():
            values = np.abs(getattr(self, name)) if name == "samples" else getattr(self, name)
            if not np.all((low <= values) & (values <= high)):
                raise InputError(
                    f"the snapshots' '{name}' is not finite, or outside {low:g} to {high:g}"
                )

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.frequency

    @property
    def fold(self) -> float:
        """The interval of radial speed after which Doppler repeats, in m/s."""
        return self.wavelength / (2 * self.loop_period)

    @property
    def ranges(self) -> Real:
        """Half of each cell's round-trip path in metres, not yet corrected by `range_shift`."""
        return np.asarray(self.range_start + self.range_step * self.range_bins)

    @property
    def speeds(self) -> Real:
        """Each cell's folded radial speed, in m/s."""
        return np.asarray(self.fold / self.loops * self.doppler_bins)

    def at_rest(self, cells: Integer, speeds: Real) -> Complex:
        """The samples (..., cell, tx, rx) without the phase that ``speeds`` (...) adds between TX."""
        motion = 4 * np.pi / self.wavelength * speeds[..., None] * self.tx_delays
        return self.samples[cells] * phasor(-motion)[..., None, :, None]
