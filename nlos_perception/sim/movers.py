"""Who moves through a scene, and how."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.sim.bodies import BODIES

_LONGEST_TURN = 2.0  # s


@dataclass(frozen=True, kw_only=True)
class Mover(Parameters):
    """Something that goes straight between timed waypoints, rounds each bend, and rests after the last."""

    path: tuple[tuple[float, float, float], ...] = parameter(
        help="Waypoints [time, x, y]", unit="s, m, m", low=-1e5, high=1e5
    )
    heading_deg: float = parameter(0.0, help="Its heading if it never moves", unit="deg")
    brake: tuple[float, float] | None = parameter(
        None,
        help="When it starts to brake evenly along that path, and how long it takes to stop",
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
        """Its pose on the ground, and its velocity (3,)."""
        pace = 1.0
        if self.brake and time > self.brake[0]:
            start, duration = self.brake
            pace = max(1 - (time - start) / duration, 0)
            time = start + duration * (1 - pace**2) / 2
        times, *axes = np.transpose(self.path)
        x, y = (np.interp(time, times, axis) for axis in axes)
        steps = np.diff(np.array(axes).T, axis=0)
        heading, velocity = np.radians(self.heading_deg), np.zeros(3)
        leg = int(np.searchsorted(times, time, side="right")) - 1
        if len(moving := np.flatnonzero(length(steps))):
            latest = moving[max(int(np.searchsorted(moving, leg, side="right")) - 1, 0)]
            heading = np.arctan2(steps[latest, 1], steps[latest, 0])
        if 0 <= leg < len(steps):
            velocity[:2] = steps[leg] / (times[leg + 1] - times[leg])
        if bend := self._bend(time):
            cut, change = bend
            x, y, velocity[:2] = x + cut[0], y + cut[1], velocity[:2] + change
            heading = np.arctan2(velocity[1], velocity[0])
        return Pose.planar(x, y, heading), pace * velocity

    def _bend(self, time: float) -> tuple[Real, Real] | None:
        """What an even turn adds to the place and the velocity. No radar could follow an instant one."""
        if len(self.path) < 3:
            return None
        times, *axes = np.transpose(self.path)
        corner = 1 + int(np.abs(times[1:-1] - time).argmin())
        around = slice(corner - 1, corner + 2)
        durations = np.diff(times[around])
        before, after = (np.diff(np.array(axes)[:, around]) / durations).T
        half, since = min(durations.min() / 2, _LONGEST_TURN / 2), time - times[corner]
        if (left := half - abs(since)) <= 0 or abs(
            before[0] * after[1] - before[1] * after[0]
        ) < 1e-6:
            return None
        acceleration = (after - before) / (2 * half)
        return acceleration * left**2 / 2, acceleration * left * (-1 if since >= 0 else 1)


@dataclass(frozen=True, kw_only=True)
class Actor(Mover):
    """A road user. Its path is that of its centre."""

    name: str = parameter(help="What to call it")
    kind: str = parameter("pedestrian", help="What it is", choices=tuple(BODIES))
    v2v_arrays: int = parameter(0, help="0; 1 at its centre; or 4 at its corners", low=0, high=4)
    mirror_antennas: bool = parameter(
        False, help="Whether it carries antennas for the mirror imager"
    )

    def check(self) -> None:
        super().check()
        if self.v2v_arrays not in (0, 1, 4):
            raise InputError("v2v_arrays must be 0, 1 or 4")
