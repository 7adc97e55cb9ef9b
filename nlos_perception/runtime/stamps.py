"""The stamps in a record, and the name of the source that is answerable for each."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.runtime.topics import TF, Topic

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Stamped:
    """One record, or one transform of a record on /tf, with what the timekeeper must know of it."""

    topic: Topic
    record: Any
    source: str  # As the user is told it, such as "'v2v' on observations".
    stamp: float  # s
    # False if the stamp was copied from another source, so that it is no evidence of the time.
    votes: bool = True

    @property
    def is_transform(self) -> bool:
        return self.topic == TF

    def refusal(self, reference: float, reference_name: str) -> InputError:
        error = self.stamp - reference
        if self.stamp <= 0:
            fault = "its stamp is not set"
        else:
            side = "ahead of" if error > 0 else "behind"
            fault = f"its stamp is {abs(error):.1f} s {side} {reference_name}"
        return InputError(f"{self.source} is refused: {fault}; check that source's clock")


def stamps_in(
    topic: Topic, record: Any, arrival: float, own_frames: Collection[str] = ()
) -> list[Stamped] | None:
    """What must be judged of a record. It is None if the record holds for all time.

    A record that may come without a stamp is given the time of its ``arrival``. ``own_frames`` are
    those whose transforms the reader publishes itself.
    """
    if topic == TF:
        return [
            Stamped(
                topic,
                (each,),
                f"the transform of '{each.child}' on {topic.name}",
                each.stamp,
                votes=each.stamp > 0 and each.child not in own_frames,
            )
            for each in record
        ]
    if topic.latched or not hasattr(record, "stamp"):
        return None
    sensor = getattr(record, "source", "") or getattr(record, "frame", "")
    source = f"'{sensor}' on {topic.name}" if sensor else topic.name
    votes = record.stamp > 0 and not topic.derived
    if record.stamp <= 0 and topic.may_lack_stamp:
        log.warning("messages from %s have no stamp; using their time of arrival", source)
        record = replace(record, stamp=arrival)
    return [Stamped(topic, record, source, record.stamp, votes)]
