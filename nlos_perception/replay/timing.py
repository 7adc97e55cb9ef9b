"""A bag's messages with their stamps checked against the times at which they were recorded."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.io.messages.serialization import Serialized, stamped, unpack
from nlos_perception.runtime.stage import Health
from nlos_perception.runtime.stamps import stamps_in
from nlos_perception.runtime.timekeeper import Timekeeper, Verdict
from nlos_perception.runtime.topics import TF, TRUTH, TRUTH_POINTS, Topic
from nlos_perception.scene.radar_settings import RadarList

log = logging.getLogger(__name__)

# Nothing is played until this much has been read, so that a wrong clock does no harm by coming first.
_LOOK_AHEAD = 3.0  # s
_MAX_LOOK_AHEAD = 2000  # messages
_MAX_NAMED = 50  # sources


@dataclass(frozen=True, eq=False)
class BagMessage:
    received: float  # s, when it was recorded
    topic: Topic
    content: Any  # The message's bytes. On /tf it is a tuple of transforms.
    source: str = ""  # It is empty if the message has no stamp to check.
    offset: float = 0.0  # s from the time of recording to the sources' time scale
    after_jump: bool = False

    @property
    def time(self) -> float:
        return self.received + self.offset


class StampCheck:
    """One pass over a bag. Refused sources are named once, and are counted in ``health``."""

    def __init__(self, health: Health, max_delay: float, radars: RadarList) -> None:
        self._radars = radars
        self._health = health
        self._timekeeper = Timekeeper(max_delay)
        self._received = 0.0
        self._offset = 0.0
        self._used_sensor = False
        self._refused_sensor: InputError | None = None

    def accepted(self, messages: Iterable[BagMessage]) -> Iterator[BagMessage]:
        """Raises `InputError` at the end if the stamps of every sensor were refused."""
        judged = chain.from_iterable(map(self._judge, messages))
        yield from self._settled_start(judged)
        yield from judged
        yield from self._follow(self._timekeeper.flush())
        if self._refused_sensor and not self._used_sensor:
            raise InputError(f"none of its sensors' messages can be used: {self._refused_sensor}")

    def _settled_start(self, judged: Iterator[BagMessage]) -> list[BagMessage]:
        """The first messages, without those of a source that was believed only until others spoke."""
        start: list[BagMessage] = []
        for message in judged:
            if message.after_jump:
                start = self._without_overruled(start, message)
            start.append(message)
            if message.received - start[0].received > _LOOK_AHEAD or len(start) > _MAX_LOOK_AHEAD:
                break
        offset = next((message.offset for message in start if message.source), 0.0)
        for index, message in enumerate(start):
            if message.source:
                break
            start[index] = replace(message, offset=offset)
        return start

    def _without_overruled(self, start: list[BagMessage], first: BagMessage) -> list[BagMessage]:
        if any(message.source == first.source for message in start):
            return start  # The same sources have gone back, so the recording holds a loop.
        for message in start:
            if message.source:
                error = message.offset - first.offset
                side = "ahead of" if error > 0 else "behind"
                cause = f"its stamp is {abs(error):.1f} s {side} the other sources"
                self._refuse(message.source, InputError(f"{message.source} is refused: {cause}"))
                if message.topic != TF:
                    self._refused_sensor = InputError(f"{message.source}: {cause}")
        self._used_sensor = first.topic != TF
        return [message for message in start if not message.source]

    def _judge(self, message: BagMessage) -> Iterator[BagMessage]:
        self._received = message.received
        arrival = message.received + self._offset
        record = _decoded(message)
        own_clock = self._radars.time_offset(message.topic.name, record)
        stamps = None if record is None else stamps_in(message.topic, record, arrival, own_clock)
        if stamps is None:
            yield replace(message, offset=self._offset)
        for each in stamps or ():
            content = (
                each.record
                if each.is_transform
                else _restamped(message.content, each.topic, each.record.stamp)
            )
            played = replace(message, content=content, source=each.source)
            verdict = self._timekeeper.judge(replace(each, record=played), message.received)
            if self._timekeeper.follows_clock:
                self._offset = 0.0
            elif verdict.accepted:
                self._offset = self._timekeeper.now(message.received) - message.received
            yield from self._follow(verdict)
            if verdict.steady_lead:
                topic, report = each.lead_report(verdict.steady_lead, message.received)
                yield BagMessage(message.received, topic, report)

    def _follow(self, verdict: Verdict) -> Iterator[BagMessage]:
        for refused, error in verdict.refused:
            self._refuse(refused.source, error)
            if not refused.is_transform:
                self._refused_sensor = error
            topic, report = refused.refusal_report(error, self._received + self._offset)
            yield BagMessage(self._received, topic, report, offset=self._offset)
        for index, accepted in enumerate(verdict.accepted):
            self._used_sensor |= not accepted.is_transform
            after_jump = bool(verdict.reset) and index == 0
            yield replace(accepted.record, offset=self._offset, after_jump=after_jump)

    def _refuse(self, source: str, error: InputError) -> None:
        refusals = self._health.refusals
        self._health.counts["rejected"] += 1
        if source not in refusals:
            if len(refusals) == _MAX_NAMED:
                return
            log.warning("%s", error)
        count, reason = refusals.get(source, (0, str(error)))
        refusals[source] = (count + 1, reason)


def _decoded(message: BagMessage) -> Any:
    """The record whose stamps count. It is None if no stage reads it, or if it is damaged."""
    topic = message.topic
    if topic == TF:
        return message.content
    if topic in (TRUTH, TRUTH_POINTS) or not topic.codec.decode:
        return None
    try:
        return unpack(topic.codec, message.content)
    except NlosError:  # The stage that reads it will name the fault.
        return None


def _restamped(content: Serialized, topic: Topic, stamp: float) -> Serialized:
    return stamped(content, stamp) if topic.may_lack_stamp else content
