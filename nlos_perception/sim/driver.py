"""A closed loop: the ego keeps to its planned path, at a speed that it takes from the nodes."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.records import Warnings
from nlos_perception.core.visibility import SafeSpeed
from nlos_perception.sim.movers import WaypointPath

_STARTING = 0.5  # s in which a safe speed is ignored, since the ego starts at speed with no map


@dataclass(frozen=True, kw_only=True)
class Driving(Parameters):
    """How the ego reacts. It never goes faster than its path says."""

    obeys_safe_speed: bool = parameter(False, help="If true, the ego keeps below `safe_speed`.")
    brakes_on_warning: bool = parameter(
        False, help="If true, the ego brakes in full while there is a warning."
    )
    braking: float = parameter(
        7.0, help="The ego's greatest deceleration.", unit="m/s^2", low=0.5, high=12
    )
    acceleration: float = parameter(
        2.0, help="The ego's greatest acceleration.", unit="m/s^2", low=0.1, high=12
    )
    delay: float = parameter(
        0.2, help="The time from a message until the ego acts on it.", unit="s", low=0, high=5
    )

    @property
    def closes_loop(self) -> bool:
        return self.obeys_safe_speed or self.brakes_on_warning


@dataclass
class Progress:
    """How far along its plan the ego has come, as the planned time. It is linear between entries."""

    times: list[float] = field(default_factory=lambda: [0.0])  # s
    plan_times: list[float] = field(default_factory=lambda: [0.0])  # s
    shares: list[float] = field(
        default_factory=lambda: [1.0]
    )  # Of the planned speed, from then on.

    def at(self, time: float) -> tuple[float, float]:
        """The planned time (s) and the share of the planned speed."""
        entry = max(bisect_right(self.times, time) - 1, 0)
        share = self.shares[entry]
        return self.plan_times[entry] + share * (time - self.times[entry]), share


class Driver:
    """It reads `safe_speed` and `warnings`, and moves `ego`."""

    def __init__(self, settings: Driving, plan: WaypointPath) -> None:
        self._settings = settings
        self._plan = plan
        self._progress = Progress()
        self._messages: deque[tuple[float, SafeSpeed | Warnings]] = deque()  # With when they act.
        self._limit = np.inf  # m/s
        self._warned = False
        self.ego = plan.retimed(self._progress.at)

    def receive(self, time: float, record: SafeSpeed | Warnings) -> None:
        if isinstance(record, Warnings) or time >= _STARTING:
            self._messages.append((time + self._settings.delay, record))

    def drive(self, time: float) -> None:
        """Choose the speed from this time (s) on."""
        settings, progress = self._settings, self._progress
        while self._messages and self._messages[0][0] <= time + 1e-9:
            _, record = self._messages.popleft()
            if isinstance(record, Warnings):
                self._warned = settings.brakes_on_warning and bool(record.items)
            elif settings.obeys_safe_speed:
                self._limit = record.speed
        plan_time, share = progress.at(time)
        planned = float(length(self._plan.state(plan_time)[1]))
        if planned:
            step = time - progress.times[-1]
            change = (0.0 if self._warned else min(planned, self._limit)) - share * planned
            share += (
                np.clip(change, -settings.braking * step, settings.acceleration * step) / planned
            )
        progress.times.append(time)
        progress.plan_times.append(plan_time)
        progress.shares.append(float(share))
