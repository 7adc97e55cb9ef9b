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
    """Every frame's index and result. Unreadable frames are skipped, unless all of them are."""
    errors: list[NlosError] = []
    count = good = holed = 0
    for count, frame in enumerate(tqdm(frames, unit=" frames", disable=None, leave=False), start=1):
        try:
            result = read(frame)
        except NlosError as error:
            errors = errors or [error]
            continue
        good, holed = good + 1, holed + (not frame.whole)
        yield count - 1, frame, result
    if errors and not good:
        raise InputError(f"{path}: {errors[0]}")
    if errors:
        log.warning("%s: skipped %d frames; the first: %s", path, count - good, errors[0])
    if holed:
        log.warning(
            "%s: %d frames lost packets, and were read with zeros in the holes", path, holed
        )
