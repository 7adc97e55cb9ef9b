"""Where each board's antennas are, and how it orders its samples."""

from dataclasses import dataclass
from pathlib import Path

from nlos_perception.core.errors import InputError, error_context, suggestion
from nlos_perception.core.parameters import parameter
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.io.text import check_version, format_yaml, parse_yaml
from nlos_perception.radar.formats.chirp import Chirp

BOARD_VERSION = 1
_MAX_BOARD_TEXT = 16_384  # characters. Every raw frame may bring one, and YAML is slow to parse.
SAMPLE_LAYOUTS = ("two_lane", "four_lane", "pairs", "cascade")
Positions = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Board(StoredParameters):
    """An antenna layout. Positions are (left, up) as the radar looks out, in half wavelengths."""

    name: str = parameter("custom", help="The name of the board in log and error messages.")
    tx: Positions = parameter(
        help="The position [left, up] of each transmitter, starting with TX1.",
        unit="λ/2",
        low=-500,
        high=500,
    )
    rx: Positions = parameter(
        help="The position [left, up] of each receiver, starting with RX1.",
        unit="λ/2",
        low=-500,
        high=500,
    )
    layout: str = parameter(
        "two_lane",
        help="The order in which the board delivers its raw samples.",
        choices=SAMPLE_LAYOUTS,
    )
    inverted_rx: tuple[int, ...] = parameter(
        (),
        help="The receivers, counted from 1, whose antenna feed is reversed and so inverts the "
        "signal.",
        low=1,
        high=32,
    )
    frequency: float = parameter(
        0.0,
        help="The frequency at which one unit of position is half a wavelength. If it is 0, the "
        "centre frequency of the sweep is used.",
        unit="Hz",
        low=0,
        high=150e9,
    )
    mirrored: bool = parameter(False, help="Swap left and right in the antenna positions.")

    def check(self) -> None:
        if not self.tx or not self.rx:
            raise InputError("a board needs at least one TX and one RX")
        if max(self.inverted_rx, default=0) > len(self.rx):
            raise InputError(f"inverted_rx names an RX beyond the board's {len(self.rx)}")
        if 0 < self.frequency < 20e9:
            raise InputError(f"frequency is in Hz, and {self.frequency:g} is below 20e9")


_RX_LINE = ((0, 0), (1, 0), (2, 0), (3, 0))
_TX_WITH_ELEVATION = ((0, 0), (2, 1), (4, 0))
BOARDS = {
    board.name: board
    for board in (
        Board(name="awr1443boost", tx=_TX_WITH_ELEVATION, rx=_RX_LINE, layout="four_lane"),
        Board(name="awr1642boost", tx=((0, 0), (4, 0)), rx=_RX_LINE),
        Board(name="awr1843boost", tx=_TX_WITH_ELEVATION, rx=_RX_LINE),
        Board(name="iwr6843isk", tx=_TX_WITH_ELEVATION, rx=_RX_LINE),
        Board(
            name="iwr6843aop",
            tx=((0, 0), (2, -2), (0, -2)),
            rx=((1, -1), (1, 0), (0, -1), (0, 0)),
            inverted_rx=(2, 4),
        ),
        Board(
            name="iwr6843ods",
            tx=((0, 0), (2, 0), (2, -2)),
            rx=((0, 0), (0, -1), (1, -1), (1, 0)),
            inverted_rx=(2, 3),
        ),
        Board(
            name="mmwcas",
            tx=((11, 6), (10, 4), (9, 1), *((left, 0) for left in range(32, -1, -4))),
            rx=tuple((first + step, 0) for first in (11, 50, 46, 0) for step in range(4)),
            layout="cascade",
            frequency=76.8e9,
        ),
    )
}


def load_board(name: str | Path) -> Board:
    """A built-in board by name, or one described in a YAML file."""
    if str(name).lower() in BOARDS:
        return BOARDS[str(name).lower()]
    if Path(name).suffix or Path(name).is_file():
        return Board.load(name, version=BOARD_VERSION)
    raise InputError(f"unknown board '{name}'; {suggestion(str(name).lower(), BOARDS)}")


def format_board(board: Board) -> str:
    """Text that stands for the board in a message: a built-in name, or a board file's content."""
    if BOARDS.get(board.name) == board:
        return board.name
    return format_yaml(board.to_mapping(), version=BOARD_VERSION)


def parse_board(text: str) -> Board:
    """The inverse of `format_board`. It opens no file, since the text may come from the network."""
    with error_context("board"):
        if text in BOARDS:
            return BOARDS[text]
        if len(text) > _MAX_BOARD_TEXT:
            raise InputError(f"it has {len(text)} characters; the limit is {_MAX_BOARD_TEXT}")
        return Board.from_mapping(check_version(parse_yaml(text), BOARD_VERSION))


def guess_board(chirp: Chirp) -> Board:
    """The commonest board that can run these settings."""
    if max(chirp.tx_order) > 3 or len(chirp.receivers) > 4:
        return BOARDS["mmwcas"]
    if chirp.start_frequency < 70e9:
        name = "iwr6843aop" if "aop" in chirp.platform else "iwr6843isk"
    elif chirp.platform in ("xwr12xx", "xwr14xx"):
        name = "awr1443boost"
    elif chirp.platform == "xwr16xx" or (not chirp.platform and set(chirp.tx_order) == {1, 2}):
        name = "awr1642boost"
    else:
        name = "awr1843boost"
    return BOARDS[name]
