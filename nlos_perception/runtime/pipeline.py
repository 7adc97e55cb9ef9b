"""The nodes' work, called from a program: records go in, and records come out."""

import logging
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from nlos_perception.core.errors import InputError, NlosError, error_context, suggestion
from nlos_perception.core.status import Status
from nlos_perception.io.messages.serialization import pack, unpack
from nlos_perception.runtime.graph import in_flow_order
from nlos_perception.runtime.in_process import InProcessGraph
from nlos_perception.runtime.registry import CLOCK_OWNERS
from nlos_perception.runtime.stage import Output, Stage
from nlos_perception.runtime.stamps import stamps_in
from nlos_perception.runtime.timekeeper import Timekeeper
from nlos_perception.runtime.topics import STATUS, Topic

log = logging.getLogger(__name__)


class Pipeline:
    """``nodes`` gives each node's parameters under its name. No device is opened.

    A pipeline has no clock, so it follows the stamps of the majority of its sources.
    """

    def __init__(self, nodes: Mapping[str, Mapping[str, Any]]) -> None:
        self._stages = _build(nodes)
        self._topics = {topic.name: topic for stage in self._stages for topic in stage.inputs}
        self.status: Status | None = None  # The tracker's latest.
        self._unreturned: dict[str, list[Any]] = {}
        self._errors: list[NlosError] = []
        self._graph = InProcessGraph(self._stages, lambda _, error: self._errors.append(error))
        self._timekeeper = self._new_timekeeper()
        for stage in self._stages:
            self._graph.publish(stage.start())

    def feed(self, topic: str, record: Any) -> dict[str, list[Any]]:
        """Everything that is published because of one record, by topic.

        If a node refuses something, the others still do their work before its error is raised.
        A status that they publish meanwhile is returned by the next call.
        """
        if topic not in self._topics:
            raise InputError(f"no node reads '{topic}'; {suggestion(topic, self._topics)}")
        self._errors.clear()
        published = defaultdict(list, self._unreturned)
        self._unreturned = {}
        for written, output in self._run(
            self._topics[topic], _checked(self._topics[topic], record)
        ):
            published[written.name].append(output)
        statuses = published.get(STATUS.name, [])
        self.status = statuses[-1] if statuses else self.status
        if self._errors:
            if statuses:
                self._unreturned = {STATUS.name: statuses[-1:]}
            raise self._errors[0]
        return dict(published)

    def reset(self) -> None:
        """Start anew, as before another drive. Only the static transforms are kept."""
        self._graph.reset(self._stages)
        self.status = None
        self._unreturned = {}
        self._timekeeper = self._new_timekeeper()

    def close(self) -> None:
        """Stop the nodes. The SLAM saves its map now, if it was told to."""
        for stage in self._stages:
            stage.stop()

    def _run(self, topic: Topic, record: Any) -> list[Output]:
        offsets = (
            stage.stamp_offset(topic, record) for stage in self._stages if topic in stage.inputs
        )
        messages = stamps_in(topic, record, self._timekeeper.now(time.time()), next(offsets, 0.0))
        if messages is None:
            return self._deliver(topic, record)
        outputs = []
        for message in messages:
            verdict = self._timekeeper.judge(message)
            if verdict.reset:
                log.warning("%s; starting anew", verdict.reset)
                self._graph.reset(self._stages)
            for accepted in verdict.accepted:
                outputs += self._deliver(accepted.topic, accepted.record)
            for refused, error in verdict.refused:
                self._graph.deliver(*refused.refusal_report(error, self._timekeeper.time or 0.0))
                if refused is message:
                    self._errors.append(error)
                else:  # It was held back, and this record's source must not pay for it.
                    log.warning("%s", error)
        return outputs

    def _deliver(self, topic: Topic, record: Any) -> list[Output]:
        self._graph.deliver(topic, record)
        return self._graph.run(self._stages, self._timekeeper.time)

    def _new_timekeeper(self) -> Timekeeper:
        return Timekeeper(max((stage.max_delay for stage in self._stages), default=0.0))


def _build(nodes: Mapping[str, Mapping[str, Any]]) -> list[Stage[Any]]:
    if not (
        isinstance(nodes, Mapping) and all(isinstance(each, Mapping) for each in nodes.values())
    ):
        raise InputError("expected each node's name with its parameters, such as {'tracker': {}}")
    stages = []
    for spec in in_flow_order({str(name): dict(settings) for name, settings in nodes.items()}):
        if spec.name in CLOCK_OWNERS:
            raise InputError(f"'{spec.name}' owns a clock, so it cannot be part of a pipeline")
        with error_context(spec.name):
            stage = spec.build()
            if stage.has_own_source:
                raise InputError(f"a pipeline takes its frames on '{stage.reads[0].name}'")
        stages.append(stage)
    return stages


def _checked(topic: Topic, record: Any) -> Any:
    """The record after a passage through its message, where a node would check it too."""
    try:
        message = pack(topic.codec, record)
    except Exception as error:
        raise InputError(
            f"{topic.name}: not a well-formed record for {topic.codec.type_name}: {error}"
        ) from error
    return unpack(topic.codec, message)
