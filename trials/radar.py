"""Simulated radar frames, shared by the tests and the benchmark.

SNR is a target's energy over every sample of the frame, divided by the noise of one sample.
"""

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.radar.devices.boards import BOARDS
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.detector import DetectionSettings, Detector
from nlos_perception.radar.formats.config import parse_chirp
from nlos_perception.radar.simulator.fmcw import beat_signal, digitise, direct_echoes

CASCADE_MASKS = tuple(1 << tx for tx in range(11, -1, -1))


def cfg(
    masks=(1, 4, 2),
    *,
    loops=32,
    samples=128,
    start=77,
    sampling=1,
    swap=0,
    rx=15,
    period=50,
    extra="",
):
    """A .cfg with 40 microsecond chirps that sweep 1.6 GHz while sampling."""
    lines = [
        "sensorStop",
        "flushCfg",
        "dfeDataOutputMode 1",
        f"channelCfg {rx} {np.bitwise_or.reduce(masks)} 0",
        f"adcCfg 2 {sampling}",
        f"adcbufCfg -1 0 {swap} 1 1",
        f"profileCfg 0 {start} 3 4 37 0 0 50 1 {samples} {samples * 31.25} 0 0 30",
        *(f"chirpCfg {i} {i} 0 0 0 0 0 {mask}" for i, mask in enumerate(masks)),
        f"frameCfg 0 {len(masks) - 1} {loops} 0 {period} 1 0",
    ]
    return "\n".join(lines) + f"\n{extra}sensorStart\n"


def radar_for(board="awr1843boost", masks=None, **settings):
    """A built-in board that runs `cfg`, by default with all of its transmitters."""
    masks = masks or {"awr1642boost": (1, 2), "mmwcas": CASCADE_MASKS}.get(board, (1, 4, 2))
    return Radar(parse_chirp(cfg(masks, **settings)), BOARDS[board])


def place(ranges, azimuths, elevations=0.0):
    """Positions (target, 3) in the radar's frame, from ranges in metres and angles in radians."""
    ranges, azimuths, elevations = np.broadcast_arrays(np.atleast_1d(ranges), azimuths, elevations)
    level = np.cos(elevations)
    unit = np.stack(
        [level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)], axis=1
    )
    return ranges[:, None] * unit


def signal(radar, positions, speeds, snr_db, rng):
    """The noise-free beat signal of point targets with radial ``speeds`` and random phases."""
    ranges = length(positions)
    velocities = positions * (np.asarray(speeds) / ranges)[:, None]
    strength = np.sqrt(10 ** (np.asarray(snr_db) / 10) / np.prod(radar.shape))
    amplitudes = strength * ranges**2 * np.exp(2j * np.pi * rng.random(len(ranges)))
    return beat_signal(radar, [direct_echoes(radar, positions, velocities, amplitudes)])


def cube(radar, positions, speeds, snr_db, rng):
    """The ADC samples (loop, slot, rx, sample) of those targets, with noise."""
    return digitise(radar, signal(radar, positions, speeds, snr_db, rng), rng)


def detect(radar, samples, ego_velocity=None, **settings):
    """The points that a new detector finds in one frame."""
    detector = Detector(radar, DetectionSettings(**settings))
    return detector.points(detector.measure(samples), ego_velocity)


def polar(cloud):
    """Range, azimuth and elevation of each point."""
    x, y, z = cloud.positions.T
    return length(cloud.positions), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def accuracy_trials(radar, trials, seed, top_speeds, snr_db=30.0, per_frame=5):
    """One row for each target: its errors in range, azimuth and speed, and its ambiguous flag.

    Range and speed are in bins, and azimuth is in degrees. The row of a missed target is NaN.
    Targets lie within 45 degrees, at up to ``top_speeds`` times the maximum unambiguous speed.
    """
    rng = np.random.default_rng(seed)
    chirp = radar.chirp
    rows = []
    nominal_ranges = np.linspace(0.15, 0.85, per_frame) * chirp.max_range
    for _ in range(trials // per_frame):
        ranges = nominal_ranges + rng.uniform(-0.02, 0.02, per_frame) * chirp.max_range
        azimuths = np.radians(rng.uniform(-45, 45, per_frame))
        speeds = top_speeds * chirp.max_speed * rng.uniform(-1, 1, per_frame)
        cloud = detect(radar, cube(radar, place(ranges, azimuths), speeds, snr_db, rng))
        found_ranges, found_azimuths, _ = polar(cloud)
        for distance, azimuth, speed in zip(ranges, azimuths, speeds, strict=True):
            near = np.flatnonzero(np.abs(found_ranges - distance) < 4 * chirp.range_resolution)
            if not len(near):
                rows.append([np.nan] * 4)
                continue
            best = near[cloud.snr[near].argmax()]
            rows.append(
                [
                    (found_ranges[best] - distance) / chirp.range_resolution,
                    np.degrees(found_azimuths[best] - azimuth),
                    (cloud.doppler[best] - speed) / chirp.speed_resolution,
                    cloud.ambiguous[best],
                ]
            )
    return np.array(rows, float)


def false_alarm_ratio(radar, false_alarm, expected, seed):
    """The measured false-alarm rate over the requested one, from about ``expected`` false alarms."""
    rng = np.random.default_rng(seed)
    chirp = radar.chirp
    detector = Detector(radar, DetectionSettings(false_alarm=false_alarm))
    expected_per_frame = false_alarm * chirp.loops * chirp.range_bins
    frames = int(np.ceil(expected / expected_per_frame))
    silence = np.zeros(radar.shape, np.complex64)
    points = sum(
        len(detector.points(detector.measure(digitise(radar, silence, rng)))) for _ in range(frames)
    )
    return points / (frames * expected_per_frame)
