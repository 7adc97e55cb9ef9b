"""A generator's work, done on another core."""

import multiprocessing
import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from nlos_perception.core.errors import NlosError
from nlos_perception.runtime.termination import ENDING_SIGNALS

T = TypeVar("T")


def has_spare_core() -> bool:
    """Whether `in_background` works here, and is of use."""
    linux = hasattr(os, "sched_getaffinity")
    return (
        linux and len(os.sched_getaffinity(0)) > 1 and not multiprocessing.current_process().daemon
    )


@contextmanager
def in_background(items: Iterable[T]) -> Iterator[Iterator[T]]:
    """The same items, and any error, made by a copy of this process that runs a little ahead."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_send, args=(items, theirs, ours))
    try:
        process.start()
        theirs.close()
        yield _receive(ours)
    finally:
        ours.close()
        if process.is_alive():
            process.kill()
            process.join()


def _send(items: Iterable[Any], pipe: Connection, other_end: Connection) -> None:
    other_end.close()  # So that the pipe breaks, and this process ends, if the reader dies.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in ENDING_SIGNALS:  # The reader cleans up. This copy must not do so as well.
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    with suppress(ConnectionError):
        try:
            for item in items:
                pipe.send(item)
            pipe.send(StopIteration())
        except (NlosError, OSError, MemoryError) as error:
            pipe.send(error)


def _receive(pipe: Connection) -> Iterator[Any]:
    try:
        while not isinstance(item := pipe.recv(), Exception):
            yield item
    except EOFError:
        raise NlosError("the process that shares the work died") from None
    if not isinstance(item, StopIteration):
        raise item
