"""Lockstep without ROS."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import takewhile
from typing import Any

from nlos_perception.core.errors import NlosError
from nlos_perception.runtime.background import in_background
from nlos_perception.runtime.graph import NodeSpec
from nlos_perception.runtime.in_process import Inboxes, InProcessGraph
from nlos_perception.runtime.stage import ClockOwner, Stage, StageContext

log = logging.getLogger(__name__)

_NAMED_CAUSES = 3  # for each stage; the rest are only counted


def run_nodes(specs: list[NodeSpec], *, two_cores: bool = False) -> tuple[ClockOwner[Any], str]:
    """Run the nodes without ROS. The first owns the clock; it is returned with its report."""
    clock_owner, *players = (spec.build() for spec in specs)
    assert isinstance(clock_owner, ClockOwner)
    ahead = len(list(takewhile(lambda stage: stage.can_run_ahead, players))) if two_cores else 0
    return clock_owner, run_offline(clock_owner, players, ahead)


def run_offline(clock_owner: ClockOwner[Any], players: Sequence[Stage[Any]], ahead: int = 0) -> str:
    """Give every stage its turn at every step, as the nodes do, and return the clock_owner's report.

    The first ``ahead`` players and the clock_owner's steps run in a second process. That changes no
    result, if they read nothing that the others write and leave nothing behind.
    """
    stages, now = [*players, clock_owner], 0.0
    leaders, followers = stages[:ahead], stages[ahead:]
    causes: dict[str, set[str]] = defaultdict(set)

    def reject(stage: Stage[Any], error: NlosError) -> None:
        stage.health.counts["rejected"] += 1
        cause = "".join(letter for letter in str(error) if not letter.isdigit())
        if cause not in causes[stage.name] and len(causes[stage.name]) < _NAMED_CAUSES:
            causes[stage.name].add(cause)
            clock_owner.report_rejection(stage.name, error)

    def lead() -> Iterator[tuple[float, Inboxes]]:
        nonlocal now
        for now, outputs in clock_owner.steps():
            graph.publish(outputs)
            graph.run(leaders)
            yield now, graph.export_inboxes(followers)
        if ahead:
            _count_rejections([*leaders, clock_owner])

    graph = InProcessGraph(stages, reject)
    with ExitStack() as stack:
        for stage in stages:
            stage.context = StageContext(lambda: now)
            stack.callback(stage.stop)
            graph.publish(stage.start())
        steps = lead()
        if ahead:
            steps = stack.enter_context(in_background(steps))
            graph.export_inboxes(followers)  # The other process has a copy, which it will send.
        for now, inboxes in steps:  # noqa: B007  # The stages read it as their clock.
            graph.import_inboxes(followers, inboxes)
            graph.run(followers)
        report = clock_owner.finish()
    _count_rejections(followers)
    return report


def _count_rejections(stages: list[Stage[Any]]) -> None:
    for stage in stages:
        if (count := stage.health.counts["rejected"]) > 1:
            log.warning("%s rejected %d messages in all", stage.name, count)
