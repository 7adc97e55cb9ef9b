"""A scan of one RHS radar: the samples of one chirp for each beam in turn."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real
from nlos_perception.core.errors import InputError
from nlos_perception.rhs.codebook import MAX_BEAMS

MAX_SAMPLES = 4096

# Where the paper's four radars sit on a car, in base_link: x (m), y (m) and yaw (rad).
MOUNTS = {
    "rhs_front": (3.7, 0.0, 0.0),
    "rhs_left": (1.4, 0.9, np.pi / 2),
    "rhs_rear": (-0.8, 0.0, np.pi),
    "rhs_right": (1.4, -0.9, -np.pi / 2),
}


@dataclass(frozen=True, eq=False)
class RhsScan:
    """``msg/RhsScan.msg`` explains each field."""

    stamp: float  # s, the middle of the scan
    frame: str
    codebook: int  # The codebook's checksum, or 0 if it is not known.
    start_frequency: float  # Hz
    frequency_step: float  # Hz between samples
    sample_period: float  # s
    beam_period: float  # s
    samples: Complex  # (beam, sample)

    def __post_init__(self) -> None:
        beams, count = self.samples.shape
        if not (0 < beams <= MAX_BEAMS and 16 <= count <= MAX_SAMPLES):
            raise InputError(
                f"a scan has 1 to {MAX_BEAMS} beams of 16 to {MAX_SAMPLES} samples, not {beams} of {count}"
            )
        if not (1e9 <= self.start_frequency <= 3e11 and 1e3 <= self.frequency_step <= 1e9):
            raise InputError("a scan's frequencies are not those of a radar; they are in Hz")
        if not 0 < count * self.sample_period <= self.beam_period * (1 + 1e-9) < 1:
            raise InputError("a scan's chirp does not fit in its beam_period; both are in s")
        if not np.isfinite(self.samples).all():
            raise InputError("a scan's samples are not all finite")

    @property
    def wavenumbers(self) -> Real:
        """The wavenumber (sample,) at each sample of a chirp, in rad/m."""
        frequencies = self.start_frequency + self.frequency_step * np.arange(self.samples.shape[1])
        return np.asarray(2 * np.pi * frequencies / LIGHT_SPEED)

    @property
    def times(self) -> Real:
        """The time (beam, sample) of each sample, in s from the stamp."""
        beams, count = self.samples.shape
        beam_times = (np.arange(beams) - (beams - 1) / 2) * self.beam_period
        sample_times = (np.arange(count) - (count - 1) / 2) * self.sample_period
        return np.asarray(beam_times[:, None] + sample_times)

    @property
    def max_range(self) -> float:
        """The unambiguous range in m."""
        return LIGHT_SPEED / (2 * self.frequency_step)
