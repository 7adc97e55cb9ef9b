"""Small errors between a radar and the odometry, which show only over many scans."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import TransformError
from nlos_perception.core.plane import to_xy
from nlos_perception.core.status import DEGRADED, Fault
from nlos_perception.scene.consensus import is_landscape
from nlos_perception.scene.ego_velocity import fit_ego_velocity
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan

SCALE, ANGLE, DELAY, MIRRORED = range(4)

_PRIOR_STD = np.array([0.05, math.radians(5), 0.3, 1.0])
_SAMPLE_PERIOD = 0.2  # s. The errors of closer samples are not independent.
_HALF_SPAN = 0.2  # s to each side of a sample, over which acceleration is measured
_MODEL_ERROR = 0.1  # m/s RMS, from tyre slip, pitching and the radar's own bias
_MEMORY = 60.0  # s
_SURE = 3.0  # standard deviations
_MAX_DELAY = 0.15  # s. Sound vehicles have up to 0.12 s, as the RadarScenes car shows.
_MAX_ANGLE = math.radians(3)  # It moves a point at 30 m by half a lane.


class AlignmentFilter:
    """Recursive least squares, in information form, for four errors of one radar.

    With the velocity v and acceleration a of the radar by odometry, as complex numbers on the
    vehicle's axes, the velocity by Doppler is to first order

        v + s v + j theta v + tau a + m (v' - v).

    Here s is an error of scale, theta one of yaw, and tau the time from the stamp to the measurement.
    v' is v mirrored in the radar's axis, so m is 1 if the radar is upside down.
    """

    def __init__(self) -> None:
        self._information = np.zeros((4, 4))
        self._weighted_sum = np.zeros(4)
        self._waiting: deque[PlanarScan] = deque(maxlen=5)
        self._last_stamp = -math.inf
        self.fault: Fault | None = None

    def update(
        self, scan: PlanarScan, odometry_at: Callable[[float], complex], mount_yaw: float
    ) -> None:
        """A scan is used once the odometry after it is known."""
        if scan.stamp - self._last_stamp >= _SAMPLE_PERIOD and len(scan) > 2:
            self._waiting.append(scan)
            self._last_stamp = scan.stamp
        while self._waiting and scan.stamp - self._waiting[0].stamp > 1.5 * _HALF_SPAN:
            sample = self._waiting.popleft()
            try:
                times = sample.stamp + np.array([-_HALF_SPAN, 0, _HALF_SPAN])
                before, velocity, after = map(odometry_at, times)
            except TransformError:
                continue
            self._add(sample, velocity, (after - before) / (2 * _HALF_SPAN), mount_yaw)
            self.fault = self._judge()

    def estimate(self) -> tuple[Real, Real]:
        """s, theta (rad), tau (s) and m, and their standard deviations."""
        covariance = np.linalg.inv(self._information + np.diag(_PRIOR_STD**-2))
        return covariance @ self._weighted_sum, np.sqrt(covariance.diagonal())

    def _add(self, scan: PlanarScan, velocity: complex, acceleration: complex, yaw: float) -> None:
        mirrored = np.conj(velocity) * np.exp(2j * yaw)
        jacobian = to_xy([velocity, 1j * velocity, acceleration, mirrored - velocity]).T
        prior = (1 + 0.1 * abs(velocity)) ** 2 * np.eye(2)
        fit = fit_ego_velocity(
            scan.directions, scan.doppler, scan.errors[:, AZIMUTH:], velocity, prior
        )
        if fit.static.mean() < 0.5 or not is_landscape(scan, fit.static):
            return
        directions = to_xy(scan.directions)
        fit_information = directions.T * fit.weights @ directions + np.linalg.inv(prior)
        noise = np.linalg.inv(fit_information) + (
            _MODEL_ERROR + 0.005 * abs(velocity)
        ) ** 2 * np.eye(2)
        residual = to_xy(fit.velocity - velocity)
        # A Cauchy weight, so that a skid or a jump of the odometry counts for little.
        innovation = residual - jacobian @ self.estimate()[0]
        weight = 1 / (1 + innovation @ np.linalg.solve(noise, innovation) / (2 * _SURE**2))
        weighted = weight * jacobian.T @ np.linalg.inv(noise)
        fading = 1 - _SAMPLE_PERIOD / _MEMORY
        self._information = fading * self._information + weighted @ jacobian
        self._weighted_sum = fading * self._weighted_sum + weighted @ residual

    def _judge(self) -> Fault | None:
        errors, std = self.estimate()
        if errors[MIRRORED] > 0.5 + _SURE * std[MIRRORED]:
            return Fault(
                "upside_down", "it sees turns mirrored, so it is upside down; check its rotation"
            )
        if abs(errors[DELAY]) > max(_MAX_DELAY + std[DELAY], _SURE * std[DELAY]):
            side = "earlier" if errors[DELAY] > 0 else "later"
            return Fault(
                "time_offset",
                f"its stamps are {1e3 * abs(errors[DELAY]):.0f} ms {side} than the odometry's for "
                "the same motion; nlos check finds the time_offset",
            )
        if abs(errors[ANGLE]) > _MAX_ANGLE + _SURE * std[ANGLE]:
            degrees = abs(math.degrees(errors[ANGLE]))
            reason = (
                f"the yaw of its mount looks {degrees:.1f} degrees out; nlos check finds the angle"
            )
            return Fault("mount_angle", reason, DEGRADED)
        return None
