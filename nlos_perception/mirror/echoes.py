"""The stepped-frequency samples as a sum of point sources, and the fit of those points.

A point is (across, up, apparent range): two direction cosines, and its range plus the clock. The
tones measure the apparent range, and the wavefront's curve the true one, which gives the clock.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, phasor, power
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.polar import detours, to_cartesian

_FINE = 8  # Profiles are this much finer than a range bin, so that linear interpolation serves.
_STEP, _MOMENTUM = 0.55, 0.35


@dataclass(frozen=True, eq=False)
class Points:
    polar: Real  # (point, 3)
    amplitudes: Complex  # (point,) at the aperture's centre and the middle of the band
    clock: float  # m

    def __len__(self) -> int:
        return len(self.polar)

    def __getitem__(self, kept: Mask) -> "Points":
        return Points(self.polar[kept], self.amplitudes[kept], self.clock)

    @property
    def true_polar(self) -> Real:
        return np.asarray(np.maximum(self.polar - [0, 0, self.clock], [-1, -1, 0.5]))

    @property
    def positions(self) -> Real:
        """(point, 3) m from the aperture's centre."""
        return to_cartesian(self.true_polar)


class Echoes:
    """The samples cut down to the apparent ranges of interest, as a few tones (receiver, tone).

    Sums over points and over tones go through finely sampled range profiles, by FFT, so that a
    pass over every point and receiver takes milliseconds.
    """

    def __init__(self, capture: Capture, nearest: float, farthest: float) -> None:
        self.capture, count = capture, len(capture.frequencies)
        self.resolution = capture.clock_period / count
        self.wavenumber = 2 * np.pi / capture.wavelength
        bins = min(
            2 * scipy.fft.next_fast_len(int((farthest - nearest) / self.resolution / 2) + 8),
            count // 2 * 2,
        )
        self._start = (nearest + farthest - bins * self.resolution) / 2
        self._size = _FINE * bins

        # Every transform is about the middle of the band, where the amplitudes are defined.
        middle = np.arange(count) - (count - 1) / 2
        shifted = (
            capture.samples
            / np.abs(capture.samples).max()
            * np.exp(2j * np.pi * middle * self._start / capture.clock_period)
        )
        profiles = scipy.fft.ifft(shifted) * np.exp(
            2j * np.pi * middle[0] * np.arange(count) / count
        )
        self._tones = np.arange(bins) - bins // 2
        self.samples = (
            profiles[:, :bins]
            @ np.exp(-2j * np.pi * np.outer(np.arange(bins), self._tones + 0.5) / bins)
        ).astype(np.complex64)
        # Undoes the interpolation's.
        self._droop = (np.sinc(self._tones / self._size) ** -2).astype(np.float32)
        self._half_step = phasor(np.pi * np.arange(self._size) / self._size)
        # The quietest bins are noise alone; averaged over the receivers they hardly scatter.
        self.noise = float(np.quantile(power(profiles).mean(axis=0), 0.3)) * bins

    def profiles(self, samples: Complex) -> Complex:
        """(receiver, fine bin), scaled so that a point shows its amplitude."""
        padded = np.zeros((len(samples), self._size), np.complex64)
        padded[:, self._tones] = samples * (self._droop / len(self._tones))
        return np.asarray(
            scipy.fft.ifft(padded, norm="forward", overwrite_x=True) * self._half_step
        )

    def locate(self, points: Points) -> tuple[Integer, Real, Complex]:
        """For each (point, receiver): its fine bin in the flat profiles, the way on to the next
        bin, and its carrier."""
        extra = detours(points.true_polar, self.capture.offsets)
        place = (extra + (points.polar[:, 2:] - self._start).astype(np.float32)) * np.float32(
            _FINE / self.resolution
        )
        place = np.clip(place, 0, self._size - 1.01)
        whole = np.floor(place)
        rows = self._size * np.arange(extra.shape[1])
        return (
            whole.astype(np.intp) + rows,
            place - whole,
            phasor(np.float32(-self.wavenumber) * extra),
        )

    def focus(self, profiles: Complex, points: Points) -> Complex:
        """(point, receiver): the profiles where each point should be, its carrier removed."""
        bins, fraction, carrier = self.locate(points)
        before, after = profiles.take(bins), profiles.take(bins + 1)
        return np.asarray((before + fraction * (after - before)) * carrier.conj())

    def residual(
        self, points: Points, located: tuple[Integer, Real, Complex] | None = None
    ) -> Complex:
        bins, fraction, carrier = located or self.locate(points)
        waves = carrier * points.amplitudes.astype(np.complex64)[:, None]
        onward = waves * fraction
        spikes = np.zeros(len(self.samples) * self._size, np.complex64)
        np.add.at(spikes, bins.ravel(), (waves - onward).ravel())
        np.add.at(spikes, bins.ravel() + 1, onward.ravel())
        spectrum = scipy.fft.fft(
            spikes.reshape(-1, self._size) * self._half_step.conj(), overwrite_x=True
        )
        return np.asarray(self.samples - spectrum[:, self._tones] * self._droop)

    def fit(self, points: Points, iterations: int, *, hold_clock: bool = False) -> Points:
        """Move every point, and the clock, down the misfit at once.

        Each takes its own Newton step, damped because the others move too, with momentum.
        """
        x, _, z = self.capture.offsets.T
        basis = np.column_stack(
            [np.ones_like(x), x, z, x**2 - np.mean(x**2), z**2 - np.mean(z**2)]
        ) / len(x)
        spreads = self.wavenumber * np.array([x.var(), z.var()])
        cell = np.array([*self.capture.beamwidths, self.resolution])
        moves, changes, drift = np.zeros((len(points), 3)), np.zeros(len(points), complex), 0.0
        for _ in range(iterations if len(points) else 0):
            bins, fraction, carrier = located = self.locate(points)
            profiles, carrier = self.profiles(self.residual(points, located)), carrier.conj()
            before = profiles.take(bins) * carrier
            slope = profiles.take(bins + 1) * carrier - before
            moments = (before + fraction * slope) @ basis.astype(np.complex64)

            strength = power(points.amplitudes)
            relative = points.amplitudes.conj() / (strength + 0.05 * np.median(strength))
            turns = (moments[:, 1:3] * relative[:, None]).imag / spreads
            along = (slope.mean(axis=1) * relative).real * _FINE * self.resolution * 3 / np.pi**2
            moves = _MOMENTUM * moves + _STEP * np.clip(
                np.column_stack([turns, along]), -cell / 4, cell / 4
            )
            changes = _MOMENTUM * changes + _STEP * moments[:, 0]

            # A later clock means nearer points, whose wavefronts are more curved.
            bend = (
                self.wavenumber
                * (1 - points.polar[:, :2] ** 2)
                / (2 * points.true_polar[:, 2:] ** 2)
            )
            pull = -((moments[:, 3:] * points.amplitudes.conj()[:, None]).imag * bend).sum()
            if not hold_clock:
                pull = np.clip(pull / self.clock_stiffness(points), -0.2, 0.2)
                drift = _MOMENTUM * drift + _STEP * pull
            # The mean of that extra curve is a phase, which the amplitudes must give back.
            phase = np.exp(1j * drift * bend @ [np.mean(x**2), np.mean(z**2)])
            points = Points(
                points.polar + moves, (points.amplitudes + changes) * phase, points.clock + drift
            )
        return points

    def clock_stiffness(self, points: Points) -> float:
        """Mean squared change of a sample for each m^2 of error in the clock."""
        bend = (
            self.wavenumber * (1 - points.polar[:, :2] ** 2) / (2 * points.true_polar[:, 2:] ** 2)
        )
        return float(
            power(points.amplitudes) @ bend**2 @ (self.capture.offsets[:, ::2] ** 2).var(axis=0)
        )
