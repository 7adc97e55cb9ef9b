"""Calibration from a corner reflector straight ahead (Lou's thesis, section 5.7)."""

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
_PADDING = 32


@dataclass(frozen=True, eq=False)
class Sighting:
    """A reflector at a surveyed ``distance``, as each channel (slot, rx) measured it."""

    distance: float  # m
    ranges: Real  # m
    amplitudes: Complex  # at the centre of the sweep


def range_bias(surveyed: ArrayLike, measured: ArrayLike) -> float:
    """The constant by which the radar overstates range, m."""
    return float(np.mean(np.subtract(measured, surveyed)))


def sight_reflector(cubes: Iterable[Complex], radar: Radar, distance: float) -> Sighting:
    """Average a static recording, and measure its strongest echo near ``distance``."""
    chirp = radar.chirp
    if not 0 < distance < chirp.max_range:
        raise InputError(f"{distance:g} m is outside the radar's 0 to {chirp.max_range:.2f} m")
    total, frames = np.zeros(radar.shape[1:], complex), 0
    for cube in cubes:
        total, frames = total + cube.mean(axis=0), frames + 1
    if not frames:
        raise InputError("the recording holds no whole frame of raw samples")
    tapered = np.tensordot(np.linalg.pinv(radar.mixing), total / frames, 1) * window(chirp.samples)
    profiles = power(scipy.fft.fft(tapered, _PADDING * chirp.samples))
    profiles = profiles[..., : _PADDING * chirp.range_bins]
    ranges = np.arange(profiles.shape[-1]) * chirp.range_resolution / _PADDING

    near = np.flatnonzero(np.abs(ranges - distance) <= _MAX_BIAS + chirp.range_resolution)
    top = near[profiles[..., near].sum(axis=(0, 1)).argmax()]
    lobe = np.arange(max(top - _PADDING, 0), min(top + _PADDING + 1, len(ranges)))
    snr = decibels(profiles[..., lobe].max(axis=-1) / (np.median(profiles, axis=-1) + 1e-12))
    if top in (near[0], near[-1]) or np.median(snr) < _MIN_SNR:
        raise InputError(
            f"no reflector stands {_MIN_SNR:g} dB out within {_MAX_BIAS} m of {distance:g} m"
        )
    if snr.min() < _MIN_SNR / 2:
        slot, rx = np.unravel_index(snr.argmin(), snr.shape)
        pair = f"TX{chirp.tx_order[slot]} with RX{chirp.receivers[rx]}"
        raise InputError(f"{pair} does not see the reflector")

    centred = np.arange(chirp.samples) - (chirp.samples - 1) / 2
    amplitudes = tapered @ np.exp(-2j * np.pi * top * centred / (_PADDING * chirp.samples))
    return Sighting(distance, ranges[lobe[profiles[..., lobe].argmax(axis=-1)]], amplitudes)


def calibrate(sightings: Sequence[Sighting], radar: Radar) -> Calibration:
    """The range bias, and the gains that make every channel see the reflector alike."""
    bias = range_bias(
        [seen.distance for seen in sightings], [seen.ranges.mean() for seen in sightings]
    )
    offsets = np.mean([seen.ranges - seen.ranges.mean() for seen in sightings], axis=0)
    errors = [seen.amplitudes / boresight_response(radar, seen.distance) for seen in sightings]
    # Each sighting has a phase of its own; stronger ones count for more.
    error = np.sum([each * np.vdot(each, errors[0]) for each in errors], axis=0)
    gains = np.abs(error).mean() / error * np.exp(1j * np.angle(error[0, 0]))
    return Calibration.from_arrays(radar, gains, offsets, bias, radar.chirp.centre_frequency)
