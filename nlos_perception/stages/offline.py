"""Lockstep in one process, without ROS."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

from nlos_perception.core.errors import NlosError
from nlos_perception.stages.stage import Conductor, Output, Stage, in_lockstep_order

log = logging.getLogger(__name__)


def run_offline(conductor: Conductor[Any], players: Sequence[Stage[Any]]) -> str:
    """Give every stage its turn at every step, as the nodes do, and return the conductor's report."""
    stages = [*players, conductor]
    inboxes: list[list[Output]] = [[] for _ in stages]

    def publish(outputs: Iterable[Output]) -> None:
        for topic, record in outputs:
            for stage, inbox in zip(stages, inboxes, strict=True):
                if topic in stage.inputs:
                    inbox.append((topic, record))

    for stage in stages:
        publish(stage.start())
    for _, outputs in conductor.steps():
        publish(outputs)
        for stage, inbox in zip(stages, inboxes, strict=True):
            due = in_lockstep_order(inbox, stage.inputs)
            inbox.clear()
            for topic, record in due:
                try:
                    publish(stage.receive(topic, record))
                except NlosError as error:
                    stage.health.counts["rejected"] += 1
                    log.warning("%s: %s", stage.name, error)
    for stage in stages:
        stage.stop()
    return conductor.finish()
