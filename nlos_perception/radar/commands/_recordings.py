"""What the commands that read a radar recording share."""

import argparse
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

from nlos_perception.cli.options import add_options
from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.reader import RadarSettings

log = logging.getLogger(__name__)


T = TypeVar("T")


RADAR_OPTIONS = ("config", "board", "mirrored", "iq_order", "layout")


def add_radar_options(parser: argparse.ArgumentParser, *more: str) -> None:
    add_options(parser, RadarSettings, RADAR_OPTIONS + more)


def each_frame(
    path: str, frames: Iterable[RawFrame], read: Callable[[RawFrame], T]
) -> Iterator[tuple[int, RawFrame, T]]:
    """Yield each frame's index, the frame, and the result of ``read``.

    Unreadable frames are skipped with a warning. If no frame can be read, this raises `InputError`.
    """
    first_error: NlosError | None = None
    read_count = skipped_count = incomplete_count = 0
    for index, frame in enumerate(tqdm(frames, unit=" frames", disable=None, leave=False)):
        try:
            result = read(frame)
        except NlosError as error:
            first_error = first_error or error
            skipped_count += 1
            continue
        read_count += 1
        if not frame.whole:
            incomplete_count += 1
        yield index, frame, result
    if skipped_count and not read_count:
        raise InputError(f"{path}: {first_error}")
    if skipped_count:
        log.warning("%s: skipped %d frames; the first: %s", path, skipped_count, first_error)
    if incomplete_count:
        log.warning(
            "%s: %d frames lost packets, and were read with zeros in the holes",
            path,
            incomplete_count,
        )
