"""Range-Doppler and range-azimuth maps, for RViz and for files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Real, decibels
from nlos_perception.core.records import Image
from nlos_perception.radar.dsp.detector import Detector, Measurement
from nlos_perception.radar.dsp.spectrum import signed_bins
from nlos_perception.view.figures import picture

_AZIMUTHS = np.radians(np.linspace(75, -75, 151))  # Left is on the left.
_DYNAMIC_RANGE = 60.0  # dB


@dataclass(frozen=True, eq=False)
class PowerMap:
    """Power over the noise floor, nearest range first."""

    levels: Real  # (range, column) dB
    ranges: Real  # m
    columns: Real  # m/s or degrees
    label: str  # of the columns' axis

    def image(self, stamp: float, frame: str) -> Image:
        """A grey image with the farthest range at the top, from the noise floor to 60 dB above it."""
        grey = np.clip(self.levels[::-1] / _DYNAMIC_RANGE, 0, 1)
        return Image(stamp, frame, np.rint(255 * grey).astype(np.uint8))


def range_doppler_map(detector: Detector, measurement: Measurement) -> PowerMap:
    chirp = detector.radar.chirp
    power = np.fft.fftshift(measurement.spectrum.power, axes=0).T
    speeds = (np.arange(chirp.loops) - chirp.loops // 2) * chirp.speed_resolution
    levels = decibels(power / np.median(measurement.noise))
    return PowerMap(levels, _ranges(detector), speeds, "folded speed, receding (m/s)")


def range_azimuth_map(detector: Detector, measurement: Measurement) -> PowerMap:
    """Conventional beamforming of the strongest Doppler bin at each range."""
    chirp = detector.radar.chirp
    spectrum = measurement.spectrum
    ranges = _ranges(detector)
    doppler_bins = spectrum.power.argmax(axis=0)
    speeds = signed_bins(doppler_bins, chirp.loops) * chirp.speed_resolution
    samples = spectrum.samples(doppler_bins, np.arange(len(ranges)))
    compensated = detector.unfolder.compensate_motion(samples, speeds[:, None])[:, 0]
    directions = np.stack([np.sin(_AZIMUTHS), np.zeros_like(_AZIMUTHS)], axis=1)
    steering = detector.array.steering(directions, np.full(len(directions), np.inf))
    plane_wave = detector.array.remove_curvature(compensated, ranges)
    beam_power = np.abs(plane_wave @ steering.conj().T) ** 2
    levels = decibels(beam_power / (detector.array.channels * np.median(measurement.noise)))
    return PowerMap(levels, ranges, np.degrees(_AZIMUTHS), "azimuth, left (degrees)")


def save_maps(maps: list[PowerMap], path: str | Path) -> None:
    with picture(path, 5.5 * len(maps), 5) as figure:
        for number, power_map in enumerate(maps, start=1):
            axes = figure.add_subplot(1, len(maps), number)
            columns = power_map.columns
            half_step = (columns[1] - columns[0]) / 2 if len(columns) > 1 else 1
            near, far = power_map.ranges[[0, -1]]
            extent = (columns[0] - half_step, columns[-1] + half_step, near, far)
            image = axes.imshow(
                power_map.levels, origin="lower", aspect="auto", extent=extent, vmin=0
            )
            axes.set(xlabel=power_map.label, ylabel="range (m)")
            figure.colorbar(image, ax=axes, label="dB over the noise")


def _ranges(detector: Detector) -> Real:
    chirp = detector.radar.chirp
    return np.asarray(np.arange(chirp.range_bins) * chirp.range_resolution - detector.range_bias)
