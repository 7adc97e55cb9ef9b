"""Range and channel calibration from a corner reflector on boresight.

The range bias is the mean error at surveyed distances (Lou, 2018, section 5.7).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Complex, Real, decibels, power
from nlos_perception.core.errors import InputError
from nlos_perception.radar.devices.calibration import Calibration, boresight_response
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.spectrum import window

_MAX_BIAS = 0.3  # m
_MIN_SNR = 20.0  # dB on each channel, for a phase good to 4 degrees
_PADDING = 32  # The range FFT is zero-padded to this many times its length.


@dataclass(frozen=True, eq=False)
class ReflectorMeasurement:
    """A reflector at a surveyed distance, as each channel measured it."""

    distance: float  # m, surveyed
    ranges: Real  # (slot, rx) m
    amplitudes: Complex  # (slot, rx), with the phase at the centre of the sweep


def range_bias(surveyed: ArrayLike, measured: ArrayLike) -> float:
    """The constant by which the radar overstates range, in metres."""
    return float(np.mean(np.subtract(measured, surveyed)))


def measure_reflector(
    cubes: Iterable[Complex], radar: Radar, distance: float
) -> ReflectorMeasurement:
    """Average the cubes of a static scene, and measure the strongest echo near ``distance`` (m)."""
    chirp = radar.chirp
    if not 0 < distance < chirp.max_range:
        raise InputError(f"{distance:g} m is outside the radar's 0 to {chirp.max_range:.2f} m")
    bpm_decoding = np.linalg.pinv(radar.mixing)
    tapered = np.tensordot(bpm_decoding, _mean_loop(cubes, radar), 1) * window(chirp.samples)
    profiles = power(scipy.fft.fft(tapered, _PADDING * chirp.samples))
    profiles = profiles[..., : _PADDING * chirp.range_bins]  # (slot, rx, padded bin)
    ranges = np.arange(profiles.shape[-1]) * chirp.range_resolution / _PADDING

    searched = np.flatnonzero(np.abs(ranges - distance) <= _MAX_BIAS + chirp.range_resolution)
    total_power = profiles[..., searched].sum(axis=(0, 1))
    peak = searched[total_power.argmax()]
    lobe = np.arange(max(peak - _PADDING, 0), min(peak + _PADDING + 1, len(ranges)))
    lobe_power = profiles[..., lobe]
    snr = decibels(lobe_power.max(axis=-1) / (np.median(profiles, axis=-1) + 1e-12))
    if peak in (searched[0], searched[-1]) or np.median(snr) < _MIN_SNR:
        raise InputError(
            f"no reflector stands {_MIN_SNR:g} dB out within {_MAX_BIAS} m of {distance:g} m"
        )
    if snr.min() < _MIN_SNR / 2:
        slot, rx = np.unravel_index(snr.argmin(), snr.shape)
        pair = f"TX{chirp.tx_order[slot]} with RX{chirp.receivers[rx]}"
        raise InputError(f"{pair} does not see the reflector")

    channel_peaks = lobe[lobe_power.argmax(axis=-1)]
    centred = np.arange(chirp.samples) - (chirp.samples - 1) / 2
    amplitudes = tapered @ np.exp(-2j * np.pi * peak * centred / (_PADDING * chirp.samples))
    return ReflectorMeasurement(distance, ranges[channel_peaks], amplitudes)


def calibrate(measurements: Sequence[ReflectorMeasurement], radar: Radar) -> Calibration:
    """Estimate the range bias, and each channel's range offset and complex gain.

    A channel's error e is its measured amplitude over the one that geometry predicts. Its gain is
    mean(|e|) / e, rotated so that the first channel's gain is real.
    """
    surveyed = [each.distance for each in measurements]
    measured = [each.ranges.mean() for each in measurements]
    bias = range_bias(surveyed, measured)
    offsets = np.mean([each.ranges - each.ranges.mean() for each in measurements], axis=0)
    errors = [each.amplitudes / boresight_response(radar, each.distance) for each in measurements]
    # Each measurement has an arbitrary common phase. The inner product aligns it with the first,
    # and gives a stronger measurement more weight.
    error = np.sum([each * np.vdot(each, errors[0]) for each in errors], axis=0)
    gains = np.abs(error).mean() / error * np.exp(1j * np.angle(error[0, 0]))
    return Calibration.from_arrays(radar, gains, offsets, bias, radar.chirp.centre_frequency)


def _mean_loop(cubes: Iterable[Complex], radar: Radar) -> Complex:
    """The samples (slot, rx, sample) averaged over every loop of every frame."""
    total = np.zeros(radar.shape[1:], complex)
    frames = 0
    for cube in cubes:
        total = total + cube.mean(axis=0)
        frames += 1
    if not frames:
        raise InputError("the recording holds no whole frame of raw samples")
    return np.asarray(total / frames)
