"""ADC samples of an FMCW radar from the paths that its waves take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, length, phasor, unit
from nlos_perception.radar.devices.hardware import Radar

NOISE_COUNTS = 8.0  # RMS of a complex noise sample, in steps of the ADC


@dataclass(frozen=True, eq=False)
class Echoes:
    """Scatterers, each reached by one or more routes. A wave may return by any of them.

    Fields are one-way, for exp(-jkd) propagation and at the middle of the frame: a scatterer at
    distance d in free space has exp(-jkd) / d.
    """

    amplitudes: Complex  # (scatterer,) so that amplitude x field out x field back is in noise RMS
    tx_fields: Complex  # (sample, slot, scatterer, route)
    rx_fields: Complex  # (sample, rx, scatterer, route)
    rates: Real  # (scatterer, route) m/s at which each route lengthens


def wavenumbers(radar: Radar) -> Real:
    """The wavenumber k (sample,) as each sample is taken, in rad/m."""
    return np.asarray(2 * np.pi * radar.frequencies / LIGHT_SPEED)


def direct_echoes(radar: Radar, positions: Real, velocities: Real, amplitudes: Complex) -> Echoes:
    """Scatterers in line of sight. Positions and velocities (scatterer, 3) are in the radar's frame."""
    tx_fields = _free_space_fields(radar, radar.tx_positions, positions)
    rx_fields = _free_space_fields(radar, radar.rx_positions, positions)
    rates = (velocities * unit(positions)).sum(axis=1, keepdims=True)
    return Echoes(amplitudes, tx_fields, rx_fields, rates)


def _free_space_fields(radar: Radar, antennas: Real, positions: Real) -> Complex:
    """exp(-jkd) / d as (sample, antenna, scatterer, route), with a single route."""
    distances = length(positions - antennas[:, None])
    phases = -wavenumbers(radar)[:, None, None] * distances
    return (phasor(phases) / distances.astype(np.float32))[..., None]


def beat_signal(radar: Radar, echoes: Sequence[Echoes]) -> Complex:
    """The noise-free cube (loop, slot, rx, sample). Scatterers move during the frame.

    Each route's one-way field is multiplied by exp(-j k rate t), where t counts from the middle of
    the frame. A scatterer then contributes its amplitude, times the sum of its TX fields over the
    routes, times the sum of its RX fields over the routes.
    """
    loops, slots, receivers, samples = radar.shape
    chirp = radar.chirp
    wavenumber = wavenumbers(radar)
    fast_time = (np.arange(samples) - (samples - 1) / 2) / chirp.sample_rate
    slow_time = (np.arange(loops * slots) - (loops * slots - 1) / 2) * chirp.chirp_period
    times = fast_time[:, None] + slow_time
    # The phase (sample, loop, slot) that a route gains if it lengthens at 1 m/s.
    phase_per_speed = -(wavenumber[:, None] * times).reshape(samples, loops, slots)
    cube = np.zeros((samples, loops * slots, receivers), np.complex64)
    for group in echoes:
        transmitted = np.einsum("st,ntpr->nspr", radar.mixing.astype(np.float32), group.tx_fields)
        transmitted = transmitted * group.amplitudes.astype(np.complex64)[:, None]
        rates = group.rates.astype(np.float32)
        for block in np.array_split(np.arange(samples), max(samples // 8, 1)):  # To stay in cache.
            motion = phasor(phase_per_speed[block, :, :, None, None].astype(np.float32) * rates)
            incident = np.einsum("nlspr,nspr->nlsp", motion, transmitted[block])
            scattered = (incident[..., None] * motion).reshape(len(block), loops * slots, -1)
            rx_fields = group.rx_fields[block].reshape(len(block), receivers, -1)
            cube[block] += scattered @ np.swapaxes(rx_fields, 1, 2)
    # TI's mixer gives a longer path a larger phase: the conjugate of the field.
    return np.ascontiguousarray(cube.conj().transpose(1, 2, 0)).reshape(radar.shape)


def digitise(radar: Radar, signal: Complex, rng: np.random.Generator) -> Complex:
    """Add noise of unit power and the board's reversed feeds, and round to the ADC's steps."""
    feeds = np.where(np.isin(radar.chirp.receivers, radar.board.inverted_rx), -1, 1)
    parts = (signal * feeds[:, None].astype(np.float32)).astype(np.complex64).view(np.float32)
    parts += np.float32(np.sqrt(0.5)) * rng.standard_normal(parts.shape, np.float32)
    full_scale = 2 ** (radar.chirp.adc_bits - 1)
    counts = np.clip(np.rint(NOISE_COUNTS * parts), -full_scale, full_scale - 1)
    return np.asarray(counts.view(np.complex64))


def pack(radar: Radar, cube: Complex, layout: str, *, q_first: bool = False) -> bytes:
    """The bytes that the capture hardware would deliver for a digitised cube."""
    loops, slots, receivers, samples = cube.shape
    words = cube.view(np.float32).astype("<i2").reshape(*cube.shape, 2)
    if radar.chirp.sampling == "real":
        words = words[..., :1]
    elif q_first:
        words = words[..., ::-1]
    if layout == "cascade":
        words = words.reshape(loops, slots, -1, 4, samples, 2).transpose(2, 0, 1, 4, 3, 5)
    elif layout == "four_lane":
        words = np.pad(words, ((0, 0), (0, 0), (0, 4 - receivers), (0, 0), (0, 0)))
        words = words.transpose(0, 1, 3, 4, 2)
    elif layout == "two_lane":
        words = words.reshape(-1, 2, words.shape[-1]).transpose(0, 2, 1)
    return words.tobytes()
