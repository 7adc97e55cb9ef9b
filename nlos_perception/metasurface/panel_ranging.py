"""Corrects the surveyed distance to a site with the range of the panels' own echo."""

import numpy as np

from nlos_perception.core.arrays import Integer, Real, length, power, unit, wrap
from nlos_perception.metasurface.geometry import DISTANCE, INCIDENCE, SiteGeometry
from nlos_perception.radar.dsp.snapshots import Snapshots

_MIN_SNR = 1000.0  # A weaker echo of a panel is too easily some other object's.
_DELAY_STD = 0.01  # m, for the unknown delays in the panel's cells and in the radar
_GATE = 16  # The largest squared residual, in variances: four standard deviations.


def refine_distance(geometry: SiteGeometry, snapshots: Snapshots, velocity: Real) -> SiteGeometry:
    """A gated Kalman update of the distance, with the median range residual of the panels.

    ``velocity`` (3,) is the radar's, in m/s on its own axes. The geometry is returned unchanged if
    the echo is unclear, or less precise than the survey.

    An error in the distance counts twice in a target's position. The slope of the ranges across
    the row is not used, since it gives the yaw no better than a survey does.
    """
    site = geometry.site
    prior_variance = geometry.covariance[DISTANCE, DISTANCE]
    # An oblique panel extends in range, and speckle moves its echo over that extent.
    speckle_std = site.widths.mean() * abs(np.sin(geometry.state[INCIDENCE])) / 3
    variance = _DELAY_STD**2 + speckle_std**2 + (snapshots.range_step / 20) ** 2
    if variance > prior_variance:
        return geometry

    centres = geometry.site_pose.apply(site.centres)
    speed = -float(velocity @ unit(centres.mean(axis=0)))
    predicted_ranges = length(centres) + snapshots.range_shift * speed
    range_gate = 3 * np.sqrt(prior_variance) + 2 * snapshots.range_step
    range_gaps = np.abs(snapshots.ranges[:, None] - predicted_ranges).min(axis=1)
    doppler_gate = snapshots.fold / snapshots.loops / 2
    doppler_gaps = np.abs(wrap(snapshots.speeds - speed, snapshots.fold))
    cells = np.flatnonzero((doppler_gaps <= doppler_gate) & (range_gaps < range_gate))
    if len(cells) < 3:
        return geometry

    cells = cells[np.argsort(snapshots.range_bins[cells])]
    snr = _panel_snr(geometry, snapshots, cells, speed)
    residuals = _range_residuals(snapshots, cells, snr, predicted_ranges)
    if not len(residuals):
        return geometry
    residual = float(np.median(residuals))
    if residual**2 > _GATE * (prior_variance + variance):
        return geometry
    return geometry.kalman_update(DISTANCE, residual, variance)


def _panel_snr(geometry: SiteGeometry, snapshots: Snapshots, cells: Integer, speed: float) -> Real:
    """The signal-to-noise ratio (cell, panel) of each panel's echo.

    Each panel is modelled as two point sources. All are fitted together by regularised least
    squares, so that no panel leaks into another.
    """
    site = geometry.site
    y = site.centres[:, 1:2] + site.widths[:, None] * np.array([-0.35, 0.35])  # (panel, source)
    tx = geometry.steering(snapshots.tx_positions, y, snapshots.wavelength)
    rx = geometry.steering(snapshots.rx_positions, y, snapshots.wavelength)
    steering = (tx[..., None] * rx[..., None, :]).reshape(*y.shape, -1)  # (panel, source, channel)
    samples = snapshots.at_rest(cells, np.array(speed)).reshape(len(cells), -1)

    beamformers = steering.reshape(y.size, -1).conj()
    gram = beamformers @ beamformers.conj().T + 1e-4 * samples.shape[1] * np.eye(y.size)
    amplitudes = np.linalg.solve(gram, beamformers @ samples.T).astype(np.complex64)
    amplitudes = np.swapaxes(amplitudes.reshape(*y.shape, -1), 1, 2)  # (panel, cell, source)
    fitted = amplitudes @ steering
    return np.asarray(power(fitted).sum(axis=-1).T / snapshots.noise[cells, None])


def _range_residuals(
    snapshots: Snapshots, cells: Integer, snr: Real, predicted_ranges: Real
) -> Real:
    """The measured less the predicted range (m) of each panel that has a clear peak in ``snr``."""
    peaks = np.clip(snr.argmax(axis=0), 1, len(cells) - 2)
    panels = np.arange(len(peaks))
    before = np.sqrt(snr[peaks - 1, panels])
    peak = np.sqrt(snr[peaks, panels])
    after = np.sqrt(snr[peaks + 1, panels])
    bins = snapshots.range_bins[cells]
    has_neighbours = bins[peaks + 1] - bins[peaks - 1] == 2
    clear = (peak**2 > _MIN_SNR) & (peak >= np.maximum(before, after)) & has_neighbours

    # Grandke's interpolation for a Hann window.
    offsets = 2 * (after - before) / (before + 2 * peak + after + 1e-12)
    ranges = snapshots.ranges[cells[peaks]] + offsets * snapshots.range_step
    return np.asarray((ranges - predicted_ranges)[clear])
