"""Unpacking chunks, messages and whole files, as far as they go."""

import bz2
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from io import BytesIO
from typing import IO, Any

from nlos_perception.core.errors import optional_import

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_UNPACKED = 1 << 30  # bytes in one chunk or message. A recorder's chunks have about 1 MB.
_PART = 1 << 16  # bytes


class DamagedError(Exception):
    """The compressed data is wrong, and so what came out of it before may be wrong too."""


def unpacked_parts(packed: IO[bytes], method: str) -> Iterator[bytes]:
    """The data, a part at a time. It raises `EOFError` at a cut, and `DamagedError` at damage."""
    library = _library(method)
    try:
        with library.open(packed, "rb") as stream:
            while part := stream.read1(_PART):
                yield part
    except EOFError:
        raise
    except Exception as error:  # Each library has its own kinds.
        raise DamagedError from error


def unpacked(packed: bytes, method: str) -> bytes:
    """The data, or its beginning if it is cut short. It is empty if it is damaged."""
    data = bytearray()
    try:
        with suppress(EOFError):
            for part in unpacked_parts(BytesIO(packed), method):
                data += part
                if len(data) > MAX_UNPACKED:
                    raise DamagedError
    except DamagedError:
        return b""
    return bytes(data)


@cache
def _library(method: str) -> Any:
    """rosbags installs lz4, and whichever of the zstd libraries suits its version and Python's."""
    if method == "bz2":
        return bz2
    if method == "lz4":
        with optional_import("lz4"):
            return import_module("lz4.frame")
    for name in ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            return import_module(name)
    with optional_import("zstandard"):
        return import_module("zstandard")
