"""A node on a vehicle. If it falls behind, it drops old frames and counts them."""

import logging
import os
import time
from collections import deque
from functools import partial
from typing import Any, NamedTuple

from nlos_perception.core.errors import TransformError
from nlos_perception.nodes.ports import Ports
from nlos_perception.nodes.worker import Worker
from nlos_perception.runtime.clock import JumpDetector
from nlos_perception.runtime.stage import Output, Stage
from nlos_perception.runtime.stamps import Stamped, stamps_in
from nlos_perception.runtime.timekeeper import MAX_DELAY, Timekeeper
from nlos_perception.runtime.topics import TF, TF_STATIC, Topic

log = logging.getLogger(__name__)

_TRANSFORM_BACKLOG = 2000
_TRANSFORM_WAIT = 0.25  # s
_POLL = 0.004  # s


class _Arrival(NamedTuple):
    topic: Topic
    message: Any
    clock: float  # s. It is 0 while simulated time has not started.


class LiveWorker(Worker):
    def __init__(self, ports: Ports) -> None:
        # The executor's thread fills these, under the lock.
        self._transforms: deque[_Arrival] = deque(maxlen=_TRANSFORM_BACKLOG)
        self._static: deque[_Arrival] = deque()
        self._waiting: list[_Arrival] = []
        self._clock = JumpDetector()
        self._clock_jumped = False
        # Only the worker's thread uses these.
        self._timekeeper = Timekeeper(ports.stage.max_delay)
        self._accepted: deque[Output] = deque()
        self._said_off_clock = False
        super().__init__(ports)

    def _arrive(self, topic: Topic, message: Any) -> None:
        with self._changed:
            arrival = _Arrival(topic, message, self._read_clock())
            if topic == TF:
                self._transforms.append(arrival)
            elif topic == TF_STATIC:
                self._static.append(arrival)
            elif self._running:
                alike = [index for index, other in enumerate(self._waiting) if other.topic is topic]
                if len(alike) >= topic.backlog:
                    del self._waiting[alike[0]]
                    self._stage.health.counts["dropped"] += 1
                self._waiting.append(arrival)
            self._changed.notify()

    def _read_clock(self) -> float:
        """The caller holds the lock. Whatever arrived before a jump is discarded."""
        now = self._stage.context.now()
        simulated = self._ports.node.get_clock().ros_time_is_active
        if self._clock.jumped(now, None if simulated else time.monotonic()):
            self._clock_jumped = True
            self._transforms.clear()
            self._waiting.clear()
        return now

    def _work(self) -> None:
        os.nice(self._stage.niceness)  # On Linux, of this thread alone.
        polls = type(self._stage).poll is not Stage.poll
        while self._running:
            self._catch_up()
            busy = self._ports.run("source", self._stage.poll)
            with self._changed:
                idle = not (busy or self._waiting or self._accepted or self._transforms)
                if self._running and idle:
                    self._changed.wait(_POLL if polls else None)
                due = self._waiting and not self._clock_jumped
                arrival = self._waiting.pop(0) if due else None
            if arrival:
                self._judge(arrival)
            while self._accepted and self._running:
                self._process_next()

    def _catch_up(self) -> None:
        """Act on a jump of the clock, and take in the transforms that have come."""
        with self._changed:
            self._read_clock()
            jumped, self._clock_jumped = self._clock_jumped, False
            arrivals = [*self._static, *self._transforms]
            self._static.clear()
            self._transforms.clear()
        if jumped:
            self._timekeeper = Timekeeper(self._stage.max_delay)
            self._reset("the clock has jumped")
        for arrival in arrivals:
            self._judge(arrival)

    def _judge(self, arrival: _Arrival) -> None:
        topic, message, clock = arrival
        record = self._ports.decode(topic, message)
        if record is None:
            return
        stamps = stamps_in(topic, record, self._timekeeper.now(clock), self._ports.own_frames)
        if stamps is None:
            self._admit(topic, record)
        for stamped in stamps or ():
            verdict = self._timekeeper.judge(stamped, clock or None)
            if verdict.reset:
                self._reset(verdict.reset)
            for accepted in verdict.accepted:
                self._admit(accepted.topic, accepted.record)
                self._warn_if_off_clock(accepted, clock)
            for refused, error in verdict.refused:
                is_own = refused.is_transform and refused.sensor in self._ports.own_frames
                if not is_own:  # The echo of its own transforms may lag without harm.
                    self._ports.reject("", error)

    def _admit(self, topic: Topic, record: Any) -> None:
        if topic in (TF, TF_STATIC):
            self._ports.run(topic.name, partial(self._stage.receive, topic, record))
        else:
            self._accepted.append((topic, record))

    def _process_next(self) -> None:
        """A transform often arrives just after the frame that needs it, so wait a little."""
        item, deadline = self._accepted[0], time.monotonic() + _TRANSFORM_WAIT
        while self._running:
            self._catch_up()
            if not self._accepted or self._accepted[0] is not item:  # Time has jumped.
                return
            retry = (TransformError,) if time.monotonic() < deadline else ()
            try:
                self._ports.run(item[0].name, partial(self._stage.receive, *item), retry)
            except TransformError:
                with self._changed:
                    self._changed.wait_for(lambda: self._transforms or self._static, 0.05)
            else:
                break
        self._accepted.popleft()

    def _reset(self, reason: str) -> None:
        log.warning("%s; starting anew", reason)
        self._accepted.clear()
        self._ports.reset_stage()

    def _warn_if_off_clock(self, message: Stamped, clock: float) -> None:
        error = message.stamp - clock
        off_clock = clock and abs(error) > MAX_DELAY and not self._timekeeper.follows_clock
        if off_clock and not self._said_off_clock:
            self._said_off_clock = True
            log.warning(
                "%s is %+.1f s from the clock, and no source agrees with the clock, so the stamps "
                "are followed instead; set use_sim_time if a bag is playing",
                message.source,
                error,
            )
