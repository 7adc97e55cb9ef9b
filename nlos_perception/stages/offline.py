"""Lockstep in one process, without ROS."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any

from nlos_perception.core.errors import NlosError
from nlos_perception.messages.wire import pack, unpack
from nlos_perception.stages.stage import Conductor, Output, Stage, Surroundings, in_lockstep_order

log = logging.getLogger(__name__)

_NAMED_CAUSES = 3  # for each stage; the rest are only counted


def run_offline(conductor: Conductor[Any], players: Sequence[Stage[Any]]) -> str:
    """Give every stage its turn at every step, as the nodes do, and return the conductor's report."""
    stages, now = [*players, conductor], 0.0
    inboxes: list[list[Output]] = [[] for _ in stages]
    causes: list[set[str]] = [set() for _ in stages]

    def reject(index: int, error: NlosError) -> None:
        stage = stages[index]
        kind = "".join(letter for letter in str(error) if not letter.isdigit())
        stage.health.counts["rejected"] += 1
        if kind not in causes[index] and len(causes[index]) < _NAMED_CAUSES:
            causes[index].add(kind)
            conductor.complain(stage.name, error)

    def publish(outputs: Iterable[Output]) -> None:
        for topic, record in outputs:
            readers = [index for index, stage in enumerate(stages) if topic in stage.inputs]
            try:
                # Through the message's bytes, so that it is rounded and checked as between nodes.
                received = unpack(topic.codec, pack(topic.codec, record)) if readers else None
            except NlosError as error:
                for index in readers:
                    reject(index, error)
            else:
                for index in readers:
                    inboxes[index].append((topic, received))

    with ExitStack() as stack:
        for stage in stages:
            stage.surroundings = Surroundings(lambda: now)
            stack.callback(stage.stop)
            publish(stage.start())
        for now, outputs in conductor.steps():  # noqa: B007  # The stages read it as their clock.
            publish(outputs)
            for index, stage in enumerate(stages):
                due, inboxes[index] = in_lockstep_order(inboxes[index], stage.inputs), []
                for topic, record in due:
                    try:
                        publish(stage.receive(topic, record))
                    except NlosError as error:
                        reject(index, error)
        report = conductor.finish()
    for stage in stages:
        if (count := stage.health.counts["rejected"]) > 1:
            log.warning("%s rejected %d messages in all", stage.name, count)
    return report
