"""The one path that every raw frame takes to become points, whatever its source."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.parameters import parameter
from nlos_perception.core.records import RadarCloud
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.io.text import read_text
from nlos_perception.radar.devices.boards import (
    SAMPLE_LAYOUTS,
    format_board,
    guess_board,
    load_board,
    parse_board,
)
from nlos_perception.radar.devices.calibration import load_calibration
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.detector import DetectionSettings, Detector, Measurement
from nlos_perception.radar.dsp.plausibility import (
    likelier_layout,
    looks_iq_swapped,
    looks_misframed,
)
from nlos_perception.radar.formats.config import parse_chirp
from nlos_perception.radar.formats.frames import SERIAL, RawFrame
from nlos_perception.radar.formats.recordings import Recording
from nlos_perception.radar.formats.samples import decode_samples
from nlos_perception.radar.formats.serial_packets import decode_points

log = logging.getLogger(__name__)

_MAX_MISSING = 0.1  # of a frame's bytes. Larger holes smear every strong echo across the map.


@dataclass(frozen=True, kw_only=True)
class RadarSettings(StoredParameters):
    """Which radar the bytes come from, and how to turn them into points."""

    config: str = parameter(
        "", is_path=True, help="The path of the radar's .cfg or mmWave Studio JSON file."
    )
    board: str = parameter(
        "",
        is_path=True,
        help="A built-in board's name, or the path of a board's YAML file. If empty, the board is "
        "guessed from the config.",
    )
    mirrored: bool = parameter(
        False, help="Swap left and right. Use this if a reflector appears on the wrong side."
    )
    iq_order: str = parameter(
        "",
        help="Whether I or Q comes first in each raw sample. If empty, the config decides.",
        choices=("", "iq", "qi"),
    )
    layout: str = parameter(
        "",
        help="The order of the raw samples in a frame. If empty, the board decides.",
        choices=("", *SAMPLE_LAYOUTS),
    )
    calibration: str = parameter(
        "",
        is_path=True,
        help="The path of a file from `nlos calibrate`, or of TI's cascade calibration (a MAT "
        "file). If empty, the calibration in the config is used.",
    )
    detection: DetectionSettings = parameter(
        DetectionSettings(),
        help="The settings of the signal chain that turns raw samples into points.",
    )


@dataclass(frozen=True, eq=False)
class Reading:
    """A frame's points. Raw samples also leave their spectrum, valid until the next frame."""

    cloud: RadarCloud
    measurement: Measurement | None


class RadarReader:
    """Decodes and detects one radar's frames."""

    def __init__(self, settings: RadarSettings, example: RawFrame | None = None) -> None:
        """A frame from ``radar/raw``, as ``example``, supplies what the settings leave empty."""
        self.settings = settings
        if not settings.config and not (example and example.config):
            raise InputError("no config is given: name the radar's .cfg or JSON file")
        self.config = example.config if example and not settings.config else ""
        with error_context(settings.config or "the frame's config"):
            self.config = self.config or read_text(settings.config)
            chirp = parse_chirp(self.config)
        self._board_is_guessed = not (settings.board or (example and example.board))
        if settings.board:
            board = load_board(settings.board)
        elif example and example.board:
            board = parse_board(example.board)
        else:
            board = guess_board(chirp)
        self.radar = Radar(chirp, replace(board, mirrored=board.mirrored or settings.mirrored))
        self.layout = settings.layout or board.layout
        self._board_text = format_board(self.radar.board)
        self._calibration = None
        if settings.calibration:
            self._calibration = load_calibration(settings.calibration, self.radar)
        self._frames_read = 0

    @cached_property
    def detector(self) -> Detector:
        if self._board_is_guessed and self.layout != "cascade":
            log.warning(
                "no board is given; assuming %s. On another board, angles are wrong (--board)",
                self.radar.board.name,
            )
        return Detector(self.radar, self.settings.detection, self._calibration)

    def frames(self, path: str | Path) -> Iterator[RawFrame]:
        """The frames of a recording of any kind, stamped from zero."""
        return map(self.label, Recording(path).frames(self.radar.chirp, self.layout))

    def label(self, frame: RawFrame) -> RawFrame:
        """Add to a source's bare frame all that is needed to decode it, now or from a bag."""
        # The cascade's recorder always writes I first, whatever a single-chip .cfg says.
        usual = self.radar.chirp.q_first and frame.layout not in ("cascade", SERIAL)
        q_first = self.settings.iq_order == "qi" if self.settings.iq_order else usual
        return replace(frame, q_first=q_first, config=self.config, board=self._board_text)

    def samples(self, frame: RawFrame) -> Complex:
        """The cube (loop, slot, rx, sample) of a raw frame, in memory that the next one reuses."""
        if frame.layout == SERIAL:
            raise InputError("serial packets hold the chip's points, not raw samples")
        if frame.missing_bytes > _MAX_MISSING * len(frame.data):
            share = frame.missing_bytes / max(len(frame.data), 1)
            raise InputError(f"frame {frame.number} lacks {share:.0%} of its bytes")
        if self.settings.iq_order:
            frame = replace(frame, q_first=self.settings.iq_order == "qi")
        frame = replace(frame, layout=self.settings.layout or frame.layout)
        return decode_samples(frame, self.radar.chirp, self._cube)

    def read(self, frame: RawFrame, ego_velocity: Real | None = None) -> Reading:
        """Raises `InputError` for a damaged frame; the next one can still be read."""
        if frame.layout == SERIAL:
            return Reading(decode_points(frame, self.radar.chirp), None)
        measurement = self.measure(frame)
        return Reading(self.detector.points(measurement, ego_velocity), measurement)

    def measure(self, frame: RawFrame) -> Measurement:
        """The spectrum of a raw frame, with a warning if the settings seem not to fit it."""
        cube = self.samples(frame)
        first = self._frames_read == 0
        self._frames_read += 1
        if first and looks_misframed(cube):
            log.warning(
                "the config does not seem to fit the samples: they repeat at another period than "
                "its loop. Check its samples, receivers and transmitters, and the board"
            )
        layout = (
            likelier_layout(frame, self.radar.chirp, cube, self.settings.layout) if first else ""
        )
        if layout:
            log.warning(
                "the samples make more sense in another order: check the board, or use --layout %s",
                layout,
            )
        measurement = self.detector.measure(cube, frame.stamp, frame.frame)
        if self._frames_read % 20 == 1 and looks_iq_swapped(measurement.spectrum, self.radar.chirp):
            used = self.settings.iq_order or ("qi" if frame.q_first else "iq")
            log.warning(
                "most echoes lie at the far end of the range, as when I and Q are swapped. If so, "
                "ranges are mirrored: use --iq-order %s (the parameter iq_order)",
                "iq" if used == "qi" else "qi",
            )
        return measurement

    @cached_property
    def _cube(self) -> Complex:
        # Fresh memory for each frame would cost as much in page faults as decoding does.
        return np.empty(self.radar.shape, np.complex64)
