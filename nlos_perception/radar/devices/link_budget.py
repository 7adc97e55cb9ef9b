"""A radar's link budget, which gives the signal-to-noise ratio of a cross-section at a range."""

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

    config: str = parameter(help="The path of the radar's .cfg or mmWave Studio JSON file.")
    board: str = parameter(
        "mmwcas", help="A built-in board's name, or the path of a board's YAML file."
    )
    power_dbm: float = parameter(
        12.0, help="The output power of one transmitter.", unit="dBm", low=-30, high=40
    )
    antenna_gain_dbi: float = parameter(
        10.0, help="The gain of one antenna element.", unit="dBi", low=-10, high=40
    )
    noise_figure_db: float = parameter(
        15.0, help="The noise figure of a receiver.", unit="dB", low=0, high=60
    )

    def beside(self: M, path: Path) -> M:
        """A copy whose file names are resolved relative to ``path``, the file that named them."""
        board = self.board if self.board.lower() in BOARDS else str(find_beside(path, self.board))
        return replace(self, config=str(find_beside(path, self.config)), board=board)

    @cached_property
    def radar(self) -> Radar:
        return Radar(load_chirp(self.config), load_board(self.board))

    @property
    def sample_snr(self) -> float:
        """The SNR of one ADC sample for 1 m^2 at 1 m, by the radar equation.

        SNR = P G^2 wavelength^2 / ((4 pi)^3 k T F B), where the bandwidth B is the sample rate.
        """
        chirp = self.radar.chirp
        budget_db = (
            self.power_dbm + 2 * self.antenna_gain_dbi - _THERMAL_NOISE_DBM - self.noise_figure_db
        )
        return float(
            10 ** (budget_db / 10) * chirp.wavelength**2 / (4 * np.pi) ** 3 / chirp.sample_rate
        )

    @property
    def frame_snr(self) -> float:
        """The SNR for 1 m^2 at 1 m, after coherent integration of every sample of a frame."""
        return self.sample_snr * float(np.prod(self.radar.shape))
