"""Keeps control characters off the terminal, since reports quote names from other people's messages."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO, cast

from nlos_perception.core.errors import printable, printable_lines


def print_error(text: str) -> None:
    """Print one line on standard error."""
    line = printable(text.replace("\n", " "))
    print(f"nlos: {line}", file=sys.stderr)


@contextmanager
def printing_safely() -> Iterator[None]:
    """Escape whatever is printed, and print each of the package's warnings once."""
    handler, library = _Warnings(), logging.getLogger("nlos_perception")
    library.addHandler(handler)
    try:
        with redirect_stdout(cast(TextIO, _EscapingStream(sys.stdout))), escaping_warnings():
            yield
    finally:
        library.removeHandler(handler)


@contextmanager
def escaping_warnings() -> Iterator[None]:
    """Escape other libraries' warnings. matplotlib's quote each character that its font lacks."""
    original = warnings.formatwarning
    warnings.formatwarning = lambda *details, **more: printable_lines(original(*details, **more))
    try:
        yield
    finally:
        warnings.formatwarning = original


class _EscapingStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(printable_lines(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in self._said:
            self._said.add(text)
            print_error(f"warning: {printable(text)}")
