"""A transmitter's clock, followed over time. The unknown clock is most of a snapshot's error."""

from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.v2v.geometry import CLOCK
from nlos_perception.v2v.solver import Vehicle

MAX_GAP = 3.0  # s
_DRIFT = 12_000.0  # m/s: two oscillators 40 ppm apart
_PHASE_NOISE = 0.05**2  # m^2/s
_DRIFT_NOISE = 0.1**2  # m^2/s^3. A temperature-compensated crystal wanders less.
_SHARED_ERROR = 0.15  # m. The scatterers persist, and so does part of each snapshot's error.
_GATE = 3.5  # standard deviations
_PROVEN = 4  # snapshots. Any two fit some drift, so the next two must agree with it.
_MAX_MISSES = 2
# A small step or jitter passes the gate, but shows in the running mean of the squared surprises.
_FADING, _UNSTEADY = 0.8, 1.7


class ClockTrack:
    """A Kalman filter on offset (m) and drift (m/s)."""

    def __init__(self) -> None:
        self.stamp = -np.inf
        self._state, self._covariance = np.zeros(2), np.zeros((2, 2))
        self._agreed = self._misses = 0
        self._misfit = 1.0

    def sharpen(self, vehicle: Vehicle, stamp: float) -> Vehicle:
        """The snapshot combined with what earlier ones say of the clock; it then joins them."""
        if vehicle.status != "ok":
            return vehicle
        offset, variance = vehicle.state[CLOCK], vehicle.covariance[CLOCK, CLOCK]
        if not 0 < stamp - self.stamp <= MAX_GAP:
            return self._restart(vehicle, stamp)
        state, covariance = self._predict(stamp - self.stamp)
        surprise, spread = offset - state[0], covariance[0, 0] + variance
        misfit = min(surprise**2 / spread, _GATE**2)
        if misfit == _GATE**2:
            self._misses += 1
            stepped = self._misses >= _MAX_MISSES or self._agreed < _PROVEN
            return self._restart(vehicle, stamp) if stepped else vehicle

        self._misfit = _FADING * self._misfit + (1 - _FADING) * misfit
        if (excess := self._misfit - _UNSTEADY) > 0:  # Trust the past less.
            covariance = covariance * (1 + excess) + np.diag([excess * variance, 0])
            spread = covariance[0, 0] + variance
        gain = covariance[0] / spread
        self._state = state + gain * surprise
        self._covariance = covariance - np.outer(gain, gain) * spread
        self.stamp, self._agreed, self._misses = stamp, self._agreed + 1, 0
        if self._agreed <= _PROVEN:
            return vehicle
        spread += _SHARED_ERROR**2
        gain = vehicle.covariance[CLOCK] / spread
        narrowed = vehicle.covariance - np.outer(gain, gain) * spread
        return replace(vehicle, state=vehicle.state - gain * surprise, covariance=narrowed)

    def _predict(self, gap: float) -> tuple[Real, Real]:
        motion = np.array([[1, gap], [0, 1]])
        wander = _DRIFT_NOISE * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])
        return motion @ self._state, motion @ self._covariance @ motion.T + wander + np.diag(
            [_PHASE_NOISE * gap, 0]
        )

    def _restart(self, vehicle: Vehicle, stamp: float) -> Vehicle:
        self._state = np.array([vehicle.state[CLOCK], 0.0])
        self._covariance = np.diag([vehicle.covariance[CLOCK, CLOCK], _DRIFT**2])
        self.stamp, self._agreed, self._misses = stamp, 1, 0
        return vehicle
