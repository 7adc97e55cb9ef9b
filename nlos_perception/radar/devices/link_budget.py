"""A radar's power budget: what turns a cross-section at a range into a signal-to-noise ratio."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.io.files import find_beside
from nlos_perception.radar.devices.boards import BOARDS, load_board
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.formats.config import load_chirp

M = TypeVar("M", bound="RadarModel")

_THERMAL_NOISE_DBM = -174.0  # in one hertz


@dataclass(frozen=True, kw_only=True)
class RadarModel(Parameters):
    """A radar as a designer or a simulator needs to know it."""

    config: str = parameter(help="Its .cfg or mmWave Studio JSON file")
    board: str = parameter("mmwcas", help="A board's name or YAML file")
    power_dbm: float = parameter(12.0, help="Of one transmitter", unit="dBm", low=-30, high=40)
    antenna_gain_dbi: float = parameter(10.0, help="Of one antenna", unit="dBi", low=-10, high=40)
    noise_figure_db: float = parameter(15.0, help="Of a receiver", unit="dB", low=0, high=60)

    def beside(self: M, path: Path) -> M:
        """With its files looked up from the file ``path`` that named them."""
        board = self.board if self.board.lower() in BOARDS else str(find_beside(path, self.board))
        return replace(self, config=str(find_beside(path, self.config)), board=board)

    @cached_property
    def radar(self) -> Radar:
        return Radar(load_chirp(self.config), load_board(self.board))

    @property
    def sample_snr(self) -> float:
        """The SNR of one ADC sample for 1 m^2 at 1 m, by the radar equation."""
        chirp = self.radar.chirp
        margin = (
            self.power_dbm + 2 * self.antenna_gain_dbi - _THERMAL_NOISE_DBM - self.noise_figure_db
        )
        return float(
            10 ** (margin / 10) * chirp.wavelength**2 / (4 * np.pi) ** 3 / chirp.sample_rate
        )

    @property
    def frame_snr(self) -> float:
        """The same over every sample of a frame."""
        return self.sample_snr * float(np.prod(self.radar.shape))
