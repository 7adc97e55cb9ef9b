"""Lockstep over DDS: time advances only when every node has had its turn (see ``msg/Turn.msg``).

DDS keeps no order between topics, so a turn writes how many messages precede it on each.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from nlos_perception.core.errors import NlosError, printable_lines
from nlos_perception.nodes.conversion import build_message, encode, message_class
from nlos_perception.nodes.ports import Ports, qos_profile
from nlos_perception.nodes.worker import Worker
from nlos_perception.runtime.clock import JumpDetector
from nlos_perception.runtime.stage import ClockOwner, in_lockstep_order
from nlos_perception.runtime.topics import CLOCK, Topic

log = logging.getLogger(__name__)

_TURN = "nlos_perception/msg/Turn"
_TURNS, _ANSWERS = "lockstep/turn", "lockstep/done"


class _StoppedError(Exception):
    """The node was told to stop while it waited."""


class _Lockstep(Worker):
    def __init__(self, ports: Ports, reads: str, writes: str) -> None:
        self._inbox: list[tuple[Topic, Any]] = []
        self._received: Counter[str] = Counter()
        self._newest_turns: dict[str, Any] = {}  # The newest turn or answer, by node.
        self._step_clock = JumpDetector()
        super().__init__(ports)
        node, turn, latched = ports.node, message_class(_TURN), qos_profile(32, latched=True)
        self._subscription = node.create_subscription(turn, reads, self._receive_turn, latched)
        self._publisher = node.create_publisher(turn, writes, latched)

    def close(self) -> None:
        super().close()
        self._ports.node.destroy_subscription(self._subscription)
        self._ports.node.destroy_publisher(self._publisher)

    def _arrive(self, topic: Topic, message: Any) -> None:
        with self._changed:
            self._inbox.append((topic, message))
            self._received[topic.name] += 1
            self._changed.notify()

    def _receive_turn(self, turn: Any) -> None:
        with self._changed:
            self._newest_turns[turn.node] = turn
            self._changed.notify()

    def _send_turn(self, step: int, now: float, node: str, counts: Mapping[str, int]) -> None:
        fields = {"step": step, "time": now, "node": node}
        self._publisher.publish(
            build_message(
                _TURN, {**fields, "topics": list(counts), "counts": list(counts.values())}
            )
        )

    def _await(self, ready: Callable[[], bool], timeout: float | None = None) -> bool:
        with self._changed:
            in_time = self._changed.wait_for(lambda: not self._running or ready(), timeout)
        if not self._running:
            raise _StoppedError
        return in_time

    def _await_turn(self, node: str, step: int, timeout: float | None = None) -> Any:
        """The turn or answer of ``node`` for this step or a later one; None if it does not come."""
        came = self._await(
            lambda: node in self._newest_turns and self._newest_turns[node].step >= step, timeout
        )
        return self._newest_turns[node] if came else None

    def _advance(self, now: float) -> bool:
        """Move to the time of a step, and reset the stage if that is a jump."""
        jumped = self._step_clock.jumped(now)
        if jumped:
            self._ports.reset_stage()
        return jumped

    def _take_turn(self, counts: Mapping[str, int]) -> None:
        inputs = self._stage.inputs
        self._await(
            lambda: all(self._received[topic.name] >= counts.get(topic.name, 0) for topic in inputs)
        )
        with self._changed:
            due, self._inbox = self._inbox, []
        records = [(topic, self._ports.decode(topic, message)) for topic, message in due]
        for topic, record in in_lockstep_order(records, self._stage):
            if record is not None:
                self._ports.run(topic.name, partial(self._stage.receive, topic, record))


class LockstepFollower(_Lockstep):
    """A node that works when it is given its turn."""

    def __init__(self, ports: Ports) -> None:
        super().__init__(ports, reads=_TURNS, writes=_ANSWERS)
        self._step = 0

    def _work(self) -> None:
        name = self._ports.node.get_name()
        with suppress(_StoppedError):
            while True:
                turn = self._await_turn(name, self._step)
                self._advance(turn.time)
                self._take_turn(_counts(turn))
                self._ports.tick(turn.time)
                self._send_turn(turn.step, turn.time, name, self._ports.published)
                self._step = turn.step + 1


class LockstepLeader(_Lockstep):
    """The node that owns the clock."""

    def __init__(
        self, ports: Ports, followers: Sequence[str], rate: float, patience: float
    ) -> None:
        super().__init__(ports, reads=_ANSWERS, writes=_TURNS)
        assert isinstance(ports.stage, ClockOwner)
        self._clock_owner = ports.stage
        self._followers, self._rate, self._patience = followers, rate, patience
        clock = message_class(CLOCK.codec.type_name)
        self._clock = ports.node.create_publisher(clock, CLOCK.name, qos_profile(1, latched=True))

    def close(self) -> None:
        super().close()
        self._ports.node.destroy_publisher(self._clock)

    def _work(self) -> None:
        try:
            self._lead()
            print(printable_lines(self._clock_owner.finish()), flush=True)
            self.exit_status = 0
        except _StoppedError:
            pass
        except Exception as error:
            log.error("%s", error, exc_info=not isinstance(error, NlosError))
            self.exit_status = 2

    def _lead(self) -> None:
        offset = 0.0
        for step, (now, outputs) in enumerate(self._clock_owner.steps()):
            jumped = self._advance(now)
            if self._rate:
                if jumped or step == 0:
                    offset = time.monotonic() - now / self._rate
                self._await(lambda: False, offset + now / self._rate - time.monotonic())
            self._clock.publish(encode(CLOCK.codec, now))
            self._ports.run("source", partial(list, outputs))
            for follower in self._followers:
                self._send_turn(step, now, follower, self._totals())
                if not self._await_turn(follower, step, self._patience):
                    raise NlosError(
                        f"{follower} did not finish step {step} in {self._patience:g} s"
                    )
            self._take_turn(self._totals())

    def _totals(self) -> Counter[str]:
        """Messages published so far on each topic, by every node."""
        return sum(map(_counts, list(self._newest_turns.values())), Counter(self._ports.published))


def _counts(turn: Any) -> Counter[str]:
    return Counter(dict(zip(turn.topics, turn.counts, strict=False)))
