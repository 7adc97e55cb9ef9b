"""From a scan to points: the paper's Algorithm 1, corrected and taken off the grid."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from nlos_perception.core.arrays import Complex, Real, decibels, direction, power
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.rhs.codebook import Codebook
from nlos_perception.rhs.echo import AZIMUTH, DOPPLER, RANGE, SPEED_PRIOR, EchoModel, Target
from nlos_perception.rhs.scan import Scan

_GRID_STEP = np.radians(0.5)
_BEYOND_SECTOR = np.radians(6)
_PADDING = 2
_DYNAMIC_RANGE = 10**-3  # Errors of the elements leave this much of a strong echo unexplained.
_NEIGHBOURS = 0.01  # Echoes that overlap by more than this are refined together.


@dataclass(frozen=True, kw_only=True)
class Pursuit(Parameters):
    """How a scan becomes points."""

    false_alarm: float = parameter(
        1e-3, help="Chance that a scan of pure noise gives a point", low=1e-12, high=0.5
    )
    max_points: int = parameter(24, help="In one scan, strongest first", low=1, high=256)
    refine: bool = parameter(True, help="Fit each point off the grid; the paper does not")


class RhsDetector:
    def __init__(self, codebook: Codebook, settings: Pursuit | None = None) -> None:
        self.codebook, self.settings = codebook, settings or Pursuit()
        first, last = codebook.angles.min(), codebook.angles.max()
        self._sector = (first - _GRID_STEP * 2, last + _GRID_STEP * 2)
        # A target just outside the sector must be fitted where it is, or it would pose as one inside.
        self._grid = np.arange(first - _BEYOND_SECTOR, last + _BEYOND_SECTOR, _GRID_STEP).clip(
            -1.5, 1.5
        )
        columns = codebook.response(np.sin(self._grid)).T
        self._dictionary = (columns / np.linalg.norm(columns, axis=1, keepdims=True)).conj()

    def points(self, scan: Scan) -> RadarCloud:
        """Orthogonal matching pursuit: find a range, then its direction; refine; refit all; repeat."""
        self._check(scan)
        scale = np.abs(scan.samples).max() or 1.0  # Single precision holds any unit of the samples.
        samples = residual = (scan.samples / scale).astype(np.complex64).ravel()
        model, noise = EchoModel(self.codebook, scan), _noise(samples.reshape(scan.samples.shape))
        # The search tries about ten independent directions and speeds for each cell.
        threshold = noise * np.log(10 * samples.size / self.settings.false_alarm)
        steps = 8 * self.settings.refine
        targets: list[Target] = []
        amplitudes: Complex = np.zeros(0, np.complex64)
        while len(targets) < self.settings.max_points:
            state = self._strongest(scan, residual.reshape(scan.samples.shape), noise)
            if state is None:
                break
            new = model.fit(residual, state, noise, steps)
            floor = max(threshold, _DYNAMIC_RANGE * power(amplitudes).max(initial=0))
            if abs(np.vdot(new.echo, residual)) ** 2 < floor:
                break
            targets.append(new)
            amplitudes, residual = _explain(samples, targets)
            close = [
                index
                for index, other in enumerate(targets)
                if abs(np.vdot(other.echo, new.echo)) > _NEIGHBOURS
            ]
            for index in close * 2 if len(close) > 1 else ():
                alone = residual + amplitudes[index] * targets[index].echo
                targets[index] = model.fit(alone, targets[index].state, noise, min(steps, 2))
                amplitudes, residual = _explain(samples, targets)
            if not self.settings.refine:  # What the grid leaves of an echo is no second target.
                threshold = max(threshold, 0.25 * power(amplitudes).max())
        return self._cloud(scan, targets, power(amplitudes) / noise)

    def _check(self, scan: Scan) -> None:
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

    def _strongest(self, scan: Scan, residual: Complex, noise: float) -> Real | None:
        """The range, azimuth and Doppler on the grid of the best echo that passes the CFAR."""
        beams, count = residual.shape
        profiles = fft.ifft(residual, _PADDING * count) * np.float32(_PADDING * np.sqrt(count))
        cells = power(profiles) / noise
        # A beam gathers an echo in one cell, and an undesigned pattern spreads it over them all.
        peak, spread = cells.max(axis=0), cells.sum(axis=0)
        if spread.max() > special.gammainccinv(beams, 0.01 / count) + peak.max():
            best = spread.argmax()
        elif peak.max() > np.log(cells.size):
            best = peak.argmax()
        else:
            return None
        turns = fft.next_fast_len(2 * beams)
        speeds = fft.fftfreq(turns) * np.pi / (scan.wavenumbers.mean() * scan.beam_period)
        matches = power(fft.ifft(self._dictionary * profiles[:, best], turns)) * (turns**2 / noise)
        column, turn = np.unravel_index(
            (matches - (speeds / SPEED_PRIOR) ** 2 / 2).argmax(), matches.shape
        )
        # The chirp takes the guide's delay and the Doppler shift for range.
        shift = speeds[turn] * scan.start_frequency * scan.sample_period / scan.frequency_step
        distance = (
            best * scan.max_range / (_PADDING * count) - self.codebook.antenna.guide_paths.mean()
        )
        return np.array([distance - shift, self._grid[column], speeds[turn]])

    def _cloud(self, scan: Scan, targets: list[Target], snr: Real) -> RadarCloud:
        states = np.reshape([target.state for target in targets], (-1, 3))
        errors = np.reshape([target.errors for target in targets], (-1, 3))
        if not self.settings.refine:
            cell = [scan.max_range / (_PADDING * scan.samples.shape[1]), _GRID_STEP, 0]
            errors = np.hypot(errors, np.divide(cell, np.sqrt(12)))
        # However strong the echo, the elements' errors remain.
        errors = np.hypot(errors, [0.003, 0.003 * self.codebook.antenna.beamwidth, 0.05])
        azimuths = states[:, AZIMUTH]
        cloud = RadarCloud(
            scan.stamp,
            scan.frame,
            positions=states[:, RANGE, None] * direction(azimuths),
            doppler=states[:, DOPPLER],
            snr=decibels(snr),
            ambiguous=np.zeros(len(states), bool),
            errors=errors,
        )
        return cloud[
            (self._sector[0] < azimuths) & (azimuths < self._sector[1]) & (states[:, RANGE] > 0)
        ]


def _noise(samples: Complex) -> float:
    """Of one sample. Echoes fill few cells, and a window keeps them out of the rest."""
    window = np.hanning(samples.shape[1])
    cells = power(fft.fft(samples * window)) / (window @ window)
    return max(float(np.median(cells) / np.log(2)), 1e-10)


def _explain(samples: Complex, targets: list[Target]) -> tuple[Complex, Complex]:
    """The amplitudes that fit all the echoes together, and what they leave."""
    echoes = np.array([target.echo for target in targets])
    gram = echoes.conj() @ echoes.T + np.float32(1e-5) * np.eye(len(echoes), dtype=np.float32)
    amplitudes = np.linalg.solve(gram, echoes.conj() @ samples)
    return amplitudes, samples - amplitudes @ echoes
