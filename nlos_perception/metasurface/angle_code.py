"""The angle code: which panels reflect towards which beam (Woodford et al., 2023, section 3)."""

import numpy as np

from nlos_perception.core.arrays import Mask

CODES = ("gray", "binary")


def panels_needed(beams: int) -> int:
    """ceil(log2(beams + 1)). The all-zero codeword is left out, since it would give no echo."""
    return beams.bit_length()


def codewords(beams: int, code: str = "gray") -> Mask:
    """Whether each panel lights each beam, as an array (beam, panel).

    Under the Gray code, neighbouring beams differ in one panel.
    """
    words = np.arange(1, beams + 1)
    if code == "gray":
        words ^= words >> 1
    bits = np.arange(panels_needed(beams))
    return np.asarray((words[:, None] >> bits) & 1, bool)
