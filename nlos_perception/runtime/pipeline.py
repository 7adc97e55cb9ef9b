"""The nodes' work, called from a program: records in, records out."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from nlos_perception.core.errors import InputError, NlosError, error_context, suggestion
from nlos_perception.io.messages.serialization import pack
from nlos_perception.runtime.graph import in_flow_order
from nlos_perception.runtime.in_process import InProcessGraph
from nlos_perception.runtime.registry import CLOCK_OWNERS


class Pipeline:
    """``nodes`` gives each node's parameters under its name. No device is opened."""

    def __init__(self, nodes: Mapping[str, Mapping[str, Any]]) -> None:
        if not (
            isinstance(nodes, Mapping) and all(isinstance(each, Mapping) for each in nodes.values())
        ):
            raise InputError(
                "expected each node's name with its parameters, such as {'tracker': {}}"
            )
        for name in nodes:
            if name in CLOCK_OWNERS:
                raise InputError(f"'{name}' owns a clock, so it cannot be part of a pipeline")
        self._stages = []
        for spec in in_flow_order({name: dict(settings) for name, settings in nodes.items()}):
            with error_context(spec.name):
                self._stages.append(spec.build())
        for stage in self._stages:
            if stage.has_own_source:
                topic = stage.reads[0].name
                raise InputError(f"{stage.name}: a pipeline takes its frames on '{topic}'")
        self._topics = {topic.name: topic for stage in self._stages for topic in stage.inputs}
        self._errors: list[NlosError] = []
        self._graph = InProcessGraph(self._stages, lambda _, error: self._errors.append(error))
        for stage in self._stages:
            self._graph.publish(stage.start())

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
        self._graph.publish([(kind, message)])
        published = defaultdict(list)
        for written, output in self._graph.run(self._stages):
            published[written.name].append(output)
        if self._errors:
            raise self._errors[0]
        return dict(published)

    def close(self) -> None:
        """The SLAM saves its map now, if it was told to."""
        for stage in self._stages:
            stage.stop()
