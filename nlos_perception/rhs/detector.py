"""Detection of point targets in a scan, by orthogonal matching pursuit (OMP).

It follows Algorithm 1 of Zhang et al. (2024), but normalises the dictionary, fits all amplitudes
together, and refines each target off the grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from nlos_perception.core.arrays import Complex, Real, decibels, direction, power
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.rhs.codebook import Codebook
from nlos_perception.rhs.echo import (
    AZIMUTH,
    DOPPLER,
    DOPPLER_PRIOR_STD,
    MAX_AZIMUTH,
    RANGE,
    EchoModel,
    Target,
)
from nlos_perception.rhs.scan import RhsScan

_GRID_STEP = np.radians(0.5)
# The grid reaches this far beyond the sector. A target just outside must be fitted where it is, or
# it would be taken for one inside.
_GRID_MARGIN = np.radians(6)
_ZERO_PADDING = 2  # The range FFT's length, as a multiple of the samples in a chirp.
_HYPOTHESES_PER_CELL = 10  # Roughly how many independent azimuths and speeds the search tries.
_DYNAMIC_RANGE = 10**-3  # Errors of the elements leave this much of a strong echo unexplained.
_GRID_MISMATCH = 0.25  # Without refinement, the grid leaves up to this much of an echo unexplained.
_MIN_OVERLAP = 0.01  # Echoes whose correlation is greater are refined together.
_FIT_ITERATIONS = 8
_REFIT_ITERATIONS = 2
_REFIT_ROUNDS = 2

# However strong the echo, the elements' errors leave these standard deviations.
_MIN_RANGE_STD = 0.003  # m
_MIN_AZIMUTH_STD = 0.003  # beamwidths
_MIN_DOPPLER_STD = 0.05  # m/s


@dataclass(frozen=True, kw_only=True)
class PursuitSettings(Parameters):
    """How points are detected in a scan."""

    false_alarm: float = parameter(
        1e-3, help="The probability that a scan of pure noise gives a point.", low=1e-12, high=0.5
    )
    max_points: int = parameter(
        24, help="The most points detected in one scan. The strongest come first.", low=1, high=256
    )
    refine: bool = parameter(
        True,
        help="Whether to refine each point's range, azimuth and Doppler off the search grid, which "
        "the paper does not do.",
    )


class RhsDetector:
    def __init__(self, codebook: Codebook, settings: PursuitSettings | None = None) -> None:
        self.codebook = codebook
        self.settings = settings or PursuitSettings()
        lowest = codebook.angles.min()
        highest = codebook.angles.max()
        self._min_azimuth = lowest - _GRID_STEP * 2
        self._max_azimuth = highest + _GRID_STEP * 2
        grid = np.arange(lowest - _GRID_MARGIN, highest + _GRID_MARGIN, _GRID_STEP)
        self._grid = grid.clip(-MAX_AZIMUTH, MAX_AZIMUTH)
        atoms = codebook.response(np.sin(self._grid)).T  # (azimuth, beam)
        self._dictionary = (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).conj()

    def points(self, scan: RhsScan) -> RadarCloud:
        """The scan's targets, in the radar's frame.

        The samples are modelled as y = sum_i c_i s_i + noise, where s_i is an echo of unit energy.
        Each round finds the strongest echo s in the residual r, refines it, and solves for all the
        amplitudes c again. It stops when |s^H r|^2 is below N ln(hypotheses / false_alarm), for the
        noise power N, or is too weak beside the strongest target.
        """
        self._check(scan)
        scale = np.abs(scan.samples).max() or 1.0  # So single precision suits samples of any unit.
        chirps = (scan.samples / scale).astype(np.complex64)
        samples = chirps.ravel()
        model = EchoModel(self.codebook, scan)
        noise = _noise_power(chirps)
        hypotheses = _HYPOTHESES_PER_CELL * samples.size
        threshold = noise * np.log(hypotheses / self.settings.false_alarm)
        iterations = _FIT_ITERATIONS if self.settings.refine else 0
        refit_iterations = _REFIT_ITERATIONS if self.settings.refine else 0

        targets: list[Target] = []
        amplitudes: Complex = np.zeros(0, np.complex64)
        residual: Complex = samples
        while len(targets) < self.settings.max_points:
            state = self._grid_search(scan, residual.reshape(chirps.shape), noise)
            if state is None:
                break
            target = model.fit(residual, state, noise, iterations)
            min_energy = max(threshold, _DYNAMIC_RANGE * power(amplitudes).max(initial=0))
            if abs(np.vdot(target.echo, residual)) ** 2 < min_energy:
                break
            targets.append(target)
            amplitudes, residual = _fit_amplitudes(samples, targets)

            # Overlapping echoes bias each other, so each is fitted again with the others removed.
            for index in _refit_order(targets):
                isolated = residual + amplitudes[index] * targets[index].echo
                targets[index] = model.fit(isolated, targets[index].state, noise, refit_iterations)
                amplitudes, residual = _fit_amplitudes(samples, targets)
            if not self.settings.refine:
                threshold = max(threshold, _GRID_MISMATCH * power(amplitudes).max())
        return self._cloud(scan, targets, power(amplitudes) / noise)

    def _check(self, scan: RhsScan) -> None:
        codebook = self.codebook
        if scan.codebook not in (0, codebook.checksum) or len(scan.samples) != len(codebook.angles):
            raise InputError(
                f"the scan has {len(scan.samples)} beams of codebook {scan.codebook}; the one loaded "
                f"has {len(codebook.angles)} and the checksum {codebook.checksum}"
            )
        if abs(scan.wavenumbers.mean() / codebook.antenna.wavenumber - 1) > 0.05:
            raise InputError(
                f"the codebook is for {codebook.antenna.frequency / 1e9:g} GHz; the scan is not"
            )

    def _grid_search(self, scan: RhsScan, residual: Complex, noise: float) -> Real | None:
        """The range, azimuth and Doppler on the grid of the strongest echo in (beam, sample)."""
        beams, count = residual.shape
        range_cells = _ZERO_PADDING * count
        profiles = fft.ifft(residual, range_cells) * np.float32(_ZERO_PADDING * np.sqrt(count))
        cell = _detect_range_cell(power(profiles) / noise, count)
        if cell is None:
            return None

        # The beams follow each other in time, so an FFT across them searches over Doppler.
        doppler_cells = fft.next_fast_len(2 * beams)
        dopplers = fft.fftfreq(doppler_cells) * np.pi / (scan.wavenumbers.mean() * scan.beam_period)
        correlations = fft.ifft(self._dictionary * profiles[:, cell], doppler_cells)
        log_likelihood = power(correlations) * (doppler_cells**2 / noise)  # (azimuth, Doppler)
        log_posterior = log_likelihood - (dopplers / DOPPLER_PRIOR_STD) ** 2 / 2
        azimuth_index, doppler_index = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
        doppler = dopplers[doppler_index]

        # The guide's delay and the Doppler shift both add to the range that a chirp measures.
        apparent_range = cell * scan.max_range / range_cells
        guide_bias = self.codebook.antenna.guide_paths.mean()
        doppler_bias = doppler * scan.start_frequency * scan.sample_period / scan.frequency_step
        distance = apparent_range - guide_bias - doppler_bias
        return np.array([distance, self._grid[azimuth_index], doppler])

    def _cloud(self, scan: RhsScan, targets: list[Target], snr: Real) -> RadarCloud:
        """The targets that lie inside the sector, with their standard deviations."""
        states = np.reshape([target.state for target in targets], (-1, 3))
        errors = np.reshape([target.errors for target in targets], (-1, 3))
        if not self.settings.refine:  # The error is uniform over a cell of the grid.
            range_step = scan.max_range / (_ZERO_PADDING * scan.samples.shape[1])
            errors = np.hypot(errors, np.array([range_step, _GRID_STEP, 0]) / np.sqrt(12))
        min_azimuth_std = _MIN_AZIMUTH_STD * self.codebook.antenna.beamwidth
        errors = np.hypot(errors, [_MIN_RANGE_STD, min_azimuth_std, _MIN_DOPPLER_STD])
        ranges = states[:, RANGE]
        azimuths = states[:, AZIMUTH]
        cloud = RadarCloud(
            scan.stamp,
            scan.frame,
            positions=ranges[:, None] * direction(azimuths),
            doppler=states[:, DOPPLER],
            snr=decibels(snr),
            ambiguous=np.zeros(len(states), bool),
            errors=errors,
        )
        in_sector = (self._min_azimuth < azimuths) & (azimuths < self._max_azimuth)
        return cloud[in_sector & (ranges > 0)]


def _detect_range_cell(snr: Real, samples_per_chirp: int) -> int | None:
    """The strongest range cell of ``snr`` (beam, cell), if it passes a CFAR test.

    A designed codebook gathers an echo in one beam, and random patterns spread it over them all. So
    there are two tests: of the sum over the beams, in which noise has a gamma distribution, and of
    the strongest beam, in which it has an exponential one.
    """
    strongest = snr.max(axis=0)
    summed = snr.sum(axis=0)
    sum_threshold = special.gammainccinv(len(snr), 0.01 / samples_per_chirp)
    if summed.max() > sum_threshold + strongest.max():
        return int(summed.argmax())
    if strongest.max() > np.log(snr.size):
        return int(strongest.argmax())
    return None


def _noise_power(chirps: Complex) -> float:
    """The noise power of one sample, from the median of the range spectra of (beam, sample).

    Echoes fill few cells, and a window keeps them out of the rest.
    """
    window = np.hanning(chirps.shape[1])
    cells = power(fft.fft(chirps * window)) / (window @ window)
    return max(float(np.median(cells) / np.log(2)), 1e-10)


def _refit_order(targets: list[Target]) -> list[int]:
    """The targets to fit again, in order: the newest and those that overlap it, if any do."""
    newest = targets[-1]
    overlapping = [
        index
        for index, target in enumerate(targets)
        if abs(np.vdot(target.echo, newest.echo)) > _MIN_OVERLAP
    ]
    return overlapping * _REFIT_ROUNDS if len(overlapping) > 1 else []


def _fit_amplitudes(samples: Complex, targets: list[Target]) -> tuple[Complex, Complex]:
    """The least-squares amplitudes of all the echoes together, and the residual."""
    echoes = np.array([target.echo for target in targets])
    gram = echoes.conj() @ echoes.T + np.float32(1e-5) * np.eye(len(echoes), dtype=np.float32)
    amplitudes = np.linalg.solve(gram, echoes.conj() @ samples)
    return amplitudes, samples - amplitudes @ echoes
