"""The signal chain from ADC samples to points: FFTs, CFAR, Doppler unfolding and angle estimation."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real, decibels, power
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.radar.devices.calibration import Calibration
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.angles import VirtualArray, unit_vectors
from nlos_perception.radar.dsp.cfar import Cfar, Peaks, interpolate_peaks
from nlos_perception.radar.dsp.matched_filter import matched_samples
from nlos_perception.radar.dsp.memory import check_chain_memory
from nlos_perception.radar.dsp.snapshots import Snapshots
from nlos_perception.radar.dsp.spectrum import RangeDoppler, Spectrum, signed_bins
from nlos_perception.radar.dsp.unfolding import SpeedUnfolder

_IQ_REJECTION = 10.0  # Any mixer's image rejection, as a power ratio, is better than this.
_TARGET_AZIMUTH_STD = np.radians(0.5)  # Peaks that already reach this skip the matched filter.
_SNAPSHOT_HALF_WIDTH = 0.3  # m to each side of a peak


@dataclass(frozen=True, kw_only=True)
class DetectionSettings(Parameters):
    """The settings of the signal chain that turns raw samples into points and snapshots."""

    false_alarm: float = parameter(
        1e-6,
        help="The probability that a range-Doppler cell of pure noise gives a point.",
        low=1e-15,
        high=0.01,
    )
    max_peaks: int = parameter(
        512,
        help="The largest number of range-Doppler peaks in a frame. The strongest are kept.",
        low=1,
        high=2048,
    )
    max_angles: int = parameter(
        3,
        help="The largest number of points, at different angles, from one range-Doppler cell.",
        low=1,
        high=8,
    )
    min_range: float = parameter(
        0.0, help="Points nearer than this range are dropped.", unit="m", low=0
    )
    remove_static: bool = parameter(
        False, help="Subtract static clutter (echoes with zero Doppler) before detection."
    )
    speed_limit: float = parameter(
        25.0,
        help="The highest speed over ground that Doppler unfolding considers. It is raised, if "
        "need be, to the maximum unambiguous speed times the number of chirps in a loop.",
        unit="m/s",
        low=0,
        high=150,
    )
    snapshot_false_alarm: float = parameter(
        2e-3,
        help="The false-alarm probability for the peaks that go into snapshots. It can be higher "
        "than that for points, because nodes that read snapshots gain SNR by beamforming.",
        low=1e-15,
        high=0.05,
    )
    max_snapshot_peaks: int = parameter(
        96,
        help="The largest number of peaks whose surrounding cells go into a frame's snapshots.",
        low=1,
        high=512,
    )
    snapshot_gate: tuple[float, float] = parameter(
        (0.0, 0.0),
        help="Every cell between these two ranges goes into the snapshots, detected or not. This "
        "lets other nodes find weaker targets, but makes the messages far larger.",
        unit="m",
        low=0,
    )


@dataclass(frozen=True, eq=False)
class Measurement:
    """One frame after the FFTs. Its cells are overwritten by the next frame's."""

    stamp: float
    frame: str
    spectrum: Spectrum
    noise: Real  # (range,) power in one channel


class Detector:
    """The signal chain for one radar. It remembers the last frame, to unfold speeds."""

    def __init__(
        self,
        radar: Radar,
        settings: DetectionSettings | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.radar = radar
        self.settings = settings or DetectionSettings()
        chirp = radar.chirp
        if self.settings.remove_static and chirp.loops == 1:
            raise InputError("static clutter cannot be removed with one loop a frame")
        check_chain_memory(radar, self.settings.max_peaks)
        calibration = calibration or Calibration.from_settings(radar)
        self.range_bias = calibration.range_bias
        self._gains, offsets = calibration.for_channels(radar)
        self._noise_gain = float(power(self._gains).mean())
        self.array = VirtualArray(radar.tx_positions, radar.rx_positions, chirp.wavelength)
        self._matched_filter_snr = 1 + self.array.azimuth_variance / _TARGET_AZIMUTH_STD**2
        self._transform = RangeDoppler(radar, offsets, remove_static=self.settings.remove_static)
        self._cfar = Cfar((chirp.loops, chirp.range_bins), self.array.channels)
        self.unfolder = SpeedUnfolder(radar, self.array, self._gains, self.settings.speed_limit)

    def measure(self, cube: Complex, stamp: float = 0.0, frame: str = "radar") -> Measurement:
        """Transform a complex64 cube (loop, slot, rx, sample), overwriting it."""
        if cube.shape != self.radar.shape:
            raise InputError(f"the samples have shape {cube.shape}, not {self.radar.shape}")
        spectrum = self._transform(np.ascontiguousarray(cube, np.complex64))
        return Measurement(stamp, frame, spectrum, self._cfar.noise(spectrum.power))

    def points(self, measurement: Measurement, ego_velocity: Real | None = None) -> RadarCloud:
        """Detect peaks, unfold their speeds, then find the directions in each detected cell.

        The points are on the radar's axes. ``ego_velocity`` (3,) is the radar's velocity over
        ground in m/s, on the same axes, if it is known.
        """
        chirp = self.radar.chirp
        spectrum = measurement.spectrum
        settings = self.settings
        peaks = self._peaks(measurement, settings.false_alarm, settings.max_peaks)
        doppler_offsets, range_offsets = interpolate_peaks(spectrum.power, peaks)
        ranges = (peaks.range_bins + range_offsets) * chirp.range_resolution - self.range_bias
        doppler_bins = signed_bins(peaks.doppler_bins, chirp.loops) + doppler_offsets
        samples, noise = self._samples(spectrum, peaks, doppler_offsets, range_offsets)

        unfolded = self.unfolder(
            samples,
            ranges,
            doppler_bins * chirp.speed_resolution,
            noise,
            measurement.stamp,
            ego_velocity,
        )
        ranges -= chirp.range_shift * unfolded.speeds  # Range-Doppler coupling.
        strongest = (unfolded.directions, unfolded.amplitudes)
        sources = self.array.resolve(
            unfolded.samples, ranges, noise, settings.max_angles, first=strongest
        )

        snr = sources.power / (peaks.noise[sources.cells] * self._noise_gain)
        kept = ranges[sources.cells] > settings.min_range
        cell = sources.cells[kept]
        return RadarCloud(
            measurement.stamp,
            measurement.frame,
            positions=ranges[cell, None] * unit_vectors(sources.directions[kept]),
            doppler=unfolded.speeds[cell],
            snr=decibels(self.array.channels * snr[kept]),
            ambiguous=unfolded.ambiguous[cell],
        )

    def snapshots(
        self, measurement: Measurement, gate: tuple[float, float] | None = None
    ) -> Snapshots:
        """The calibrated antenna samples of every cell near a peak, or within the range ``gate``."""
        radar = self.radar
        chirp = radar.chirp
        settings = self.settings
        if chirp.uses_bpm:
            raise InputError("snapshots need one TX at a time; BPM is not supported for them")
        peaks = self._peaks(measurement, settings.snapshot_false_alarm, settings.max_snapshot_peaks)
        half_width = int(np.clip(round(_SNAPSHOT_HALF_WIDTH / chirp.range_resolution), 2, 6))
        rows = (peaks.doppler_bins[:, None] + np.arange(-1, 2)) % chirp.loops
        columns = peaks.range_bins[:, None] + np.arange(-half_width, half_width + 1)
        columns = np.clip(columns, 0, chirp.range_bins - 1)
        wanted = np.zeros(measurement.spectrum.power.shape, bool)
        wanted[rows[:, :, None], columns[:, None, :]] = True
        ranges = np.arange(chirp.range_bins) * chirp.range_resolution - self.range_bias
        near, far = gate or settings.snapshot_gate
        wanted[:, (near < ranges) & (ranges < far)] = True
        doppler_bins, range_bins = np.nonzero(wanted)
        samples = measurement.spectrum.samples(doppler_bins, range_bins)
        return Snapshots(
            stamp=measurement.stamp,
            frame=measurement.frame,
            frequency=chirp.centre_frequency,
            range_step=chirp.range_resolution,
            range_start=-self.range_bias,
            range_shift=chirp.range_shift,
            loops=chirp.loops,
            loop_period=chirp.loop_period,
            tx_positions=radar.tx_positions,
            rx_positions=radar.rx_positions,
            tx_delays=radar.slot_delays,
            range_bins=range_bins,
            doppler_bins=signed_bins(doppler_bins, chirp.loops),
            noise=measurement.noise[range_bins] * self._noise_gain,
            samples=samples * self._gains.astype(np.complex64),
        )

    def _samples(
        self, spectrum: Spectrum, peaks: Peaks, doppler_offsets: Real, range_offsets: Real
    ) -> tuple[Complex, Real]:
        """Each peak's samples (peak, slot, rx), and their noise power (peak,) once calibrated.

        Weak peaks go through the matched filter.
        """
        samples = spectrum.samples(peaks.doppler_bins, peaks.range_bins)
        noise = peaks.noise * self._noise_gain
        weak = peaks.power < self._matched_filter_snr * peaks.noise
        if weak.any():
            samples[weak], noise_fraction = matched_samples(
                spectrum, peaks[weak], doppler_offsets[weak], range_offsets[weak]
            )
            noise[weak] *= noise_fraction
        return samples, noise

    def _peaks(self, measurement: Measurement, false_alarm: float, limit: int) -> Peaks:
        """The CFAR peaks, without those that the receiver itself causes."""
        peaks = self._cfar.peaks(measurement.spectrum.power, measurement.noise, false_alarm, limit)
        chirp = self.radar.chirp
        # The ADC's offset lies in the first bin, and leaks into the last one.
        valid = (peaks.range_bins > 0) & (peaks.range_bins < chirp.range_bins - 1)
        if chirp.sampling == "complex":
            # The last tenth is negative frequency, where IQ imbalance leaves images of near echoes.
            positive_frequency = peaks.range_bins < 0.9 * chirp.samples
            opposite_power = measurement.spectrum.power[-peaks.doppler_bins, -peaks.range_bins]
            too_strong_for_image = opposite_power < _IQ_REJECTION * peaks.power
            valid &= positive_frequency | too_strong_for_image
        return peaks[valid]
