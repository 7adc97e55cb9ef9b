"""Jobs in processes of their own, none of which outlives its caller."""

import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from nlos_perception.runtime.termination import Terminated, ending_cleanly

Job = TypeVar("Job")
Result = TypeVar("Result")

_PATIENCE = 20  # s that a worker is given to remove its unfinished files


def in_processes(
    work: Callable[[Job], Result], jobs: Sequence[Job], count: int
) -> Generator[Result | None, None, None]:
    """Each job's result in order, or None if its process died. ``count`` jobs run at a time.

    Closing the generator ends the workers, and waits until they have cleaned up.
    """
    context = multiprocessing.get_context("spawn")
    waiting = deque(enumerate(jobs))
    running: dict[Any, tuple[int, BaseProcess]] = {}  # By the pipe on which each will answer.
    results: dict[int, Result | None] = {}
    try:
        for wanted in range(len(jobs)):
            while wanted not in results:
                while waiting and len(running) < count:
                    index, job = waiting.popleft()
                    ours, theirs = context.Pipe(duplex=False)
                    worker = context.Process(target=_serve, args=(work, job, theirs))
                    running[ours] = (index, worker)
                    worker.start()
                    theirs.close()
                for pipe in wait(list(running)):
                    index, process = running[pipe]
                    results[index] = _answer(pipe)
                    process.join()
                    del running[pipe]
            yield results.pop(wanted)
    finally:
        _end([process for _, process in running.values() if process.is_alive()])


def _answer(pipe: Any) -> Any:
    with pipe, suppress(EOFError, OSError):
        return pipe.recv()
    return None


def _end(processes: list[BaseProcess]) -> None:
    for process in processes:
        process.terminate()
    for process in processes:
        for _ in range(_PATIENCE):
            process.join(timeout=1)
            process.terminate()  # Again, in case some library has swallowed the exception.
        process.kill()
        process.join()


def _serve(work: Callable[[Job], Result], job: Job, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The caller gets Ctrl-C too, and ends us.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(Terminated, BrokenPipeError), ending_cleanly():
        pipe.send(work(job))


def _end_with_parent() -> None:
    """A parent that is killed outright cannot end its workers itself."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
