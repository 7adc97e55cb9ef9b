"""The nodes' work, called from a program: records in, records out."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from nlos_perception.core.errors import InputError, NlosError, blaming, suggestion
from nlos_perception.messages.wire import pack
from nlos_perception.stages.ensemble import Ensemble
from nlos_perception.stages.graph import STAGES, in_order
from nlos_perception.stages.stage import Conductor


class Pipeline:
    """``nodes`` gives each node's parameters under its name. No device is opened."""

    def __init__(self, nodes: Mapping[str, Mapping[str, Any]]) -> None:
        known = [name for name, stage in STAGES.items() if not issubclass(stage, Conductor)]
        if not (
            isinstance(nodes, Mapping) and all(isinstance(each, Mapping) for each in nodes.values())
        ):
            raise InputError(
                "expected each node's name with its parameters, such as {'tracker': {}}"
            )
        for name in nodes:
            if name not in known:
                raise InputError(f"unknown node '{name}'; {suggestion(name, known)}")
        self._stages = []
        for role in in_order({name: dict(settings) for name, settings in nodes.items()}):
            with blaming(role.name):
                self._stages.append(role.build())
        if any(getattr(stage.settings, "source", "topic") != "topic" for stage in self._stages):
            raise InputError("radar_driver: a pipeline takes its frames on 'radar/raw'")
        self._topics = {topic.name: topic for stage in self._stages for topic in stage.inputs}
        self._errors: list[NlosError] = []
        self._ensemble = Ensemble(self._stages, lambda _, error: self._errors.append(error))
        for stage in self._stages:
            self._ensemble.publish(stage.start())

    def feed(self, topic: str, record: Any) -> dict[str, list[Any]]:
        """Everything that is published because of one record, by topic.

        If a node refuses something, the others still do their work before its error is raised.
        """
        if topic not in self._topics:
            raise InputError(f"no node reads '{topic}'; {suggestion(topic, self._topics)}")
        kind = self._topics[topic]
        try:  # Through its message, so that it is checked as a node would check it.
            message = pack(kind.codec, record)
        except Exception as error:
            raise InputError(
                f"{topic}: not a well-formed record for {kind.codec.type_name}: {error}"
            ) from error
        self._errors.clear()
        self._ensemble.publish([(kind, message)])
        published = defaultdict(list)
        for written, output in self._ensemble.give_turns(self._stages):
            published[written.name].append(output)
        if self._errors:
            raise self._errors[0]
        return dict(published)

    def close(self) -> None:
        """The SLAM saves its map now, if it was told to."""
        for stage in self._stages:
            stage.stop()
