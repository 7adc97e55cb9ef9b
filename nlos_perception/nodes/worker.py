"""A node's worker thread. It runs the stage, so that the diagnostics never wait for it."""

import threading
from typing import Any

from nlos_perception.nodes.ports import Ports
from nlos_perception.runtime.topics import Topic


class Worker:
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
