"""Doppler unfolding (velocity disambiguation) for time-division MIMO radars.

The measured radial speed repeats every 2 v_max, so the true speed is one of the candidates

    v_n = v_folded + 2 n v_max,    for a whole number of folds n.

The estimate is the maximum a posteriori candidate. Its log-posterior is the sum of three terms:

- The phase term. Motion adds the phase 4 pi v t / wavelength to a TX slot that fires t later. A
  wrong candidate removes the wrong phase, so that overlapped virtual elements disagree and a
  single source fits the array badly.
- The prior, which favours low speeds over ground, and above all a static object.
- The history term, which favours a speed that leads back to a detection of the previous frame.

With S slots, folds n and n + S give the same phases. The phase term is therefore computed once for
each phase hypothesis, n mod S. Speeds are in m/s, and are positive for a receding target.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length, phasor, power, wrap
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.angles import VirtualArray, unit_vectors

_MIN_POSTERIOR = 0.9  # A speed less probable than this is marked ambiguous.
_AMBIGUOUS_MARGIN = 4.0  # Log-odds that an ambiguous point needs to overrule the prior's choice.
_TYPICAL_SPEED = 10.0  # m/s over ground: the scale of the exponential prior.
_MODEL_ERROR = 0.02  # Fraction of an echo's energy that channel errors may leave in the residual.
_MAX_FIT_RESIDUAL = 0.1  # With a larger fraction, two sources could be mistaken for a folded one.
_MIN_FIT_SNR = 80.0  # Below this power ratio, noise hides whether a single source fits.
_MAX_BEAMFORMED = 3  # Phase hypotheses to beamform, where overlapped elements can rank them first.
_STATIC_ODDS = 4.0  # Prior odds that a point is static.
_REDETECTION_ODDS = 9.0  # Prior odds that a point was also detected one frame earlier.
_MAX_ACCELERATION = 5.0  # m/s^2
_MAX_FRAME_INTERVAL = 0.5  # s. An older frame is not used.
_MAX_HISTORY_CELLS = 400
_MAX_FOLDS = 100  # To each side of the measured speed.


@dataclass(frozen=True, eq=False)
class Unfolded:
    """Each cell's speed, and its samples with the phase of that motion removed."""

    speeds: Real  # (cell,) m/s
    ambiguous: Mask  # (cell,)
    samples: Complex  # (cell, channel)
    directions: Real  # (cell, 2) direction cosines of the strongest source
    amplitudes: Complex  # (cell,) of the strongest source


@dataclass(frozen=True, eq=False)
class _PreviousFrame:
    stamp: float  # s
    ranges: Real  # (cell,) m
    speeds: Real  # (cell,) m/s
    directions: Real  # (cell, 2)


class SpeedUnfolder:
    """Unfolds radial speeds. It keeps the previous frame, so each stream needs its own."""

    def __init__(
        self, radar: Radar, array: VirtualArray, gains: Complex, speed_limit: float
    ) -> None:
        """``gains`` (slot, rx) calibrates the channels. ``speed_limit`` is in m/s over ground."""
        self._radar = radar
        self._chirp = radar.chirp
        self._array = array
        self._gains = gains.astype(np.complex64)
        self._bpm_decoding = np.linalg.pinv(radar.mixing).astype(np.complex64)
        self._doppler_period = 2 * radar.chirp.max_speed
        self._slots = len(radar.chirp.slots)
        self._speed_limit = max(speed_limit, self._slots * radar.chirp.max_speed)
        self._previous: _PreviousFrame | None = None

    def __call__(
        self,
        samples: Complex,
        ranges: Real,
        folded: Real,
        noise: Real,
        stamp: float,
        ego_velocity: Real | None,
    ) -> Unfolded:
        """Unfold the ``folded`` speeds (cell,) of cells with ``samples`` (cell, slot, rx).

        ``ranges`` (cell,) are in metres, and ``noise`` (cell,) is the power in one channel.
        ``ego_velocity`` (3,) is the radar's velocity over ground on its own axes, if it is known.
        """
        if self._chirp.loops == 1:  # A single loop measures no Doppler.
            compensated = self.compensate_motion(samples, folded[:, None])[:, 0]
            direction, amplitude = self._array.strongest(compensated, ranges)
            return Unfolded(folded, np.ones(len(folded), bool), compensated, direction, amplitude)

        hypothesis_speeds = folded[:, None] + self._doppler_period * np.arange(self._slots)
        compensated = self.compensate_motion(samples, hypothesis_speeds)
        phase_term, directions, amplitudes = self._phase_log_likelihood(compensated, ranges, noise)

        folds = self._candidate_folds(ego_velocity)
        hypothesis_of = folds % self._slots  # (candidate,)
        speeds = folded[:, None] + self._doppler_period * folds  # (cell, candidate)
        candidate_directions = directions[:, hypothesis_of]
        prior = self._log_prior(speeds, candidate_directions, ego_velocity)
        single_frame = phase_term[:, hypothesis_of] + prior
        history_term = self._history_log_likelihood(speeds, ranges, candidate_directions, stamp)
        log_posterior = single_frame + history_term

        cells = np.arange(len(speeds))
        best = log_posterior.argmax(axis=1)
        relative_to_best = np.exp(log_posterior - log_posterior[cells, best, None])
        ambiguous = relative_to_best.sum(axis=1) > 1 / _MIN_POSTERIOR
        self._previous = _PreviousFrame(
            stamp,
            ranges[:_MAX_HISTORY_CELLS],
            speeds[cells, best][:_MAX_HISTORY_CELLS],
            candidate_directions[cells, best][:_MAX_HISTORY_CELLS],
        )

        # Noise, or a chance match in a crowded frame, must not make a slow point fast.
        margin = np.where(prior == prior.max(axis=1, keepdims=True), _AMBIGUOUS_MARGIN, 0.0)
        conservative = (single_frame + margin).argmax(axis=1)
        chosen = np.where(ambiguous, conservative, best)
        hypothesis = hypothesis_of[chosen]
        return Unfolded(
            speeds=speeds[cells, chosen],
            ambiguous=ambiguous,
            samples=compensated[cells, hypothesis],
            directions=directions[cells, hypothesis],
            amplitudes=amplitudes[cells, hypothesis],
        )

    def compensate_motion(self, samples: Complex, speeds: Real) -> Complex:
        """Calibrated samples (cell, candidate, channel), as if every TX had fired at once.

        ``samples`` is (cell, slot, rx), and ``speeds`` is (cell, candidate).
        """
        phase = 4 * np.pi / self._chirp.wavelength * speeds[..., None] * self._radar.slot_delays
        compensated = samples[:, None] * phasor(-phase)[..., None]
        if self._chirp.uses_bpm:
            compensated = self._bpm_decoding @ compensated
        return np.asarray(compensated * self._gains).reshape(*speeds.shape, self._array.channels)

    def _candidate_folds(self, ego_velocity: Real | None) -> Integer:
        """The numbers of folds that could leave a speed over ground within the limit."""
        ego_speed = 0.0 if ego_velocity is None else float(length(ego_velocity))
        most = min(int((self._speed_limit + ego_speed) / self._doppler_period + 0.5), _MAX_FOLDS)
        return np.arange(-most, most + 1)

    def _phase_log_likelihood(
        self, compensated: Complex, ranges: Real, noise: Real
    ) -> tuple[Real, Real, Complex]:
        """The phase term (cell, hypothesis), and the strongest source's direction and amplitude.

        It is the overlapped elements' term, less the residual energy of a single-source fit over
        its variance. The fit counts only in cells where one source explains the samples.
        """
        cells, hypotheses, channels = compensated.shape
        energy = power(compensated[:, 0]).sum(axis=1)
        signal = np.maximum(energy - channels * noise, 0)
        overlap_term = self._overlap_log_likelihood(compensated, ranges, noise)
        shortlist = np.arange(hypotheses)[None].repeat(cells, axis=0)
        overlapped_pairs = self._array.overlaps.shape[1]
        if overlapped_pairs >= hypotheses > _MAX_BEAMFORMED:
            shortlist = np.argsort(-overlap_term, axis=1)[:, :_MAX_BEAMFORMED]

        shortlisted = np.arange(cells)[:, None], shortlist
        direction, amplitude = self._array.strongest(
            compensated[shortlisted].reshape(-1, channels), np.repeat(ranges, shortlist.shape[1])
        )
        directions = np.zeros((cells, hypotheses, 2), np.float32)
        amplitudes = np.zeros((cells, hypotheses), np.complex64)
        directions[shortlisted] = direction.reshape(*shortlist.shape, 2)
        amplitudes[shortlisted] = amplitude.reshape(shortlist.shape)

        residual = energy[:, None] - channels * power(amplitudes)
        max_residual = noise * (channels + 3 * np.sqrt(channels)) + _MAX_FIT_RESIDUAL * signal
        single_source = (residual.min(axis=1) < max_residual) & (signal > _MIN_FIT_SNR * noise)
        weight = np.where(single_source, 1 / (noise + _MODEL_ERROR * signal), 0)
        fit_term = -residual * weight[:, None]
        log_likelihood = np.full((cells, hypotheses), -1e9)
        log_likelihood[shortlisted] = (overlap_term + fit_term)[shortlisted]
        return log_likelihood, directions, amplitudes

    def _overlap_log_likelihood(self, compensated: Complex, ranges: Real, noise: Real) -> Real:
        """-sum |x_i - x_j|^2 / (2 variance) over the pairs (i, j) of channels at one position.

        Such channels agree under the right hypothesis, however many sources the cell holds.
        """
        first, second = self._array.overlaps
        if not len(first):
            return np.zeros(compensated.shape[:2])
        plane_wave = self._array.remove_curvature(compensated, ranges[:, None])
        mismatch = power(plane_wave[..., first] - plane_wave[..., second]).sum(axis=-1) / 2
        variance = np.maximum(mismatch.min(axis=1) / len(first), noise)
        variance += _MODEL_ERROR * power(plane_wave[:, 0]).mean(axis=1)
        return np.asarray(-mismatch / variance[:, None])

    def _log_prior(self, speeds: Real, directions: Real, ego_velocity: Real | None) -> Real:
        """The log-prior (cell, candidate) of the radial speed over ground.

        It is exponential up to the speed limit. If the ego's velocity is known, it also has a
        narrow Gaussian peak at zero for static objects.
        """
        if ego_velocity is None:
            over_ground = np.abs(speeds)
            static_term = np.zeros(speeds.shape)
        else:
            over_ground = np.abs(speeds + unit_vectors(directions) @ ego_velocity)
            speed_std = self._chirp.speed_resolution + 0.03 * length(ego_velocity)
            peak_height = _STATIC_ODDS * _TYPICAL_SPEED / speed_std
            static_term = np.log1p(peak_height * np.exp(-0.5 * (over_ground / speed_std) ** 2))
        too_fast_penalty = np.where(over_ground > self._speed_limit, 1e6, 0.0)
        return np.asarray(static_term - over_ground / _TYPICAL_SPEED - too_fast_penalty)

    def _history_log_likelihood(
        self, speeds: Real, ranges: Real, directions: Real, stamp: float
    ) -> Real:
        """The history term (cell, candidate), from association with the previous frame.

        A candidate matches an earlier point of similar folded speed and azimuth if it predicts the
        change in range. A match is worth log(1 + odds of redetection / probability of a chance match).
        """
        log_likelihood = np.zeros(speeds.shape)
        previous = self._previous
        if previous is None:
            return log_likelihood
        dt = stamp - previous.stamp
        if not 0 < dt <= _MAX_FRAME_INTERVAL:
            return log_likelihood
        speed_gate = self._chirp.speed_resolution + _MAX_ACCELERATION * dt
        range_gate = self._chirp.range_resolution / 2 + _MAX_ACCELERATION * dt**2 / 2
        max_travel = np.abs(speeds).max(initial=self._doppler_period) * dt + range_gate

        # Pair each cell with the earlier points that any of its candidates could match.
        folded_change = np.abs(wrap(speeds[:, :1] - previous.speeds, self._doppler_period))
        range_change = np.abs(ranges[:, None] - previous.ranges)
        cell, earlier = np.nonzero((folded_change < speed_gate) & (range_change < max_travel))

        # From here on, arrays are (pair, candidate).
        travel = (ranges[cell] - previous.ranges[earlier])[:, None]
        azimuth_change = np.abs(directions[cell, :, 0] - previous.directions[earlier, :1])
        crossing = _TYPICAL_SPEED * dt / np.maximum(ranges[cell], 1)
        azimuth_gate = self._array.beamwidths[0] / 2 + crossing
        same_azimuth = azimuth_change < azimuth_gate[:, None]
        matched = same_azimuth & (np.abs(travel - speeds[cell] * dt) < range_gate)

        neighbours = np.bincount(cell, same_azimuth.any(axis=1), len(speeds))[cell]
        chance_match = np.maximum(neighbours, 1) * range_gate / max_travel
        match_term = np.log1p(_REDETECTION_ODDS / chance_match)[:, None]
        # A point that already had this speed also brings the evidence of the frame before it.
        same_speed = np.abs(speeds[cell] - previous.speeds[earlier, None]) < speed_gate
        frames = np.where(same_speed, 2, 1)
        np.maximum.at(log_likelihood, cell, np.where(matched, frames * match_term, 0.0))
        return log_likelihood
