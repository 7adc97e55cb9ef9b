"""From a cube of ADC samples to points."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real, decibels, power
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.radar.devices.calibration import Calibration
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.angles import VirtualArray, unit_vectors
from nlos_perception.radar.dsp.cfar import Cfar, Peaks, refine
from nlos_perception.radar.dsp.matched import matched_samples
from nlos_perception.radar.dsp.snapshots import Snapshots
from nlos_perception.radar.dsp.spectrum import RangeDoppler, Spectrum, signed_bins
from nlos_perception.radar.dsp.unfolding import SpeedUnfolder

_IQ_REJECTION = 10.0  # Any mixer does better than this.
_FINE_AZIMUTH = np.radians(0.5)  # RMS. Peaks that give this as they are need no more work.
_SNAPSHOT_REACH = 0.3  # m to each side of a peak


@dataclass(frozen=True, kw_only=True)
class Detection(Parameters):
    """How samples become points."""

    false_alarm: float = parameter(
        1e-6, help="Chance that a cell of pure noise gives a point", low=1e-15, high=0.01
    )
    max_peaks: int = parameter(
        512, help="Range-Doppler peaks kept in a frame, strongest first", low=1, high=2048
    )
    max_angles: int = parameter(
        3, help="Points that one range-Doppler cell may give", low=1, high=8
    )
    min_range: float = parameter(0.0, help="Nearer points are dropped", unit="m", low=0)
    remove_static: bool = parameter(False, help="Subtract whatever has no Doppler before detecting")
    speed_limit: float = parameter(
        25.0,
        help="Fastest speed over ground that unfolding considers; never less than the top speed "
        "times the chirps in a loop",
        unit="m/s",
        low=0,
        high=150,
    )
    snapshot_false_alarm: float = parameter(
        2e-3,
        help="The same chance for snapshots, whose readers gain more by beamforming",
        low=1e-15,
        high=0.05,
    )
    max_snapshot_peaks: int = parameter(
        96, help="Peaks whose context go into the snapshots", low=1, high=512
    )
    snapshot_gate: tuple[float, float] = parameter(
        (0.0, 0.0),
        help="Ranges between which every cell goes into the snapshots, detected or not. It lets "
        "their reader find weaker targets, in far larger messages",
        unit="m",
        low=0,
    )


@dataclass(frozen=True, eq=False)
class Measurement:
    """One frame after the FFTs. Its cells are overwritten by the next frame's."""

    stamp: float
    frame: str
    spectrum: Spectrum
    noise: Real  # (range,)


class Detector:
    """The signal chain for one radar. It remembers the last frame, to unfold speeds."""

    def __init__(
        self,
        radar: Radar,
        settings: Detection | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.radar, self.settings = radar, settings or Detection()
        chirp = radar.chirp
        if self.settings.remove_static and chirp.loops == 1:
            raise InputError("static clutter cannot be removed with one loop a frame")
        calibration = calibration or Calibration.from_settings(radar)
        self.range_bias = calibration.range_bias
        self._gains, offsets = calibration.for_channels(radar)
        self._noise_gain = float(power(self._gains).mean())
        self.array = VirtualArray(radar.tx_positions, radar.rx_positions, chirp.wavelength)
        self._ample_snr = 1 + self.array.azimuth_variance / _FINE_AZIMUTH**2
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
        """Detect, unfold each speed, then find the directions in each detected cell.

        ``ego_velocity`` (3,) is the radar's own over ground, on its axes, if known.
        """
        chirp, spectrum, settings = self.radar.chirp, measurement.spectrum, self.settings
        peaks = self._peaks(measurement, settings.false_alarm, settings.max_peaks)
        doppler_offsets, range_offsets = refine(spectrum.power, peaks)
        ranges = (peaks.range_bins + range_offsets) * chirp.range_resolution - self.range_bias
        doppler_bins = signed_bins(peaks.doppler_bins, chirp.loops) + doppler_offsets
        samples, noise = self._samples(spectrum, peaks, doppler_offsets, range_offsets)

        cells = self.unfolder(
            samples,
            ranges,
            doppler_bins * chirp.speed_resolution,
            noise,
            measurement.stamp,
            ego_velocity,
        )
        ranges -= chirp.range_shift * cells.speeds
        sources = self.array.resolve(
            cells.samples, ranges, noise, settings.max_angles, (cells.directions, cells.amplitudes)
        )

        snr = sources.power / (peaks.noise[sources.cells] * self._noise_gain)
        kept = ranges[sources.cells] > settings.min_range
        cell = sources.cells[kept]
        return RadarCloud(
            measurement.stamp,
            measurement.frame,
            positions=ranges[cell, None] * unit_vectors(sources.directions[kept]),
            doppler=cells.speeds[cell],
            snr=decibels(self.array.channels * snr[kept]),
            ambiguous=cells.ambiguous[cell],
        )

    def snapshots(
        self, measurement: Measurement, gate: tuple[float, float] | None = None
    ) -> Snapshots:
        """The calibrated antenna samples of every cell near a peak, or within the range ``gate``."""
        radar, chirp, settings = self.radar, self.radar.chirp, self.settings
        if chirp.uses_bpm:
            raise InputError("snapshots need one TX at a time; BPM is not supported for them")
        peaks = self._peaks(measurement, settings.snapshot_false_alarm, settings.max_snapshot_peaks)
        reach = int(np.clip(round(_SNAPSHOT_REACH / chirp.range_resolution), 2, 6))
        across, along = np.arange(-1, 2), np.arange(-reach, reach + 1)
        wanted = np.zeros(measurement.spectrum.power.shape, bool)
        wanted[
            (peaks.doppler_bins[:, None, None] + across[:, None]) % chirp.loops,
            np.clip(peaks.range_bins[:, None, None] + along, 0, chirp.range_bins - 1),
        ] = True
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
        """Each peak's samples (peak, slot, rx), and their noise once calibrated."""
        samples = spectrum.samples(peaks.doppler_bins, peaks.range_bins)
        noise = peaks.noise * self._noise_gain
        weak = peaks.power < self._ample_snr * peaks.noise
        if weak.any():
            offsets = doppler_offsets[weak], range_offsets[weak]
            samples[weak], share = matched_samples(spectrum, peaks[weak], *offsets)
            noise[weak] *= share
        return samples, noise

    def _peaks(self, measurement: Measurement, false_alarm: float, limit: int) -> Peaks:
        peaks = self._cfar.peaks(measurement.spectrum.power, measurement.noise, false_alarm, limit)
        chirp = self.radar.chirp
        # The first bin holds the ADC's offset, and the last one that offset's other skirt.
        real = (peaks.range_bins > 0) & (peaks.range_bins < chirp.range_bins - 1)
        if chirp.sampling == "complex":
            # The last tenth is negative frequency, where IQ imbalance leaves images of near echoes.
            mirror = measurement.spectrum.power[-peaks.doppler_bins, -peaks.range_bins]
            real &= (peaks.range_bins < 0.9 * chirp.samples) | (
                mirror < _IQ_REJECTION * peaks.power
            )
        return peaks[real]
