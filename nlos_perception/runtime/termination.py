"""Ending on a signal as on Ctrl-C: by an exception, so that workers and unfinished files are removed."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType
from typing import Any

# SIGHUP comes when the terminal closes. Windows has none.
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_RETRY = 0.1  # s


class Terminated(BaseException):
    """The process was asked to end. Like `KeyboardInterrupt`, it passes ``except Exception``."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.exit_status = 128 + signal_number  # As a shell reports it.


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Raise `Terminated` on each signal that would otherwise end the process at once."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in ENDING_SIGNALS:
                if signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP.
                    stack.callback(signal.signal, number, signal.SIG_DFL)
                    signal.signal(number, _terminate)
            stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
            sys.unraisablehook = partial(_signal_again, sys.unraisablehook)
        yield


def _signal_again(report: Callable[[Any], object], dropped: Any) -> None:
    """Python drops an exception that is raised inside a finaliser, as many are during an import."""
    if not isinstance(dropped.exc_value, Terminated):
        report(dropped)
        return
    timer = threading.Timer(_RETRY, os.kill, (os.getpid(), dropped.exc_value.args[0]))
    timer.daemon = True
    timer.start()


def _terminate(number: int, _frame: FrameType | None) -> None:
    """A second signal must not interrupt the cleaning up after the first."""
    error = sys.exc_info()[1]
    while error is not None:
        if isinstance(error, Terminated):
            return
        error = error.__context__
    raise Terminated(number)
