"""One frame as the radar sent it. Every source, live or recorded, yields these."""

from dataclasses import dataclass

SERIAL = "serial"  # The layout of a packet of the chip's own points, beside the sample layouts.


@dataclass(frozen=True)
class RawFrame:
    """``msg/RadarRaw.msg`` explains each field."""

    data: bytes | bytearray | memoryview
    layout: str
    number: int = 0
    stamp: float = 0.0
    missing_bytes: int = 0
    q_first: bool = False
    frame: str = ""
    config: str = ""
    board: str = ""

    @property
    def whole(self) -> bool:
        return self.missing_bytes == 0
