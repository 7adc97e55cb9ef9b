"""Corrections for a board's own delays and phases, and the files that hold them."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, length
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.io.files import open_input, write_text
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.io.text import format_yaml
from nlos_perception.radar.devices.hardware import Radar

log = logging.getLogger(__name__)

CALIBRATION_VERSION = 1
_MAX_MAT_BYTES = 64 << 20


@dataclass(frozen=True, kw_only=True)
class Channel(Parameters):
    """The correction of one physical TX-RX pair."""

    tx: int = parameter(
        help="The number of the physical transmitter, counted from 1.", low=1, high=64
    )
    rx: int = parameter(help="The number of the physical receiver, counted from 1.", low=1, high=64)
    gain: tuple[float, float] = parameter(
        help="The real and imaginary parts of the factor that multiplies this channel's samples.",
        low=-1e3,
        high=1e3,
    )
    range_offset: float = parameter(
        0.0,
        help="This channel's range error in addition to the common range bias.",
        unit="m",
        low=-1,
        high=1,
    )


@dataclass(frozen=True, kw_only=True)
class Calibration(StoredParameters):
    """A board's corrections. They include its reversed feeds, which are then not applied again."""

    range_bias: float = parameter(
        0.0, help="The bias that is subtracted from every measured range.", unit="m", low=-5, high=5
    )
    frequency: float = parameter(
        0.0,
        help="The frequency at which the gains were measured. If it is 0, the frequency of a "
        "chirp's first sample is used.",
        unit="Hz",
        low=0,
    )
    channels: tuple[Channel, ...] = parameter(help="The correction of each TX-RX pair in use.")

    @classmethod
    def from_arrays(
        cls, radar: Radar, gains: Complex, offsets: Real, range_bias: float, frequency: float
    ) -> Calibration:
        """From ``gains`` and range ``offsets`` (slot, rx) in the radar's firing order."""
        channels = {
            (tx, rx): Channel(tx=tx, rx=rx, gain=(gain.real, gain.imag), range_offset=offset)
            for tx, row, row_offsets in zip(radar.chirp.tx_order, gains, offsets, strict=True)
            for rx, gain, offset in zip(radar.chirp.receivers, row, row_offsets, strict=True)
        }
        listed = tuple(channels[pair] for pair in sorted(channels))
        return cls(range_bias=range_bias, frequency=frequency, channels=listed)

    @classmethod
    def from_settings(cls, radar: Radar) -> Calibration:
        """The .cfg's compRangeBiasAndRxChanPhase line, or failing that the board's feeds."""
        chirp = radar.chirp
        board = radar.board
        stated = np.reshape(chirp.channel_gains, (-1, 4))
        feeds = np.where(np.isin(chirp.receivers, board.inverted_rx), -1, 1)
        gains = np.tile(feeds.astype(complex), (len(chirp.slots), 1))
        # A line of only +1 and -1 is TI's stock pattern of reversed feeds, and is often copied
        # from another board. The board's own list of reversed feeds takes precedence.
        only_signs = np.isin(stated, (1, -1)).all()
        use_board_feeds = only_signs and (board.inverted_rx or (stated == 1).all())
        if not use_board_feeds:
            if max(chirp.tx_order) > len(stated) or max(chirp.receivers) > 4:
                raise InputError("compRangeBiasAndRxChanPhase does not cover every channel in use")
            gains = stated[np.ix_(np.array(chirp.tx_order) - 1, np.array(chirp.receivers) - 1)]
        return cls.from_arrays(radar, gains, np.zeros(gains.shape), chirp.range_bias, 0.0)

    def for_channels(self, radar: Radar) -> tuple[Complex, Real]:
        """Gains at the sweep's centre and range offsets, both (slot, rx) in firing order."""
        table = {(channel.tx, channel.rx): channel for channel in self.channels}
        pairs = [(tx, rx) for tx in radar.chirp.tx_order for rx in radar.chirp.receivers]
        if absent := [pair for pair in pairs if pair not in table]:
            tx, rx = absent[0]
            raise InputError(f"the calibration has no entry for TX{tx} with RX{rx}")
        gains = np.reshape([complex(*table[pair].gain) for pair in pairs], radar.shape[1:3])
        offsets = np.reshape([table[pair].range_offset for pair in pairs], radar.shape[1:3])
        if not gains.any():
            raise InputError("every gain of the calibration is zero")
        frequency_shift = radar.chirp.centre_frequency - (self.frequency or radar.frequencies[0])
        return gains * np.exp(-4j * np.pi * frequency_shift * offsets / LIGHT_SPEED), offsets

    def save(self, path: str | Path) -> None:
        write_text(path, format_yaml(self.to_mapping(), version=CALIBRATION_VERSION))


def load_calibration(path: str | Path, radar: Radar) -> Calibration:
    """Read a file from ``nlos calibrate``, or the MAT file of TI's cascade calibration."""
    with open_input(path) as file:
        is_mat = file.read(6) == b"MATLAB"
    with error_context(path):
        if is_mat:
            calibration = read_ti_reflector(path).calibration(radar)
        else:
            calibration = Calibration.load(path, version=CALIBRATION_VERSION)
        calibration.for_channels(radar)
    return calibration


@dataclass(frozen=True, eq=False)
class TiReflector:
    """The reflector in TI's cascade calibration. Arrays are (physical tx, physical rx)."""

    ranges: Real  # m
    peaks: Complex
    repaired: int  # Channels on which TI's script had picked another object.

    def calibration(self, radar: Radar) -> Calibration:
        if self.peaks.shape != (len(radar.board.tx), len(radar.board.rx)):
            raise InputError(f"it calibrates a 12 x 16 cascade, not the board {radar.board.name}")
        used = np.ix_(np.array(radar.chirp.tx_order) - 1, np.array(radar.chirp.receivers) - 1)
        # Only phase is corrected, as in TI's scripts: it keeps the noise equal on all channels.
        distance = float(np.median(self.ranges))
        gains = boresight_response(radar, distance) * np.exp(-1j * np.angle(self.peaks[used]))
        return Calibration.from_arrays(radar, gains, self.ranges[used] - distance, 0.0, 0.0)


def read_ti_reflector(path: str | Path) -> TiReflector:
    if Path(path).stat().st_size > _MAX_MAT_BYTES:
        raise InputError(f"larger than the {_MAX_MAT_BYTES >> 20} MiB limit for a calibration")
    try:
        content: dict[str, Any] = scipy.io.loadmat(path, simplify_cells=True)
        result = content["calibResult"]
        chirp = content["params"]
        spectra = np.asarray(result["Rx_fft"], complex).T  # (tx, rx, bin)
        bins = np.asarray(result["RangeMat"], int).reshape(spectra.shape[:2]) - 1
        max_range = LIGHT_SPEED * chirp["Sampling_Rate_sps"] / (2e12 * chirp["Slope_MHzperus"])
        median_bin = int(np.median(bins))
        # TI's FFT is oversampled five times, so this is one range bin to each side.
        search = np.arange(median_bin - 5, median_bin + 6)
        outliers = ~np.isin(bins, search)
        bins[outliers] = search[np.abs(spectra[outliers][:, search]).argmax(axis=1)]
        peaks = np.take_along_axis(spectra, bins[..., None], axis=2)[..., 0]
    except Exception as error:  # scipy's reader raises a dozen kinds on a damaged file.
        raise InputError(f"not a readable TI cascade calibration ({error!r})") from None
    if outliers.any():
        log.warning(
            "%s: %d channels had locked on to another object; repaired", path, outliers.sum()
        )
    return TiReflector(bins * max_range / spectra.shape[2], peaks, int(outliers.sum()))


def boresight_response(radar: Radar, distance: float) -> Complex:
    """The phasors (slot, rx) that an ideal board measures from a reflector on boresight."""
    reflector = np.array([distance, 0.0, 0.0])
    paths = length(reflector - radar.tx_positions)[:, None] + length(reflector - radar.rx_positions)
    return np.asarray(np.exp(2j * np.pi * (paths - 2 * distance) / radar.chirp.wavelength))
