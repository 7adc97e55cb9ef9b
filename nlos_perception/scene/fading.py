"""Tells overhead things from obstacles for a radar that measures no elevation.

The radar's beam is narrow in elevation. As the vehicle approaches, an obstacle stays in it and grows
stronger, whereas a bridge rises out of it and fades.
"""

import math

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.votes import RollingGrid

_NEAREST = 8.0  # m. Nearer than this, something low leaves the beam too.
_BAND = 1.15  # The ratio of the ranges at the two ends of a band.
_BANDS = 16  # They reach to 75 m.
_LATELY = 2  # bands
_APART = 4  # bands from the present one to those that it is compared with
_MAX_AZIMUTH = math.radians(25)  # Beyond it, the beam's fall in azimuth would pass for fading.
_FORGOTTEN = 1.5  # s without an echo
_PERIOD = 0.1  # s between verdicts
_ECHO_STD = 5.6  # dB, of a Swerling 1 target
_FADED = 5.0  # dB. A beam of 20 degrees loses this 27 m before a bridge.
_SURE = 2.0  # standard deviations
_MAX_GROWTH = 40.0  # dB for a tenth of the range, by the radar equation
_ABSURD = 1e6  # dB. More could overflow the sums.
_MIN_PEERS = 8  # cells
_MIN_WIDTH = 4.0  # m. A lorry's high tail fades a little too, but it is at most 2.6 m wide.
_DEPTH = 5.0  # m along the course, within which faded places are of one bridge
_HALF_LANE = 2.0  # m


class Fading:
    """Keeps each place's strength in bands of range, and compares its near bands with its far ones."""

    def __init__(self) -> None:
        self._grid = RollingGrid(2.0, 80)
        self._sums = np.zeros((self._grid.size, _BANDS), np.float32)  # dB
        self._counts = np.zeros((self._grid.size, _BANDS), np.float32)
        self._seen_at = np.full(self._grid.size, -np.inf)
        self._overhead = np.zeros(self._grid.size, bool)
        self._judged_at = -math.inf
        # How this radar's strength grows: an SNR by the radar equation, a cross-section not at all.
        self._growth = 0.0

    def overhead(self, scan: PlanarScan, velocity: complex) -> Mask:
        """Take a scan's points that may be still, and say which are in a place that has faded.

        ``velocity`` (m/s) is the radar's, in the scan's frame.
        """
        ranges = np.abs(scan.rays)
        near = ranges < _NEAREST * _BAND**_BANDS
        cells = self._grid.cells(scan.points)
        stale = cells[near & (np.abs(scan.stamp - self._seen_at[cells]) > _FORGOTTEN)]
        self._sums[stale] = self._counts[stale] = self._overhead[stale] = 0
        self._seen_at[cells[near]] = scan.stamp

        telling = np.flatnonzero(
            near & (ranges > _NEAREST) & (np.abs(scan.azimuths) < _MAX_AZIMUTH)
        )
        telling = telling[np.argsort(-scan.strength[telling])]
        seen, first = np.unique(cells[telling], return_index=True)
        strongest = telling[first]
        bands = (np.log(ranges[strongest] / _NEAREST) / math.log(_BAND)).astype(int)
        bands = np.minimum(bands, _BANDS - 1)
        self._sums[seen, bands] += scan.strength[strongest].clip(-_ABSURD, _ABSURD)
        self._counts[seen, bands] += 1
        if abs(scan.stamp - self._judged_at) >= _PERIOD - 1e-6:
            self._judged_at = scan.stamp
            self._judge(seen, bands, scan.rays[strongest] * np.exp(-1j * np.angle(velocity)))
        return np.asarray(near & self._overhead[cells])

    def _judge(self, cells: Integer, bands: Integer, places: Complex) -> None:
        farther = np.arange(_BANDS) - bands[:, None]
        near_count, near_strength, near_band = self._mean(
            cells, (farther >= 0) & (farther < _LATELY)
        )
        far_count, far_strength, far_band = self._mean(cells, farther >= _APART)
        # The inverse of the gain's variance, in units of one echo's.
        weights = near_count * far_count / (near_count + far_count)
        gains = near_strength - far_strength
        decades = (far_band - near_band) * math.log10(_BAND)
        known = weights >= 1
        if known.sum() >= _MIN_PEERS:
            growth = float(np.median(gains[known] / decades[known]))
            self._growth += 0.2 * (min(max(growth, 0), _MAX_GROWTH) - self._growth)
        losses = self._growth * decades - gains

        def pooled(values: Real) -> Real:
            by_cell = np.zeros(self._grid.size)
            by_cell[cells] = values
            return self._grid.around(by_cell, cells)

        total = np.maximum(pooled(weights), 1e-9)
        loss = pooled(weights * losses) / total
        faded = loss - _SURE * _ECHO_STD / np.sqrt(total) > _FADED
        faded[faded] = _span_the_course(places[faded], places[known & (losses > _FADED)])
        solid = known & (losses < _FADED / 2)  # Something stands beneath the bridge.
        self._overhead[cells] = (self._overhead[cells] | faded) & ~solid

    def _mean(self, cells: Integer, chosen: Mask) -> tuple[Real, Real, Real]:
        """The number of echoes in each cell's ``chosen`` bands, and their mean strength and band."""
        counts = self._counts[cells] * chosen
        total = counts.sum(axis=1)
        divisor = np.maximum(total, 1)
        strength = (self._sums[cells] * chosen).sum(axis=1) / divisor
        return total, strength, counts @ np.arange(_BANDS) / divisor


def _span_the_course(places: Complex, faded: Complex) -> Mask:
    """Whether each place is in a row of ``faded`` ones that crosses the vehicle's course.

    Both are in metres along the course and across it. Hedges and rails beside it fade too.
    """
    abreast = np.abs(faded.real - places.real[:, None]) < _DEPTH / 2
    across = np.where(abreast, faded.imag, np.nan)
    in_lane = (np.abs(across) < _HALF_LANE).any(axis=1)
    near = np.abs(across) < _MIN_WIDTH + _HALF_LANE
    left = np.max(across, axis=1, where=near, initial=-np.inf)
    right = np.min(across, axis=1, where=near, initial=np.inf)
    return np.asarray(in_lane & (left - right > _MIN_WIDTH))
