"""Stages in one process, joined by their topics as their nodes would be."""

from collections.abc import Callable, Iterable
from typing import Any

from nlos_perception.core.errors import NlosError
from nlos_perception.io.messages.serialization import Serialized, pack, unpack
from nlos_perception.runtime.stage import Output, Packed, Stage, in_lockstep_order
from nlos_perception.runtime.topics import Topic

# Each stage's waiting records, with the index of their topic in its inputs. This can be pickled.
Inboxes = list[list[tuple[int, Any]]]


class InProcessGraph:
    """``reject`` is called for each record that a stage refuses, and the work goes on."""

    def __init__(
        self, stages: Iterable[Stage[Any]], reject: Callable[[Stage[Any], NlosError], None]
    ) -> None:
        self._inboxes: dict[Stage[Any], list[Output]] = {stage: [] for stage in stages}
        self._reject = reject

    def publish(self, outputs: Iterable[Output]) -> None:
        """Each record passes through its message, so it is rounded and checked as between nodes.

        One that is only stored is not unpacked again, since no result depends on it.
        """
        for topic, record in outputs:
            readers = [stage for stage in self._inboxes if topic in stage.inputs]
            if not readers:
                continue
            is_only_stored = all(stage.stores_messages for stage in readers)
            try:
                message = pack(topic.codec, record)
                if is_only_stored and not isinstance(record, Serialized):
                    received = record
                else:
                    received = unpack(topic.codec, message)
            except NlosError as error:
                for stage in readers:
                    self._reject(stage, error)
            else:
                for stage in readers:
                    item = received
                    if stage.stores_messages:  # A memoryview could not be sent to another process.
                        item = Packed(received, Serialized(bytes(message.data)))
                    self._inboxes[stage].append((topic, item))

    def deliver(self, topic: Topic, record: Any) -> None:
        """Hand a record that has been through its message already to the stages that read it."""
        for stage, inbox in self._inboxes.items():
            if topic in stage.inputs:
                inbox.append((topic, record))

    def run(self, stages: Iterable[Stage[Any]], now: float | None = None) -> list[Output]:
        """Let each stage in turn work through its inbox and tick, and return all that they publish."""
        published = []
        for stage in stages:
            for topic, record in in_lockstep_order(self._take(stage), stage):
                try:
                    outputs = stage.receive(topic, record)
                except NlosError as error:
                    self._reject(stage, error)
                else:
                    self.publish(outputs)
                    published += outputs
            if now is not None:
                outputs = stage.tick(now)
                self.publish(outputs)
                published += outputs
        return published

    def reset(self, stages: Iterable[Stage[Any]]) -> None:
        for stage in stages:
            stage.reset()

    def export_inboxes(self, stages: Iterable[Stage[Any]]) -> Inboxes:
        """Empty these stages' inboxes, so that their copies in another process can do the work."""
        return [
            [(stage.inputs.index(topic), record) for topic, record in self._take(stage)]
            for stage in stages
        ]

    def import_inboxes(self, stages: Iterable[Stage[Any]], inboxes: Inboxes) -> None:
        for stage, inbox in zip(stages, inboxes, strict=True):
            self._inboxes[stage] += [(stage.inputs[index], record) for index, record in inbox]

    def _take(self, stage: Stage[Any]) -> list[Output]:
        waiting = self._inboxes[stage]
        self._inboxes[stage] = []
        return waiting
