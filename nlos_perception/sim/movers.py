"""The trajectories of the ego vehicle and of the road users in a scenario."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.sim.bodies import BODIES

_LONGEST_TURN = 2.0  # s


@dataclass(frozen=True, kw_only=True)
class WaypointPath(Parameters):
    """A trajectory that runs straight between timed waypoints, with its corners rounded.

    It stands still before the first waypoint and after the last.
    """

    path: tuple[tuple[float, float, float], ...] = parameter(
        help="The waypoints of the path, each as [time, x, y].", unit="s, m, m", low=-1e5, high=1e5
    )
    heading_deg: float = parameter(
        0.0, help="The heading that is used if the path never moves.", unit="deg"
    )
    brake: tuple[float, float] | None = parameter(
        None,
        help="The time at which even braking along the path starts, and how long it takes to stop.",
        unit="s",
        low=-1e5,
        high=1e5,
    )

    def check(self) -> None:
        if not self.path or (np.diff([time for time, _, _ in self.path]) <= 0).any():
            raise InputError("a path needs at least one waypoint, and times that rise")
        if self.brake and self.brake[1] <= 0:
            raise InputError("braking must take some time")

    def state(self, time: float) -> tuple[Pose, Real]:
        """The pose on the ground and the velocity (3,), in m/s, in the frame ``map``."""
        path_time, speed_factor = self._apply_braking(time)
        position, velocity, heading = self._on_polyline(path_time)
        if rounding := self._corner_rounding(path_time):
            position_offset, velocity_offset = rounding
            position += position_offset
            velocity[:2] += velocity_offset
            heading = np.arctan2(velocity[1], velocity[0])
        x, y = position
        return Pose.planar(x, y, heading), speed_factor * velocity

    def retimed(self, progress: Callable[[float], tuple[float, float]]) -> "WaypointPath":
        """The same path at another speed. ``progress`` gives the planned time and the share of the speed."""
        plan = self

        class Retimed(WaypointPath):
            def state(self, time: float) -> tuple[Pose, Real]:
                plan_time, share = progress(time)
                pose, velocity = plan.state(plan_time)
                return pose, share * velocity

        return Retimed(path=self.path, heading_deg=self.heading_deg, brake=self.brake)

    def _apply_braking(self, time: float) -> tuple[float, float]:
        """When it would have been at the same point without braking, and the fraction of speed left."""
        if not self.brake or time <= self.brake[0]:
            return time, 1.0
        start, duration = self.brake
        speed_factor = max(1 - (time - start) / duration, 0)
        return start + duration * (1 - speed_factor**2) / 2, speed_factor

    def _on_polyline(self, time: float) -> tuple[Real, Real, float]:
        """The position (2,), velocity (3,) and heading (rad) on the straight legs between waypoints."""
        times, xs, ys = np.transpose(self.path)
        position = np.array([np.interp(time, times, xs), np.interp(time, times, ys)])
        displacements = np.diff(np.column_stack([xs, ys]), axis=0)  # (leg, 2)
        leg = int(np.searchsorted(times, time, side="right")) - 1

        velocity = np.zeros(3)
        if 0 <= leg < len(displacements):
            velocity[:2] = displacements[leg] / (times[leg + 1] - times[leg])

        # At rest it keeps the heading of the last leg on which it moved, or else takes the first's.
        heading = np.radians(self.heading_deg)
        moving_legs = np.flatnonzero(length(displacements))
        if len(moving_legs):
            latest = max(int(np.searchsorted(moving_legs, leg, side="right")) - 1, 0)
            dx, dy = displacements[moving_legs[latest]]
            heading = np.arctan2(dy, dx)
        return position, velocity, heading

    def _corner_rounding(self, time: float) -> tuple[Real, Real] | None:
        """What a turn at constant acceleration adds to the polyline's position (2,) and velocity (2,).

        It is None outside a turn. Corners are rounded because no radar could track an instant turn.
        """
        if len(self.path) < 3:
            return None
        times, xs, ys = np.transpose(self.path)
        corner = 1 + int(np.abs(times[1:-1] - time).argmin())
        around = slice(corner - 1, corner + 2)
        durations = np.diff(times[around])
        velocity_in, velocity_out = (np.diff([xs[around], ys[around]]) / durations).T

        half_turn = min(durations.min() / 2, _LONGEST_TURN / 2)  # s
        since_corner = time - times[corner]
        into_turn = half_turn - abs(since_corner)  # s from the nearer end of the turn
        cross = velocity_in[0] * velocity_out[1] - velocity_in[1] * velocity_out[0]
        if into_turn <= 0 or abs(cross) < 1e-6:
            return None
        acceleration = (velocity_out - velocity_in) / (2 * half_turn)
        sign = -1 if since_corner >= 0 else 1
        return acceleration * into_turn**2 / 2, acceleration * into_turn * sign


@dataclass(frozen=True, kw_only=True)
class Actor(WaypointPath):
    """A road user. Its path is that of its centre."""

    name: str = parameter(help="The road user's name in reports and pictures.")
    kind: str = parameter(
        "pedestrian",
        help="The kind of road user, which sets its size and radar cross-section.",
        choices=tuple(BODIES),
    )
    v2v_arrays: int = parameter(
        0,
        help="The number of V2V antenna arrays that it carries: 0, 1 at its centre, or 4 at its corners.",
        low=0,
        high=4,
    )
    mirror_antennas: bool = parameter(
        False, help="If true, the road user carries antennas for the mirror imager."
    )

    def check(self) -> None:
        super().check()
        if self.v2v_arrays not in (0, 1, 4):
            raise InputError("v2v_arrays must be 0, 1 or 4")
