"""Detects the echoes that come from the panels' direction, and clusters their cells by target.

A *cell* here is a range-Doppler cell of the radar's snapshots.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import ndimage

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length, phasor, power, wrap
from nlos_perception.metasurface.geometry import BEARING, DISTANCE, SiteGeometry
from nlos_perception.metasurface.site import Site
from nlos_perception.radar.dsp.snapshots import Snapshots
from nlos_perception.radar.dsp.spectrum import window

_DETECTION_THRESHOLD = 5.5  # standard deviations of the noise energy in a cell
_CORE_THRESHOLD = 2.5  # The same, for a cell to count towards an echo's range and speed.
_CORE_MIN_SHARE = 0.02  # Such a cell also needs this share of the strongest cell's energy.
_SUBSPACE_SHARE = 0.97  # Of the energy of the panels' steering vectors.
_MAX_ECHOES = 16
_MAX_CELLS = 33  # In one echo.
_MAX_LOOKS = 6
_CANDIDATE_SPEEDS = 4
_SMOOTHING = 0.06  # m. Joins the paths of one target, which differ by up to the row's width.
_TARGET_HALF_DEPTH = 0.15  # m
_DIAGONAL_LOADING = 0.02  # Keeps whitening from magnifying what leaks in from a neighbour.
_RANGE_WINDOW_LENGTH = 256  # Nominal: the correlation between bins hardly depends on it.


@dataclass(frozen=True, eq=False)
class Echo:
    """The cells of one target, scaled to unit noise power."""

    samples: Complex  # (speed, cell, tx, rx), compensated for each candidate speed
    speeds: Real  # (speed,) m/s along the whole path, the likeliest first
    path_length: float  # m one way, not yet corrected for range-Doppler coupling
    range_spread: float  # m, the weighted standard deviation of the cells' ranges
    snr: float  # Of its strongest cell, as a power ratio.
    look_weights: (
        Complex  # (look, cell): sums of cells that hold the target, with independent noise
    )


def find_echoes(snapshots: Snapshots, geometry: SiteGeometry, ego_speed: float) -> list[Echo]:
    """Candidates for hidden targets, strongest first, by energy detection in the panels' subspace.

    ``ego_speed`` is the Doppler (m/s) that a stationary hidden target would have.
    """
    hidden_ranges = np.array(geometry.site.hidden_region.ranges)
    near, far = geometry.state[DISTANCE] + hidden_ranges * [0.8, 1.2]
    cells = np.flatnonzero((snapshots.ranges > near) & (snapshots.ranges < far))
    if not len(cells):
        return []

    # Unit noise in n dimensions has a mean energy of n, with a standard deviation of sqrt(n).
    speed_offsets = _speed_offsets(snapshots)
    energy_by_speed, dimensions = _energy_from_panels(snapshots, geometry, cells, speed_offsets)
    snr = energy_by_speed.max(axis=1) - dimensions
    noise_std = np.sqrt(dimensions)
    # Half of a cell's echo must come from the panels, or it is another direction's sidelobe.
    total_energy = power(snapshots.samples[cells]).sum(axis=(1, 2)) / snapshots.noise[cells]
    channels = snapshots.samples[0].size
    snr[2 * snr < total_energy - channels - 3 * np.sqrt(channels)] = 0

    threshold = _DETECTION_THRESHOLD * noise_std
    clusters = _cluster_cells(snapshots, geometry.site, cells, np.maximum(snr, 0), threshold)
    return [
        _extract_echo(
            snapshots,
            cells[members],
            snr[members],
            energy_by_speed[members],
            noise_std,
            ego_speed,
        )
        for members in clusters
    ]


def panel_span(geometry: SiteGeometry, count: int = 24) -> Real:
    """Points y (m) along the row of panels, extended by two standard deviations of its bearing."""
    site, radar = geometry.site, geometry.radar_position
    bearing_std = np.sqrt(geometry.covariance[BEARING, BEARING])
    margin = 2 * bearing_std * length(radar) ** 2 / radar[0]
    first = site.centres[0, 1] - (site.widths[0] / 2 + margin)
    last = site.centres[-1, 1] + (site.widths[-1] / 2 + margin)
    return np.linspace(float(first), float(last), count)


def path_spread(site: Site) -> float:
    """m between the shortest and the longest path to one target (the paper's equation 6)."""
    return float(np.abs(site.deflections).max() * np.ptp(site.centres[:, 1]))


def principal_subspace(vectors: Complex, share: float) -> Complex:
    """Orthonormal columns that hold at least ``share`` of the energy of the rows of ``vectors``."""
    eigenvalues, eigenvectors = np.linalg.eigh(vectors.T @ vectors.conj())
    kept = np.cumsum(eigenvalues) > (1 - share) * eigenvalues.sum()
    return np.asarray(eigenvectors[:, kept])


def _speed_offsets(snapshots: Snapshots) -> Real:
    """What may be added to a cell's speed: whole folds, and parts of one if Doppler is coarse."""
    steps_per_fold = int(np.ceil(4 / snapshots.loops))
    steps = np.arange(len(snapshots.tx_delays) * steps_per_fold)
    return np.asarray(snapshots.fold * steps / steps_per_fold)


def _energy_from_panels(
    snapshots: Snapshots, geometry: SiteGeometry, cells: Integer, speed_offsets: Real
) -> tuple[Real, int]:
    """The energy that both leaves towards the row of panels and returns from it.

    Returns the energy (cell, speed offset) over the noise power, and the subspace's dimension.
    """
    span = panel_span(geometry)
    tx_steering = geometry.steering(snapshots.tx_positions, span, snapshots.wavelength)
    rx_steering = geometry.steering(snapshots.rx_positions, span, snapshots.wavelength)
    tx_basis = principal_subspace(tx_steering, _SUBSPACE_SHARE).conj()
    rx_basis = principal_subspace(rx_steering, _SUBSPACE_SHARE).conj()
    tx_count, tx_dimensions = tx_basis.shape
    rx_count, rx_dimensions = rx_basis.shape

    received = rx_basis.T @ snapshots.samples[cells].reshape(-1, rx_count).T
    received = received.reshape(rx_dimensions, len(cells), tx_count)
    # The transmitters take turns, so a target's motion adds a phase between them.
    phase_per_speed = -4 * np.pi / snapshots.wavelength * snapshots.tx_delays
    received *= phasor(snapshots.speeds[cells, None] * phase_per_speed)
    tx_weights = tx_basis.T[:, None] * phasor(speed_offsets[:, None] * phase_per_speed)
    energy = power(tx_weights.reshape(-1, tx_count) @ received.reshape(-1, tx_count).T)
    energy = energy.reshape(tx_dimensions, len(speed_offsets), rx_dimensions, len(cells))
    return energy.sum(axis=(0, 2)).T / snapshots.noise[cells, None], tx_dimensions * rx_dimensions


def _cluster_cells(
    snapshots: Snapshots, site: Site, cells: Integer, snr: Real, threshold: float
) -> list[Integer]:
    """Assign cells to their nearest peak. Each cluster is indices into ``cells``, strongest first."""
    # The range-Doppler map has a row for each Doppler bin and a column for each range bin.
    rows = snapshots.doppler_bins[cells] % snapshots.loops
    columns = snapshots.range_bins[cells] - snapshots.range_bins[cells].min()
    snr_map = np.zeros((snapshots.loops, columns.max() + 1))
    snr_map[rows, columns] = snr
    peak_rows, peak_columns = _find_peaks(snr_map, snapshots.range_step, threshold)
    if not len(peak_rows):
        return []

    # Peaks as close as one target's paths are merged. Decoded apart, each would lack some panels.
    spread = path_spread(site)
    doppler_gaps = np.abs(wrap(peak_rows[:, None] - peak_rows, snapshots.loops))
    range_gaps = np.abs(peak_columns[:, None] - peak_columns) * snapshots.range_step
    adjacent = (doppler_gaps <= 1) & (range_gaps < spread + _SMOOTHING)
    near_stronger_peak = np.tril(adjacent, -1).any(axis=1)
    peak_rows, peak_columns = peak_rows[~near_stronger_peak], peak_columns[~near_stronger_peak]

    # The gate about each peak is an ellipse with these half-axes, in bins.
    doppler_gate = 2.5
    range_gate = (spread + _TARGET_HALF_DEPTH) / snapshots.range_step + 1
    distances = np.hypot(
        wrap(rows[:, None] - peak_rows, snapshots.loops) / doppler_gate,
        (columns[:, None] - peak_columns) / range_gate,
    )
    labels = np.where(distances.min(axis=1) <= 1, distances.argmin(axis=1), -1)
    clusters: list[Integer] = []
    for label in range(len(peak_rows)):
        members = np.flatnonzero(labels == label)
        members = members[np.argsort(-snr[members])]
        if len(members) and snr[members[0]] > threshold:
            clusters.append(members[:_MAX_CELLS])
    return clusters


def _find_peaks(snr_map: Real, range_step: float, threshold: float) -> tuple[Integer, Integer]:
    """The rows and columns of the smoothed map's local maxima, strongest first."""
    edges = ("wrap", "constant")  # Doppler is periodic, and range is not.
    smoothed = ndimage.gaussian_filter(snr_map, (0.5, _SMOOTHING / range_step), mode=edges)
    is_maximum = smoothed == ndimage.maximum_filter(smoothed, 3, mode=edges)
    is_detected = ndimage.maximum_filter(snr_map, 3, mode=edges) > threshold
    rows, columns = np.nonzero(is_maximum & is_detected)
    strongest = np.argsort(-smoothed[rows, columns])[:_MAX_ECHOES]
    return rows[strongest], columns[strongest]


def _extract_echo(
    snapshots: Snapshots,
    cells: Integer,
    snr: Real,
    energy_by_speed: Real,
    noise_std: float,
    ego_speed: float,
) -> Echo:
    """The echo of one cluster of ``cells``, which are given strongest first."""
    # The core is clear of the noise. The other cells only help to whiten it.
    core = snr > max(_CORE_MIN_SHARE * snr[0], _CORE_THRESHOLD * noise_std)
    weights = snr[core] / snr[core].sum()
    ranges = snapshots.ranges[cells[core]]
    path_length = float(weights @ ranges)

    # Across the edge of the Doppler axis, a cell's neighbour lies one fold away.
    cell_speeds = snapshots.speeds[cells[core]]
    folded_speed = cell_speeds[0] + weights @ wrap(cell_speeds - cell_speeds[0], snapshots.fold)
    best_offsets = np.argsort(-weights @ energy_by_speed[core])[:_CANDIDATE_SPEEDS]
    speeds = folded_speed + _speed_offsets(snapshots)[best_offsets]
    # The phases between transmitters repeat too, so take the speeds nearest to a stationary target's.
    speeds = ego_speed + wrap(speeds - ego_speed, snapshots.fold * len(snapshots.tx_delays))
    return Echo(
        samples=snapshots.at_rest(cells, speeds) / np.sqrt(snapshots.noise[cells].mean()),
        speeds=speeds,
        path_length=path_length,
        range_spread=float(np.sqrt(weights @ (ranges - path_length) ** 2)),
        snr=float(snr[0]),
        look_weights=_look_weights(snapshots, cells, core, snr, folded_speed),
    )


def _look_weights(
    snapshots: Snapshots, cells: Integer, core: Mask, snr: Real, folded_speed: float
) -> Complex:
    """Weights (look, cell) that combine the cells into independent looks with unit noise.

    They undo the range and Doppler windows, which lose 3.5 dB of a target and correlate neighbouring
    cells. The weights are the strongest solutions w of T w = lambda N w, where T and N are the
    covariances of the target and of the noise over the cells.
    """
    # The target is taken to fill the core's ranges evenly, so that a faint path counts in full.
    # The window alone spreads a point over the next bins, so that much is taken off both axes.
    range_bins = snapshots.range_bins[cells]
    range_tones = np.linspace(range_bins[core].min() + 0.7, range_bins[core].max() - 0.7, 12)
    speed_step = snapshots.fold / snapshots.loops
    offsets = wrap(snapshots.speeds[cells[core]] - folded_speed, snapshots.fold) / speed_step
    doppler_std = np.sqrt(max(np.average(offsets**2, weights=snr[core]) - 0.35, 0.01))
    doppler_tones = folded_speed / speed_step + doppler_std * np.linspace(-1.5, 1.5, 7)

    # Each covariance is the product of a range factor and a Doppler factor.
    target_covariance = np.ones((len(cells), len(cells)), complex)
    noise_covariance = np.ones((len(cells), len(cells)), complex)
    for target_factor, noise_factor in (
        _bin_covariances(range_bins, range_tones, _RANGE_WINDOW_LENGTH),
        _bin_covariances(snapshots.doppler_bins[cells], doppler_tones, snapshots.loops),
    ):
        target_covariance *= target_factor
        noise_covariance *= noise_factor

    loaded_noise = noise_covariance + _DIAGONAL_LOADING * np.eye(len(cells))
    eigenvalues, eigenvectors = scipy.linalg.eigh(
        target_covariance, loaded_noise, check_finite=False
    )
    strong = eigenvectors[:, eigenvalues > 0.25 * eigenvalues[-1]]
    weights = strong[:, -_MAX_LOOKS:].conj().T
    noise_powers = ((weights @ noise_covariance) * weights.conj()).sum(axis=1).real
    return np.asarray(weights / np.sqrt(noise_powers)[:, None])


def _bin_covariances(bins: Integer, tones: Real, size: int) -> tuple[Complex, Complex]:
    """Covariances (cell, cell) between ``bins`` of a windowed Fourier transform of ``size`` samples.

    The first is for uncorrelated ``tones`` at fractional bins, and the second for white noise.
    """
    distinct_bins, index = np.unique(bins, return_inverse=True)
    phase_per_bin = (2 * np.pi * np.arange(size) / size).astype(np.float32)
    phases = np.outer(distinct_bins - bins[0], phase_per_bin).astype(np.float32)
    transform = phasor(-phases) * window(size)
    spectra = transform @ phasor(np.outer(phase_per_bin, tones - bins[0]).astype(np.float32))
    of_tones = spectra @ spectra.conj().T
    of_noise = transform @ transform.conj().T
    return of_tones[index[:, None], index], of_noise[index[:, None], index]
