"""The stepped-frequency samples, modelled as a sum of point sources.

The sample at receiver m and wavenumber k is

    y[m, k] = sum_i a_i exp(-j k (|p_i - o_m| + b)) + noise,

where source i has position p_i and complex amplitude a_i, the receiver is at o_m, and b is the
offset between the two vehicles' clocks, in metres (Zhang et al. 2019, section II-A).

The tones measure a source's apparent range, which is its true range plus b. The curvature of the
wavefront measures the true range, so the two together give b.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, phasor, power
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.polar import path_differences, to_cartesian

OVERSAMPLING = 8  # Fine bins in a range bin, which is enough for linear interpolation.


@dataclass(frozen=True, eq=False)
class PointSources:
    polar: Real  # (source, 3): u, w, and the apparent range in m
    amplitudes: Complex  # (source,) at the aperture's centre and the middle of the band
    clock_offset: float  # m

    @classmethod
    def without_amplitudes(cls, polar: Real, clock_offset: float) -> "PointSources":
        """Points to focus on, whose amplitudes are not known yet."""
        return cls(polar, np.zeros(0, complex), clock_offset)

    def __len__(self) -> int:
        return len(self.polar)

    def __getitem__(self, kept: Mask) -> "PointSources":
        return PointSources(self.polar[kept], self.amplitudes[kept], self.clock_offset)

    @property
    def true_polar(self) -> Real:
        """(source, 3): u, w, and the true range, which is held to at least 0.5 m."""
        return np.asarray(np.maximum(self.polar - [0, 0, self.clock_offset], [-1, -1, 0.5]))

    @property
    def positions(self) -> Real:
        """(source, 3) m from the aperture's centre."""
        return to_cartesian(self.true_polar)


class ProfileLookup(NamedTuple):
    """Where each source lies in each receiver's range profile. All three are (source, receiver)."""

    bins: Integer  # The fine bin just before the source, as an index into the flattened profiles.
    fractions: Real  # How far the source lies towards the next fine bin, from 0 to 1.
    carriers: Complex  # The carrier's phasor, relative to the aperture's centre.


class SignalModel:
    """A capture reduced to a window of apparent ranges, and the transforms that predict it.

    A narrow window needs only a few tones, so ``samples`` (receiver, tone) is much smaller than the
    capture's. Sums over sources and over tones are FFTs of oversampled range profiles, so a pass
    over every source and receiver takes milliseconds.
    """

    def __init__(self, capture: Capture, nearest: float, farthest: float) -> None:
        tone_count = len(capture.frequencies)
        self.capture = capture
        self.range_resolution = capture.clock_period / tone_count  # m
        self.wavenumber = 2 * np.pi / capture.wavelength  # rad/m

        half_window = int((farthest - nearest) / self.range_resolution / 2) + 8
        bin_count = min(2 * scipy.fft.next_fast_len(half_window), tone_count // 2 * 2)
        self._window_start = (nearest + farthest - bin_count * self.range_resolution) / 2
        self._fine_bin_count = OVERSAMPLING * bin_count

        # Shift the window's start to bin 0. Every transform is taken about the middle of the band,
        # where the amplitudes are defined.
        centred_tones = np.arange(tone_count) - (tone_count - 1) / 2
        shift = np.exp(2j * np.pi * centred_tones * self._window_start / capture.clock_period)
        shifted = capture.samples / np.abs(capture.samples).max() * shift
        centring = np.exp(2j * np.pi * centred_tones[0] * np.arange(tone_count) / tone_count)
        profiles = scipy.fft.ifft(shifted) * centring

        # Transform the window's bins back to as many tones.
        self._tones = np.arange(bin_count) - bin_count // 2
        dft = np.exp(-2j * np.pi * np.outer(np.arange(bin_count), self._tones + 0.5) / bin_count)
        self.samples = (profiles[:, :bin_count] @ dft).astype(np.complex64)

        # Linear interpolation attenuates the outer tones by sinc^2, which this gain undoes.
        droop = np.sinc(self._tones / self._fine_bin_count)
        self._droop_correction = (droop**-2).astype(np.float32)
        # The count of tones is even, so the middle of the band lies half way between two of them.
        fine_bins = np.arange(self._fine_bin_count)
        self._half_tone_shift = phasor(np.pi * fine_bins / self._fine_bin_count)

        # The quietest bins hold only noise, and their mean over the receivers varies little.
        self.noise_power = float(np.quantile(power(profiles).mean(axis=0), 0.3)) * bin_count

    @property
    def resolution_cell(self) -> Real:
        """(3,): the resolution in u, in w and in range."""
        return np.array([*self.capture.beamwidths, self.range_resolution])

    def range_profiles(self, samples: Complex) -> Complex:
        """(receiver, fine bin), scaled so that a source's peak equals its amplitude."""
        padded = np.zeros((len(samples), self._fine_bin_count), np.complex64)
        padded[:, self._tones] = samples * (self._droop_correction / len(self._tones))
        profiles = scipy.fft.ifft(padded, norm="forward", overwrite_x=True)
        profiles *= self._half_tone_shift
        return np.asarray(profiles)

    def locate(self, sources: PointSources) -> ProfileLookup:
        differences = path_differences(sources.true_polar, self.capture.offsets)
        ranges_in_window = (sources.polar[:, 2:] - self._window_start).astype(np.float32)
        bins_per_metre = np.float32(OVERSAMPLING / self.range_resolution)
        exact_bins = (differences + ranges_in_window) * bins_per_metre
        exact_bins = np.clip(exact_bins, 0, self._fine_bin_count - 1.01)
        whole_bins = np.floor(exact_bins)
        row_starts = self._fine_bin_count * np.arange(differences.shape[1])
        return ProfileLookup(
            bins=whole_bins.astype(np.intp) + row_starts,
            fractions=exact_bins - whole_bins,
            carriers=phasor(np.float32(-self.wavenumber) * differences),
        )

    def focus(self, profiles: Complex, sources: PointSources) -> Complex:
        """(source, receiver): each profile at each source's range, with the carrier removed."""
        bins, fractions, carriers = self.locate(sources)
        before = profiles.take(bins)
        after = profiles.take(bins + 1)
        return np.asarray((before + fractions * (after - before)) * carriers.conj())

    def residual(self, sources: PointSources, lookup: ProfileLookup | None = None) -> Complex:
        """(receiver, tone): the samples minus those that the sources predict.

        A caller that already has ``locate(sources)`` can pass it as ``lookup``.
        """
        bins, fractions, carriers = lookup or self.locate(sources)
        signals = carriers * sources.amplitudes.astype(np.complex64)[:, None]

        # Each source is an impulse in range, shared between the fine bins on either side of it.
        in_next_bin = signals * fractions
        impulses = np.zeros(len(self.samples) * self._fine_bin_count, np.complex64)
        np.add.at(impulses, bins.ravel(), (signals - in_next_bin).ravel())
        np.add.at(impulses, bins.ravel() + 1, in_next_bin.ravel())

        profiles = impulses.reshape(-1, self._fine_bin_count) * self._half_tone_shift.conj()
        spectrum = scipy.fft.fft(profiles, overwrite_x=True)
        return np.asarray(self.samples - spectrum[:, self._tones] * self._droop_correction)

    def curvature_rates(self, sources: PointSources) -> Real:
        """(source, 2): how fast the wavefront's phase per x^2 and per z^2 changes with range.

        The Fresnel phase along x is k (1 - u^2) x^2 / (2 r), so the rate is k (1 - u^2) / (2 r^2).
        Along z, w takes the place of u.
        """
        cosines = sources.polar[:, :2]
        ranges = sources.true_polar[:, 2:]
        return self.wavenumber * (1 - cosines**2) / (2 * ranges**2)

    def clock_sensitivity(self, sources: PointSources) -> float:
        """The mean squared change of a sample, per square metre of error in the clock offset."""
        rates = self.curvature_rates(sources)
        variances = (self.capture.offsets[:, ::2] ** 2).var(axis=0)  # of x^2 and z^2
        return float(power(sources.amplitudes) @ rates**2 @ variances)
