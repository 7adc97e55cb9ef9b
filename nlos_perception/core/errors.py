"""Errors that are the user's to fix. Their text names the cause and fits on one line."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# The C0 and C1 controls but the line feed, Unicode's line breaks, the marks that reorder text, and
# the halves of characters, which cannot be encoded.
_CONTROL = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


class NlosError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(NlosError, ValueError):
    """A file, message or setting is malformed, inconsistent or unsupported."""


class TransformError(NlosError, LookupError):
    """Two frames are not connected at the time asked for."""


class DeviceError(NlosError):
    """A sensor is absent, silent or refuses a command."""


@contextmanager
def error_context(origin: object) -> Iterator[None]:
    """Put ``origin``, usually a file's path, in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{origin}: "):
            raise
        raise InputError(f"{origin}: {error}") from None


@contextmanager
def optional_import(package: str) -> Iterator[None]:
    """Turn a failed import of an optional library into its install command."""
    try:
        yield
    except ImportError as error:
        raise NlosError(f"this needs the {package} library: pip install {package}") from error


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its likely spelling, or else the choices."""
    choices = list(known)
    close = get_close_matches(word, choices, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(choices)}"


def error_kind(text: str) -> str:
    """A message without its numbers, so that one fault in many frames can be reported once.

    Digits that belong to a name stay, since radar1 and radar2 are different sources.
    """
    return re.sub(r"(?<![\w.])\d[\d.]*", "", text)


def printable(text: str) -> str:
    """The text on one line, with each control character spelt out, as ``\\x1b`` or ``\\r``.

    Frame ids and names come from other people's messages, and a terminal would obey them.
    """
    return printable_lines(text).replace("\n", "\\n")


def printable_lines(text: str) -> str:
    """Like `printable`, for a report or a traceback, whose line feeds stay."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
