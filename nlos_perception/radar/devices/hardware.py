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
    """A board with its chirp settings.

    Its frame has x along boresight, y to the left and z up. The origin is in the middle of the
    antennas. A slot is one chirp of the loop in which the transmitters take turns.
    """

    chirp: Chirp
    board: Board

    def __post_init__(self) -> None:
        chirp = self.chirp
        board = self.board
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
        """The shape of a frame's samples: (loop, slot, rx, sample)."""
        chirp = self.chirp
        return chirp.loops, len(chirp.slots), len(chirp.receivers), chirp.samples

    @cached_property
    def tx_positions(self) -> Real:
        """The position (slot, 3) of each slot's transmitter, in metres."""
        return self._positions(self.board.tx, self.chirp.tx_order)

    @cached_property
    def rx_positions(self) -> Real:
        """The position (rx, 3) of each receiver, in metres."""
        return self._positions(self.board.rx, self.chirp.receivers)

    @cached_property
    def slot_delays(self) -> Real:
        """The time (slot,) from the start of a loop to each slot, in seconds."""
        return self.chirp.chirp_period * np.arange(len(self.chirp.slots), dtype=float)

    @cached_property
    def mixing(self) -> Real:
        """The sign (slot, transmitter) with which each transmitter fires in each slot.

        It is the identity matrix, except under binary phase modulation (BPM).
        """
        order = self.chirp.tx_order
        mixing = np.zeros((len(order), len(order)))
        for row, slot in enumerate(self.chirp.slots):
            for tx in slot:
                columns = [column for column, yielded in enumerate(order) if yielded == abs(tx)]
                nearest = min(columns, key=lambda column: abs(column - row))
                mixing[row, nearest] = np.sign(tx)
        return mixing

    @cached_property
    def frequencies(self) -> Real:
        """The transmitted frequency (sample,) as each sample is taken, in hertz."""
        chirp = self.chirp
        times = chirp.adc_start_time + np.arange(chirp.samples) / chirp.sample_rate
        return np.asarray(chirp.start_frequency + chirp.slope * times)

    def _positions(self, layout: Positions, used: tuple[int, ...]) -> Real:
        left, up = np.array(layout, float).T
        left = left - (left.max() + left.min()) / 2
        if self.board.mirrored:
            left = -left
        positions = np.stack([np.zeros_like(left), left, up - np.median(up)], axis=1)
        spacing = LIGHT_SPEED / (self.board.frequency or self.chirp.centre_frequency) / 2
        return np.asarray(spacing * positions[np.array(used) - 1])
