"""Lockstep without ROS."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from nlos_perception.core.background import in_background
from nlos_perception.core.errors import NlosError
from nlos_perception.stages.ensemble import Ensemble, Mail
from nlos_perception.stages.stage import Conductor, Stage, Surroundings

log = logging.getLogger(__name__)

_NAMED_CAUSES = 3  # for each stage; the rest are only counted


def run_offline(conductor: Conductor[Any], players: Sequence[Stage[Any]], ahead: int = 0) -> str:
    """Give every stage its turn at every step, as the nodes do, and return the conductor's report.

    The first ``ahead`` players and the conductor's steps run in a second process. That changes no
    result, if they read nothing that the others write and leave nothing behind.
    """
    stages, now = [*players, conductor], 0.0
    leaders, followers = stages[:ahead], stages[ahead:]
    causes: dict[str, set[str]] = defaultdict(set)

    def reject(stage: Stage[Any], error: NlosError) -> None:
        stage.health.counts["rejected"] += 1
        cause = "".join(letter for letter in str(error) if not letter.isdigit())
        if cause not in causes[stage.name] and len(causes[stage.name]) < _NAMED_CAUSES:
            causes[stage.name].add(cause)
            conductor.complain(stage.name, error)

    def lead() -> Iterator[tuple[float, Mail]]:
        nonlocal now
        for now, outputs in conductor.steps():
            ensemble.publish(outputs)
            ensemble.give_turns(leaders)
            yield now, ensemble.take_mail(followers)
        if ahead:
            _count_rejections([*leaders, conductor])

    ensemble = Ensemble(stages, reject)
    with ExitStack() as stack:
        for stage in stages:
            stage.surroundings = Surroundings(lambda: now)
            stack.callback(stage.stop)
            ensemble.publish(stage.start())
        steps = lead()
        if ahead:
            steps = stack.enter_context(in_background(steps))
            ensemble.take_mail(followers)  # The other process has a copy, which it will send.
        for now, mail in steps:  # noqa: B007  # The stages read it as their clock.
            ensemble.deliver_mail(followers, mail)
            ensemble.give_turns(followers)
        report = conductor.finish()
    _count_rejections(followers)
    return report


def _count_rejections(stages: list[Stage[Any]]) -> None:
    for stage in stages:
        if (count := stage.health.counts["rejected"]) > 1:
            log.warning("%s rejected %d messages in all", stage.name, count)
