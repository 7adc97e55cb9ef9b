"""True speeds from folded Doppler, for radars whose transmitters take turns.

Doppler repeats every twice the top speed. The candidates are weighed, as log-likelihoods, by the
phase that each would leave between transmit slots, by the speed of a static object seen from the
moving ego, and by where the previous frame must then have had the point.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real, length, phasor, power, wrap
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.angles import VirtualArray, unit_vectors

_SURE = 0.9  # A speed less probable than this is marked ambiguous.
_CAUTION = 4.0  # Evidence that an ambiguous point needs to leave its most ordinary speed.
_TYPICAL_SPEED = 10.0  # m/s over ground; faster candidates start out less likely.
_MODEL_ERROR = 0.02  # Share of an echo's energy that channel errors may leave unexplained.
_CLEAN_FIT = 0.1  # With more left over, two sources could be posing as a folded one.
_CLEAR_SNR = 80.0  # Below this, noise hides whether the fit is clean.
_FINALISTS = 3
_STATIC_ODDS = 4.0  # That a point is static, before its speed is seen.
_REDETECTION_ODDS = 9.0  # That a point was also detected one frame earlier.
_ACCELERATION = 5.0  # m/s^2
_MAX_GAP = 0.5  # s
_MAX_REMEMBERED = 400


@dataclass(frozen=True, eq=False)
class Unfolded:
    """For each cell, its speed and what the array sees once that speed's phase is removed."""

    speeds: Real  # (cell,) m/s
    ambiguous: Mask  # (cell,)
    samples: Complex  # (cell, channel)
    directions: Real  # (cell, 2) of the strongest source
    amplitudes: Complex  # (cell,)


@dataclass(frozen=True, eq=False)
class _Seen:
    stamp: float
    ranges: Real
    speeds: Real
    directions: Real


class SpeedUnfolder:
    """Remembers one frame, so use one for each stream."""

    def __init__(self, radar: Radar, array: VirtualArray, gains: Complex, limit: float) -> None:
        """``gains`` (slot, rx) calibrates the channels; ``limit`` is the top speed over ground."""
        self._radar, self._chirp, self._array = radar, radar.chirp, array
        self._gains = gains.astype(np.complex64)
        self._unmixing = np.linalg.pinv(radar.mixing).astype(np.complex64)
        self._period = 2 * radar.chirp.max_speed
        # After as many folds as there are slots, the phases repeat.
        self._classes = len(radar.chirp.slots)
        self._limit = max(limit, self._classes * radar.chirp.max_speed)
        self._previous: _Seen | None = None

    def __call__(
        self,
        samples: Complex,
        ranges: Real,
        folded: Real,
        noise: Real,
        stamp: float,
        ego_velocity: Real | None,
    ) -> Unfolded:
        """Unfold cells with ``samples`` (cell, slot, rx); ``ego_velocity`` is on the radar's axes."""
        if self._chirp.loops == 1:
            aligned = self.align(samples, folded[:, None])[:, 0]
            unknown = np.ones(len(folded), bool)
            return Unfolded(folded, unknown, aligned, *self._array.strongest(aligned, ranges))

        aligned = self.align(samples, folded[:, None] + self._period * np.arange(self._classes))
        by_phase, directions, amplitudes = self._phase_evidence(aligned, ranges, noise)

        ego_speed = 0.0 if ego_velocity is None else float(length(ego_velocity))
        reach = min(int((self._limit + ego_speed) / self._period + 0.5), 100)
        folds = np.arange(-reach, reach + 1)
        speeds, classes = folded[:, None] + self._period * folds, folds % self._classes
        prior = self._prior(speeds, directions[:, classes], ego_velocity)
        in_frame = by_phase[:, classes] + prior
        overall = in_frame + self._history_evidence(speeds, ranges, directions[:, classes], stamp)

        cells, likeliest = np.arange(len(speeds)), overall.argmax(axis=1)
        ambiguous = np.exp(overall - overall[cells, likeliest, None]).sum(axis=1) > 1 / _SURE
        self._previous = _Seen(
            stamp,
            ranges[:_MAX_REMEMBERED],
            speeds[cells, likeliest][:_MAX_REMEMBERED],
            directions[cells, classes[likeliest]][:_MAX_REMEMBERED],
        )
        # Noise, or a chance match in a crowded frame, must not make a slow point fast.
        cautious = (in_frame + _CAUTION * (prior == prior.max(axis=1, keepdims=True))).argmax(
            axis=1
        )
        chosen = np.where(ambiguous, cautious, likeliest)
        pick = cells, classes[chosen]
        return Unfolded(
            speeds[cells, chosen], ambiguous, aligned[pick], directions[pick], amplitudes[pick]
        )

    def align(self, samples: Complex, speeds: Real) -> Complex:
        """Calibrated channels (cell, candidate, channel), as if every TX had fired at once."""
        motion = 4 * np.pi / self._chirp.wavelength * speeds[..., None] * self._radar.slot_delays
        still = samples[:, None] * phasor(-motion)[..., None]
        if self._chirp.uses_bpm:
            still = self._unmixing @ still
        return np.asarray(still * self._gains).reshape(*speeds.shape, self._array.channels)

    def _phase_evidence(
        self, aligned: Complex, ranges: Real, noise: Real
    ) -> tuple[Real, Real, Complex]:
        """The log-likelihood (cell, class) of each fold, and the strongest source under it."""
        cells, classes, channels = aligned.shape
        energy = power(aligned[:, 0]).sum(axis=1)
        signal = np.maximum(energy - channels * noise, 0)
        by_overlap = self._overlap_evidence(aligned, ranges, noise)
        finalists = np.arange(classes)[None].repeat(cells, axis=0)
        if self._array.overlaps.shape[1] >= classes > _FINALISTS:
            finalists = np.argsort(-by_overlap, axis=1)[:, :_FINALISTS]

        pick = np.arange(cells)[:, None], finalists
        directions = np.zeros((cells, classes, 2), np.float32)
        amplitudes = np.zeros((cells, classes), np.complex64)
        direction, amplitude = self._array.strongest(
            aligned[pick].reshape(-1, channels), np.repeat(ranges, finalists.shape[1])
        )
        directions[pick] = direction.reshape(*finalists.shape, 2)
        amplitudes[pick] = amplitude.reshape(finalists.shape)

        unexplained = energy[:, None] - channels * power(amplitudes)
        allowed = noise * (channels + 3 * np.sqrt(channels)) + _CLEAN_FIT * signal
        clean = (unexplained.min(axis=1) < allowed) & (signal > _CLEAR_SNR * noise)
        by_beam = -unexplained * (clean / (noise + _MODEL_ERROR * signal))[:, None]
        evidence = np.full((cells, classes), -1e9)
        evidence[pick] = (by_overlap + by_beam)[pick]
        return evidence, directions, amplitudes

    def _overlap_evidence(self, aligned: Complex, ranges: Real, noise: Real) -> Real:
        """Channels at one position must agree under the right fold, however many sources."""
        first, second = self._array.overlaps
        if not len(first):
            return np.zeros(aligned.shape[:2])
        flat = self._array.flatten(aligned, ranges[:, None])
        mismatch = power(flat[..., first] - flat[..., second]).sum(axis=-1) / 2
        spread = np.maximum(mismatch.min(axis=1) / len(first), noise)
        spread += _MODEL_ERROR * power(flat[:, 0]).mean(axis=1)
        return np.asarray(-mismatch / spread[:, None])

    def _prior(self, speeds: Real, directions: Real, ego_velocity: Real | None) -> Real:
        if ego_velocity is None:
            over_ground, static = np.abs(speeds), np.zeros(speeds.shape)
        else:
            over_ground = np.abs(speeds + unit_vectors(directions) @ ego_velocity)
            tolerance = self._chirp.speed_resolution + 0.03 * length(ego_velocity)
            density = _STATIC_ODDS * _TYPICAL_SPEED / tolerance
            static = np.log1p(density * np.exp(-0.5 * (over_ground / tolerance) ** 2))
        return np.asarray(static - over_ground / _TYPICAL_SPEED - 1e6 * (over_ground > self._limit))

    def _history_evidence(self, speeds: Real, ranges: Real, directions: Real, stamp: float) -> Real:
        """The reward (cell, candidate) for leading back to a like point of the previous frame."""
        reward, before = np.zeros(speeds.shape), self._previous
        if before is None or not 0 < (gap := stamp - before.stamp) <= _MAX_GAP:
            return reward
        speed_tolerance = self._chirp.speed_resolution + _ACCELERATION * gap
        range_tolerance = self._chirp.range_resolution / 2 + _ACCELERATION * gap**2 / 2
        span = np.abs(speeds).max(initial=self._period) * gap + range_tolerance
        alike = np.abs(wrap(speeds[:, :1] - before.speeds, self._period)) < speed_tolerance
        cell, old = np.nonzero(alike & (np.abs(ranges[:, None] - before.ranges) < span))

        travel = (ranges[cell] - before.ranges[old])[:, None]
        turn = np.abs(directions[cell, :, 0] - before.directions[old, :1])
        sweep = self._array.beamwidths[0] / 2 + _TYPICAL_SPEED * gap / np.maximum(ranges[cell], 1)
        nearby = turn < sweep[:, None]
        matched = nearby & (np.abs(travel - speeds[cell] * gap) < range_tolerance)
        crowd = np.bincount(cell, nearby.any(axis=1), len(speeds))[cell]
        by_chance = np.maximum(crowd, 1) * range_tolerance / span
        # A point that already had this speed brings the evidence of the frame before it, too.
        repeats = 1 + (np.abs(speeds[cell] - before.speeds[old, None]) < speed_tolerance)
        worth = np.log1p(_REDETECTION_ODDS / by_chance)[:, None]
        np.maximum.at(reward, cell, matched * repeats * worth)
        return reward
