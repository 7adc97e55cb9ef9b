"""A Kalman filter on a transmitter's clock offset, which causes most of one snapshot's error."""

from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.v2v.geometry import CLOCK
from nlos_perception.v2v.vehicle import Vehicle

MAX_GAP = 3.0  # s between snapshots, after which the filter restarts

_INITIAL_DRIFT_STD = 12_000.0  # m/s, for two oscillators that are 40 ppm apart
_OFFSET_PROCESS_NOISE = 0.05**2  # m^2/s
_DRIFT_PROCESS_NOISE = 0.1**2  # m^2/s^3. A temperature-compensated crystal wanders less.
_CORRELATED_STD = 0.15  # m. The scatterers persist, so part of each snapshot's error does too.
_GATE = 3.5  # standard deviations
_CONFIRMATION_COUNT = 4  # snapshots. Any two fit some drift, so two more must agree with it.
_MAX_REJECTIONS = 2  # consecutive snapshots outside the gate, at which the filter restarts

# A small step or jitter passes the gate, but raises the running mean of the normalised innovation
# squared (NIS), whose expected value is 1.
_NIS_MEMORY = 0.8
_MAX_MEAN_NIS = 1.7


class ClockFilter:
    """A constant-drift Kalman filter. Its state is the clock's offset (m) and drift (m/s)."""

    def __init__(self) -> None:
        self.stamp = -np.inf
        self._state = np.zeros(2)
        self._covariance = np.zeros((2, 2))
        self._accepted_count = 0
        self._rejected_count = 0
        self._mean_nis = 1.0

    def update(self, vehicle: Vehicle, stamp: float) -> Vehicle:
        """Update the filter with a snapshot's clock offset, and return the improved snapshot.

        The snapshot is returned unchanged if it fails the gate or the filter is not yet confirmed.
        """
        if vehicle.status != "ok":
            return vehicle
        interval = stamp - self.stamp
        if not 0 < interval <= MAX_GAP:
            self._restart(vehicle, stamp)
            return vehicle

        state, covariance = self._predict(interval)
        measurement_variance = vehicle.covariance[CLOCK, CLOCK]
        innovation = vehicle.state[CLOCK] - state[0]
        innovation_variance = covariance[0, 0] + measurement_variance
        nis = innovation**2 / innovation_variance
        if nis >= _GATE**2:
            self._rejected_count += 1
            unconfirmed = self._accepted_count < _CONFIRMATION_COUNT
            if unconfirmed or self._rejected_count >= _MAX_REJECTIONS:
                self._restart(vehicle, stamp)
            return vehicle

        self._mean_nis = _NIS_MEMORY * self._mean_nis + (1 - _NIS_MEMORY) * nis
        excess = self._mean_nis - _MAX_MEAN_NIS
        if excess > 0:  # The clock is less steady than the model, so trust the prediction less.
            covariance = covariance * (1 + excess) + np.diag([excess * measurement_variance, 0])
            innovation_variance = covariance[0, 0] + measurement_variance

        gain = covariance[0] / innovation_variance
        self._state = state + gain * innovation
        self._covariance = covariance - np.outer(gain, gain) * innovation_variance
        self.stamp = stamp
        self._accepted_count += 1
        self._rejected_count = 0
        if self._accepted_count <= _CONFIRMATION_COUNT:
            return vehicle
        return _condition_on_clock(vehicle, innovation, innovation_variance + _CORRELATED_STD**2)

    def _predict(self, interval: float) -> tuple[Real, Real]:
        transition = np.array([[1, interval], [0, 1]])
        drift_noise = _DRIFT_PROCESS_NOISE * np.array(
            [[interval**3 / 3, interval**2 / 2], [interval**2 / 2, interval]]
        )
        offset_noise = np.diag([_OFFSET_PROCESS_NOISE * interval, 0])
        covariance = transition @ self._covariance @ transition.T + drift_noise + offset_noise
        return transition @ self._state, covariance

    def _restart(self, vehicle: Vehicle, stamp: float) -> None:
        self._state = np.array([vehicle.state[CLOCK], 0.0])
        self._covariance = np.diag([vehicle.covariance[CLOCK, CLOCK], _INITIAL_DRIFT_STD**2])
        self.stamp = stamp
        self._accepted_count = 1
        self._rejected_count = 0


def _condition_on_clock(vehicle: Vehicle, innovation: float, innovation_variance: float) -> Vehicle:
    """A Kalman update of the vehicle's state x, with the predicted offset as the measurement.

    The innovation v, of variance S, is the snapshot's offset minus the predicted one. So with
    K = P[CLOCK] / S, the state becomes x - K v and its covariance P - K S K^T.
    """
    gain = vehicle.covariance[CLOCK] / innovation_variance
    state = vehicle.state - gain * innovation
    covariance = vehicle.covariance - np.outer(gain, gain) * innovation_variance
    return replace(vehicle, state=state, covariance=covariance)
