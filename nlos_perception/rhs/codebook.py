"""A codebook: the weights of the antenna's elements for each beam of a scan."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Complex, Real, decibels, power
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.archives import Shapes, load_arrays, save_arrays
from nlos_perception.io.files import shipped
from nlos_perception.rhs.antenna import Antenna

CODEBOOK_VERSION = 1
MAX_BEAMS = 512
MAIN_LOBE = 1.5  # beamwidths to each side
_ANTENNA_KEYS = ("spacing", "frequency", "guide_index", "opposite_feeds")


@dataclass(frozen=True, eq=False)
class Codebook:
    antenna: Antenna
    angles: Real  # (beam,) rad, in the order of the scan
    # (line, beam, element): amplitudes from 0 to 1; complex for a phased array
    weights: Real | Complex

    @cached_property
    def checksum(self) -> int:
        """A CRC of the weights. A scan carries it, to name the codebook that it was taken with."""
        return zlib.crc32(self.weights.astype("<c8").tobytes())

    @cached_property
    def excitations(self) -> Complex:
        """The weights scaled to unit norm, which fixes the transmit power and the receiver's noise."""
        norms = np.linalg.norm(self.weights, axis=-1, keepdims=True)
        return np.asarray(self.weights / norms, np.complex64)

    def response(self, sines: ArrayLike, wavenumbers: ArrayLike | None = None) -> Complex:
        """The two-way field (beam, n), relative to one pair of elements facing the target.

        It is (w_t . a_t) (w_r . a_r), for each line's excitations w and steering vector a.
        """
        transmit, receive = self.excitations @ self.antenna.steering(sines, wavenumbers)
        return np.asarray(transmit * receive)

    def gains_and_sidelobes(self) -> tuple[Real, Real]:
        """Each beam's two-way gain, and its highest sidelobe relative to that, in dB."""
        sines = np.linspace(-1, 1, 2001)
        beam_sines = np.sin(self.angles)
        gains = power(self.response(beam_sines).diagonal())
        in_sidelobes = np.abs(sines - beam_sines[:, None]) > MAIN_LOBE * self.antenna.beamwidth
        sidelobes = (power(self.response(sines)) * in_sidelobes).max(axis=1)
        return decibels(gains), decibels(sidelobes / gains)

    def save(self, path: str | Path) -> None:
        if np.iscomplexobj(self.weights):
            raise InputError("only amplitude patterns are stored, not a phased array's")
        antenna = {name: float(getattr(self.antenna, name)) for name in _ANTENNA_KEYS}
        arrays: dict[str, ArrayLike] = {
            "angles": self.angles,
            "weights": self.weights.astype(np.float32),
            **antenna,
        }
        save_arrays(path, arrays, version=CODEBOOK_VERSION)


def load_codebook(path: str | Path = "") -> Codebook:
    """Load a codebook. Without a path, load the shipped one, which has the default design."""
    path = path or shipped("config") / "codebook.npz"
    names = ("angles", "weights", *_ANTENNA_KEYS)
    arrays = load_arrays(path, "codebook", names, version=CODEBOOK_VERSION, check=_check_shapes)
    weights = arrays["weights"]
    values = {name: arrays[name].item() for name in _ANTENNA_KEYS}
    with error_context(path):
        if weights.min() < 0 or weights.max() > 1 or not weights.any(axis=-1).all():
            raise InputError("every pattern needs amplitudes from 0 to 1, not all of them 0")
        if np.abs(arrays["angles"]).max() >= np.pi / 2:
            raise InputError("a beam's angle is not between -pi/2 and pi/2")
        values["elements"] = weights.shape[-1]
        values["opposite_feeds"] = bool(values["opposite_feeds"])
        return Codebook(Antenna.from_mapping(values), arrays["angles"], weights)


def _check_shapes(shapes: Shapes) -> None:
    angles = shapes["angles"]
    weights = shapes["weights"]
    if len(weights) != 3 or weights[:2] != (2, *angles) or not 0 < weights[1] <= MAX_BEAMS:
        raise InputError(
            f"'weights' has shape {weights}, not (2, up to {MAX_BEAMS} beams, elements)"
        )
    if not weights[2] or any(shapes[name] for name in _ANTENNA_KEYS):
        raise InputError(
            f"it needs elements, and one number for each of {', '.join(_ANTENNA_KEYS)}"
        )
