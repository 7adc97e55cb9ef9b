"""Groups a bag's messages into the steps of a lockstep run."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator

from nlos_perception.core.transforms import Transform
from nlos_perception.replay.timing import BagMessage
from nlos_perception.runtime.stage import Output
from nlos_perception.runtime.topics import TF, Topic

Step = tuple[float, list[Output]]  # Its time (s), and what is delivered at it.

_LEAD = 0.25  # s by which transforms come early. A live node would wait as long for them.
_STEP = 0.02  # s
_IDLE_STEP = 0.2  # s
# No more is sent in one step than the nodes' queues hold.
_MAX_OF_A_TOPIC = 6
_MAX_IN_A_STEP = 12
_MAX_TRANSFORMS = 200


def in_steps(messages: Iterable[BagMessage]) -> Iterator[Step]:
    """Messages wait in a queue while the transforms that follow them are read."""
    queue = _Queue()
    for message in messages:
        if message.after_jump:
            yield from queue.steps_before(math.inf)
            queue = _Queue()
        yield from queue.steps_before(message.received - _LEAD)
        if message.topic == TF:
            queue.transforms += message.content
        else:
            queue.messages.append(message)
        # Time must go on for the stages even if every sensor has fallen silent.
        overdue = message.time - _LEAD > queue.time + _IDLE_STEP
        if (overdue or len(queue.transforms) > _MAX_TRANSFORMS) and not queue.messages:
            yield queue.step(message.time - _LEAD, [])
    yield from queue.steps_before(math.inf)


class _Queue:
    def __init__(self) -> None:
        self.messages: deque[BagMessage] = deque()
        self.transforms: list[Transform] = []
        self.time = -math.inf

    def steps_before(self, received: float) -> Iterator[Step]:
        while self.messages and self.messages[0].received < received:
            batch = self._take_batch()
            yield self.step(batch[-1].time, [(each.topic, each.content) for each in batch])

    def step(self, time: float, outputs: list[Output]) -> Step:
        """The time of the steps never goes back, so that only a true jump resets the stages."""
        self.time = max(self.time, time)
        if self.transforms:
            outputs = [(TF, tuple(self.transforms)), *outputs]
            self.transforms = []
        return self.time, outputs

    def _take_batch(self) -> list[BagMessage]:
        batch: list[BagMessage] = []
        counts = Counter[Topic]()
        end = self.messages[0].received + _STEP
        while self.messages and len(batch) < _MAX_IN_A_STEP:
            message = self.messages[0]
            if message.received > end or counts[message.topic] == _MAX_OF_A_TOPIC:
                break
            counts[message.topic] += 1
            batch.append(self.messages.popleft())
        return batch
