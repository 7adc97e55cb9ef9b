"""Finds the echoes that come from the panels' direction, and groups their cells by target."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import ndimage

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length, phasor, power, wrap
from nlos_perception.metasurface.site import Site
from nlos_perception.metasurface.view import BEARING, DISTANCE, View
from nlos_perception.radar.dsp.snapshots import Snapshots
from nlos_perception.radar.dsp.spectrum import window

_THRESHOLD = 5.5  # standard deviations of the noise in a cell
_MAX_ECHOES = 16
_SPEEDS_KEPT = 4
_SMOOTHING = 0.06  # m. Joins the paths of one target, which differ by up to the row's width.
_TARGET_DEPTH = 0.15  # m to each side
_FAINTEST_PATH = 0.02
_MAX_CELLS, _MAX_LOOKS = 33, 6
_LOADING = 0.02  # Keeps whitening from magnifying what leaks in from a neighbour.


@dataclass(frozen=True, eq=False)
class Echo:
    """The cells of one target, in units of the noise."""

    samples: Complex  # (speed, cell, tx, rx), under each candidate speed
    speeds: Real  # (speed,) m/s along the whole path, the likeliest first
    path: float  # m one way, before the range shift that speed causes
    depth: float  # m RMS of the cells' ranges
    snr: float  # Of its strongest cell.
    looks: Complex  # (look, cell): sums of cells that hold the target and have independent noise


def panel_span(view: View, count: int = 24) -> Real:
    """Points y across the whole row of panels, and as far beyond as its bearing may be wrong."""
    site = view.site
    slack = 2 * np.sqrt(view.covariance[BEARING, BEARING]) * length(view.radar) ** 2 / view.radar[0]
    ends = site.centres[[0, -1], 1] + np.array([-1, 1]) * (site.widths[[0, -1]] / 2 + slack)
    return np.linspace(float(ends[0]), float(ends[1]), count)


def path_spread(site: Site) -> float:
    """m between the shortest and the longest path to one target (the paper's equation 6)."""
    return float(np.abs(site.deflections).max() * np.ptp(site.centres[:, 1]))


def basis(vectors: Complex, kept: float) -> Complex:
    """Orthonormal columns that hold all of the rows of ``vectors`` but the share ``1 - kept``."""
    strengths, axes = np.linalg.eigh(vectors.T @ vectors.conj())
    return np.asarray(axes[:, np.cumsum(strengths) > (1 - kept) * strengths.sum()])


def find_echoes(snapshots: Snapshots, view: View, ego_speed: float) -> list[Echo]:
    """Candidates for hidden targets, strongest first. ``ego_speed`` is a static one's Doppler."""
    near, far = view.state[DISTANCE] + np.array(view.site.hidden_region.ranges) * [0.8, 1.2]
    cells = np.flatnonzero((snapshots.ranges > near) & (snapshots.ranges < far))
    if not len(cells):
        return []
    steps = _speed_steps(snapshots)
    by_speed, dimensions = _energy_from_panels(snapshots, view, cells, steps)
    excess = by_speed.max(axis=1) - dimensions
    total = power(snapshots.samples[cells]).sum(axis=(1, 2)) / snapshots.noise[cells]
    channels = snapshots.samples[0].size
    # Half of a cell's echo must come from the panels, or it is another direction's sidelobe.
    excess[2 * excess < total - channels - 3 * np.sqrt(channels)] = 0

    echoes = []
    for members in _group(
        snapshots, view, cells, np.maximum(excess, 0), _THRESHOLD * np.sqrt(dimensions)
    ):
        own, heights = cells[members], excess[members]
        # The core is clear of the noise; the rest of the cells only help to whiten it.
        core = heights > max(_FAINTEST_PATH * heights[0], 2.5 * np.sqrt(dimensions))
        weights = heights[core] / heights[core].sum()
        ranges, cell_speeds = snapshots.ranges[own[core]], snapshots.speeds[own[core]]
        # Across the edge of the Doppler axis, a cell's neighbour lies one fold away.
        folded = cell_speeds[0] + weights @ wrap(cell_speeds - cell_speeds[0], snapshots.fold)
        candidates = folded + steps[np.argsort(-weights @ by_speed[members[core]])[:_SPEEDS_KEPT]]
        speeds = ego_speed + wrap(candidates - ego_speed, snapshots.fold * len(snapshots.tx_delays))
        samples = snapshots.at_rest(own, speeds) / np.sqrt(snapshots.noise[own].mean())
        path = float(weights @ ranges)
        depth = float(np.sqrt(weights @ (ranges - path) ** 2))
        echoes.append(
            Echo(
                samples,
                speeds,
                path,
                depth,
                float(heights[0]),
                _looks(snapshots, own, core, heights, folded),
            )
        )
    return echoes


def _looks(
    snapshots: Snapshots, cells: Integer, core: Mask, heights: Real, speed: float
) -> Complex:
    """Undo the windows: they lose 3.5 dB of a target, and make neighbouring cells repeat each other.

    The target is taken to fill the core's ranges evenly, so that a faint path counts in full. The
    looks are the generalised eigenvectors of its covariance over the cells against the noise's.
    """
    range_bins, step = snapshots.range_bins[cells], snapshots.fold / snapshots.loops
    # A window alone spreads a point over the bins next to its own.
    first, last = range_bins[core].min() + 0.7, range_bins[core].max() - 0.7
    in_range = np.linspace(first, last, 12)
    offsets = wrap(snapshots.speeds[cells[core]] - speed, snapshots.fold) / step
    width = np.sqrt(max(np.average(offsets**2, weights=heights[core]) - 0.35, 0.01))
    in_doppler = speed / step + width * np.linspace(-1.5, 1.5, 7)

    target, noise = np.ones((2, len(cells), len(cells)), complex)
    axes = (range_bins, in_range, 256), (snapshots.doppler_bins[cells], in_doppler, snapshots.loops)
    for bins, places, size in axes:
        distinct, index = np.unique(bins, return_inverse=True)
        times = (2 * np.pi * np.arange(size) / size).astype(np.float32)
        analysis = phasor(-np.outer(distinct - bins[0], times).astype(np.float32)) * window(size)
        tones = analysis @ phasor(np.outer(times, places - bins[0]).astype(np.float32))
        target *= (tones @ tones.conj().T)[index[:, None], index]
        noise *= (analysis @ analysis.conj().T)[index[:, None], index]
    strengths, sums = scipy.linalg.eigh(
        target, noise + _LOADING * np.eye(len(cells)), check_finite=False
    )
    kept = sums[:, strengths > 0.25 * strengths[-1]][:, -_MAX_LOOKS:].conj().T
    return np.asarray(kept / np.sqrt(((kept @ noise) * kept.conj()).sum(axis=1).real)[:, None])


def _speed_steps(snapshots: Snapshots) -> Real:
    """What may be added to a cell's speed: whole folds, and parts of one if Doppler is coarse."""
    fine = int(np.ceil(4 / snapshots.loops))
    return np.asarray(snapshots.fold * np.arange(len(snapshots.tx_delays) * fine) / fine)


def _energy_from_panels(
    snapshots: Snapshots, view: View, cells: Integer, steps: Real
) -> tuple[Real, int]:
    """The SNR (cell, speed step) of all that leaves and returns towards the row of panels, and the
    number of noise dimensions in it."""
    span = panel_span(view)
    tx, rx = (
        basis(view.leg(antennas, span, snapshots.wavelength), 0.97).conj()
        for antennas in (snapshots.tx_positions, snapshots.rx_positions)
    )
    motion = -4 * np.pi / snapshots.wavelength * snapshots.tx_delays
    slots, receivers = snapshots.samples.shape[1:]
    received = (rx.T @ snapshots.samples[cells].reshape(-1, receivers).T).reshape(
        -1, len(cells), slots
    )
    received *= phasor(snapshots.speeds[cells, None] * motion)
    beams = (tx.T[:, None] * phasor(steps[:, None] * motion)).reshape(-1, slots)
    energy = power(beams @ received.reshape(-1, slots).T).reshape(
        tx.shape[1], len(steps), -1, len(cells)
    )
    by_speed = energy.sum(axis=(0, 2)).T / snapshots.noise[cells, None]
    return by_speed, tx.shape[1] * rx.shape[1]


def _group(
    snapshots: Snapshots, view: View, cells: Integer, excess: Real, threshold: float
) -> list[Integer]:
    """Indices into ``cells`` for each target, its strongest cell first."""
    rows, columns = snapshots.doppler_bins[cells] % snapshots.loops, snapshots.range_bins[cells]
    columns = columns - columns.min()
    energy = np.zeros((snapshots.loops, columns.max() + 1))
    energy[rows, columns] = excess
    blur = (0.5, _SMOOTHING / snapshots.range_step)
    smooth = ndimage.gaussian_filter(energy, blur, mode=("wrap", "constant"))
    tops = smooth == ndimage.maximum_filter(smooth, 3, mode=("wrap", "constant"))
    tops &= ndimage.maximum_filter(energy, 3, mode=("wrap", "constant")) > threshold
    top_rows, top_columns = np.nonzero(tops)
    order = np.argsort(-smooth[top_rows, top_columns])[:_MAX_ECHOES]
    if not len(order):
        return []
    top_rows, top_columns = top_rows[order], top_columns[order]

    # Peaks closer than the paths of one target can be are one target: split, each would lose bits.
    spread = path_spread(view.site)
    beside = np.abs(wrap(top_rows[:, None] - top_rows, snapshots.loops)) <= 1
    beside &= (
        np.abs(top_columns[:, None] - top_columns) * snapshots.range_step < spread + _SMOOTHING
    )
    alone = ~np.tril(beside, -1).any(axis=1)
    reach = (spread + _TARGET_DEPTH) / snapshots.range_step + 1
    distances = np.hypot(
        wrap(rows[:, None] - top_rows[alone], snapshots.loops) / 2.5,
        (columns[:, None] - top_columns[alone]) / reach,
    )
    owners = np.where(distances.min(axis=1) <= 1, distances.argmin(axis=1), -1)
    groups: list[Integer] = []
    for target in range(alone.sum()):
        members = np.flatnonzero(owners == target)
        members = members[np.argsort(-excess[members])]
        if len(members) and excess[members[0]] > threshold:
            groups.append(members[:_MAX_CELLS])
    return groups
