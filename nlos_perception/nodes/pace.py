"""How a node takes its input: a worker thread does the work, so diagnostics never stall."""

import os
import threading
import time
from collections import deque
from functools import partial
from typing import Any

from nlos_perception.core.errors import TransformError
from nlos_perception.nodes.ports import Ports
from nlos_perception.runtime.stage import Stage
from nlos_perception.runtime.topics import TF, TF_STATIC, Topic

_TRANSFORM_BACKLOG = 2000
_TRANSFORM_WAIT = 0.25  # s
_POLL = 0.004  # s


class Pace:
    """The thread, and the condition under which the executor hands it messages."""

    def __init__(self, ports: Ports) -> None:
        self._ports, self._stage = ports, ports.stage
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._running = False
        self.exit_status: int | None = None  # Set when the node has nothing more to do.
        ports.subscribe(self._arrive)

    def start(self) -> None:
        self._running = True
        self._ports.publish(self._stage.start())
        self._thread = threading.Thread(target=self._work, name="stage", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self._changed:
            self._running = False
            self._changed.notify_all()
        if self._thread:
            self._thread.join()
            self._thread = None
            self._stage.stop()

    def close(self) -> None:
        self.stop()
        self._ports.close()

    def _arrive(self, topic: Topic, message: Any) -> None:
        raise NotImplementedError

    def _work(self) -> None:
        raise NotImplementedError


class Live(Pace):
    """On a vehicle: a node that falls behind drops old frames and counts them."""

    def __init__(self, ports: Ports) -> None:
        self._transforms: deque[tuple[Topic, Any]] = deque(maxlen=_TRANSFORM_BACKLOG)
        self._fixed: deque[tuple[Topic, Any]] = deque()
        self._waiting: list[tuple[Topic, Any]] = []
        super().__init__(ports)

    def _arrive(self, topic: Topic, message: Any) -> None:
        with self._changed:
            if topic in (TF, TF_STATIC):
                (self._transforms if topic is TF else self._fixed).append((topic, message))
            elif self._running:
                alike = [index for index, (other, _) in enumerate(self._waiting) if other is topic]
                if len(alike) >= topic.backlog:
                    del self._waiting[alike[0]]
                    self._stage.health.counts["dropped"] += 1
                self._waiting.append((topic, message))
            self._changed.notify()

    def _work(self) -> None:
        os.nice(self._stage.niceness)  # On Linux, of this thread alone.
        polls = type(self._stage).poll is not Stage.poll
        while self._running:
            self._take_transforms()
            busy = self._ports.run("source", self._stage.poll)
            with self._changed:
                if self._running and not (busy or self._waiting):
                    self._changed.wait(_POLL if polls else None)
                item = self._waiting.pop(0) if self._waiting else None
            if item:
                self._process(*item)

    def _process(self, topic: Topic, message: Any) -> None:
        """A transform often arrives just after the frame that needs it, so wait a little."""
        record, deadline = self._ports.decode(topic, message), time.monotonic() + _TRANSFORM_WAIT
        while record is not None and self._running:
            self._take_transforms()
            patient = (TransformError,) if time.monotonic() < deadline else ()
            try:
                self._ports.run(topic.name, partial(self._stage.receive, topic, record), patient)
            except TransformError:
                with self._changed:
                    self._changed.wait_for(lambda: self._transforms or self._fixed, 0.05)
            else:
                return

    def _take_transforms(self) -> None:
        for queue in (self._fixed, self._transforms):
            for _ in range(len(queue)):
                topic, message = queue.popleft()
                if record := self._ports.decode(topic, message):
                    self._ports.run(topic.name, partial(self._stage.receive, topic, record))
