"""Stages in one process, joined by their topics as their nodes would be."""

from collections.abc import Callable, Iterable
from typing import Any

from nlos_perception.core.errors import NlosError
from nlos_perception.messages.wire import pack, unpack
from nlos_perception.stages.stage import Output, Stage, in_lockstep_order

Mail = list[list[tuple[int, Any]]]  # For each stage, its records with the number of their input.


class Ensemble:
    """``reject`` hears of each record that a stage refuses; the work goes on."""

    def __init__(
        self, stages: Iterable[Stage[Any]], reject: Callable[[Stage[Any], NlosError], None]
    ) -> None:
        self._inboxes: dict[Stage[Any], list[Output]] = {stage: [] for stage in stages}
        self._reject = reject

    def publish(self, outputs: Iterable[Output]) -> None:
        """Through each message's bytes, so that it is rounded and checked as between nodes."""
        for topic, record in outputs:
            readers = [stage for stage in self._inboxes if topic in stage.inputs]
            try:
                received = unpack(topic.codec, pack(topic.codec, record)) if readers else None
            except NlosError as error:
                for stage in readers:
                    self._reject(stage, error)
            else:
                for stage in readers:
                    self._inboxes[stage].append((topic, received))

    def take_mail(self, stages: Iterable[Stage[Any]]) -> Mail:
        """Empty their inboxes, into a form that can go to another process."""
        return [
            [(stage.inputs.index(topic), record) for topic, record in self._collect(stage)]
            for stage in stages
        ]

    def deliver_mail(self, stages: Iterable[Stage[Any]], mail: Mail) -> None:
        for stage, letters in zip(stages, mail, strict=True):
            self._inboxes[stage] += [(stage.inputs[number], record) for number, record in letters]

    def give_turns(self, stages: Iterable[Stage[Any]]) -> list[Output]:
        """Let each in turn work through its inbox. All that they publish is returned too."""
        published = []
        for stage in stages:
            for topic, record in in_lockstep_order(self._collect(stage), stage.inputs):
                try:
                    outputs = stage.receive(topic, record)
                except NlosError as error:
                    self._reject(stage, error)
                else:
                    self.publish(outputs)
                    published += outputs
        return published

    def _collect(self, stage: Stage[Any]) -> list[Output]:
        due, self._inboxes[stage] = self._inboxes[stage], []
        return due
