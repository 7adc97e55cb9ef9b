"""A board running a chirp: the positions and timing of the channels that it delivers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Real
from nlos_perception.core.errors import InputError
from nlos_perception.radar.devices.boards import Board, Positions
from nlos_perception.radar.formats.chirp import Chirp


@dataclass(frozen=True)
class Radar:
    """Its frame has x along boresight, and its origin in the middle of the antennas."""

    chirp: Chirp
    board: Board

    def __post_init__(self) -> None:
        chirp, board = self.chirp, self.board
        if board.layout == "cascade" and chirp.receivers == (1, 2, 3, 4):
            # A .cfg speaks for one chip; the cascade runs it on all four.
            chirp = replace(chirp, receivers=tuple(range(1, len(board.rx) + 1)))
            object.__setattr__(self, "chirp", chirp)
        for kind, used, present in (
            ("TX", chirp.tx_order, len(board.tx)),
            ("RX", chirp.receivers, len(board.rx)),
        ):
            if max(used) > present or min(used) < 1:
                raise InputError(
                    f"the settings use {kind}{max(used)}, but {board.name} has {present} {kind}"
                )

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Of a frame's samples: (loop, slot, rx, sample)."""
        chirp = self.chirp
        return chirp.loops, len(chirp.slots), len(chirp.receivers), chirp.samples

    @cached_property
    def tx_positions(self) -> Real:
        """(slot, 3) m, of the transmitter that each slot yields."""
        return self._place(self.board.tx, self.chirp.tx_order)

    @cached_property
    def rx_positions(self) -> Real:
        """(rx, 3) m."""
        return self._place(self.board.rx, self.chirp.receivers)

    @cached_property
    def slot_delays(self) -> Real:
        """(slot,) s from the start of a loop."""
        return self.chirp.chirp_period * np.arange(len(self.chirp.slots), dtype=float)

    @cached_property
    def mixing(self) -> Real:
        """(slot, slot): how each chirp sums the transmitters. The identity, except under BPM."""
        order, mixing = self.chirp.tx_order, np.zeros((len(self.chirp.slots),) * 2)
        for row, slot in enumerate(self.chirp.slots):
            for tx in slot:
                columns = [column for column, yielded in enumerate(order) if yielded == abs(tx)]
                mixing[row, min(columns, key=lambda column: abs(column - row))] = np.sign(tx)
        return mixing

    @cached_property
    def frequencies(self) -> Real:
        """(sample,) Hz being transmitted as each sample is taken."""
        chirp = self.chirp
        times = chirp.adc_start_time + np.arange(chirp.samples) / chirp.sample_rate
        return np.asarray(chirp.start_frequency + chirp.slope * times)

    def _place(self, layout: Positions, used: tuple[int, ...]) -> Real:
        left, up = np.array(layout, float).T
        left = (left - (left.max() + left.min()) / 2) * (-1 if self.board.mirrored else 1)
        positions = np.stack([np.zeros_like(left), left, up - np.median(up)], axis=1)
        spacing = LIGHT_SPEED / (self.board.frequency or self.chirp.centre_frequency) / 2
        return np.asarray(spacing * positions[np.array(used) - 1])
