"""Capture folders of TI's four-chip cascade (MMWCAS)."""

import logging
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Integer
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.files import open_input
from nlos_perception.radar.formats.chirp import Chirp
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.formats.samples import frame_bytes

log = logging.getLogger(__name__)

CHIPS = ("master", "slave1", "slave2", "slave3")
_HEADER = struct.Struct("<4s8xI8x")  # tag, number of frames
_ENTRY = np.dtype([("unused", "V28"), ("size", "<u4"), ("time", "<u8"), ("place", "V8")])


@dataclass(frozen=True, eq=False)
class Index:
    """Where one chip's frames lie in its data file."""

    sizes: Integer  # bytes
    times: Integer  # microseconds, from an arbitrary start


def capture_sets(folder: Path) -> list[str]:
    """The numbers, such as "0000", of the sets of files in a cascade folder; none in any other."""
    return sorted({path.name.split("_")[1] for path in folder.glob("master_[0-9]*_*.bin")})


def read_index(path: Path) -> Index:
    with open_input(path) as file, error_context(path):
        tag, count = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))
        if _HEADER.size + count * _ENTRY.itemsize > path.stat().st_size:
            cause = "is cut short" if tag == b"bckt" else "is not a cascade index"
            raise InputError(f"the file {cause}")
        entries = np.frombuffer(file.read(count * _ENTRY.itemsize), _ENTRY)
    return Index(entries["size"].astype(np.int64), entries["time"].astype(np.int64))


def read_cascade(folder: Path, chirp: Chirp) -> Iterator[RawFrame]:
    """Frames that hold the four chips' bytes one after another.

    The data files are preallocated, so the frame count comes from the index.
    """
    chip_bytes = frame_bytes(chirp, "cascade") // len(CHIPS)
    number = 0
    for name in capture_sets(folder):
        indices = [read_index(folder / f"{chip}_{name}_idx.bin") for chip in CHIPS]
        for index in indices:
            if wrong := {int(size) for size in index.sizes} - {chip_bytes, 0}:
                raise InputError(
                    f"the settings do not fit the capture: they give {chip_bytes} bytes a frame for each "
                    f"chip, and its index has {wrong.pop()}"
                )
        count = min(len(index.sizes) for index in indices)
        if any(len(index.sizes) > count for index in indices):
            log.warning("the chips recorded different numbers of frames; using the first %d", count)
        gaps = np.diff(indices[0].times[:count]) * 1e-6 / chirp.frame_period
        if len(gaps) and abs(np.median(gaps) - 1) > 0.1:
            log.warning(
                "the index's frames are %.3g times as far apart as the settings say",
                np.median(gaps),
            )
            gaps = np.ones_like(gaps)
        with ExitStack() as stack:
            paths = [folder / f"{chip}_{name}_data.bin" for chip in CHIPS]
            files = [stack.enter_context(open_input(path)) for path in paths]
            for gap in [*gaps, 1][:count]:
                data = b"".join(file.read(chip_bytes) for file in files)
                if len(data) < chip_bytes * len(CHIPS):
                    log.warning("the data files of set %s end before their index does", name)
                    break
                yield RawFrame(data, "cascade", number)
                number += max(round(gap), 1)  # More than one if the recorder dropped frames.
