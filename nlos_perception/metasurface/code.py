"""The angle code: which panels reflect towards which beam."""

import numpy as np

from nlos_perception.core.arrays import Mask

CODES = ("gray", "binary")


def panels_needed(beams: int) -> int:
    """ceil(log2(beams + 1)): no beam may be dark on every panel."""
    return beams.bit_length()


def codewords(beams: int, code: str = "gray") -> Mask:
    """(beam, panel). Under the Gray code, neighbouring beams differ in one panel."""
    words = np.arange(1, beams + 1)
    if code == "gray":
        words ^= words >> 1
    return np.asarray(words[:, None] >> np.arange(panels_needed(beams)) & 1, bool)
