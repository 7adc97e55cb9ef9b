"""What the aperture records. It lies in the plane y = 0 of its frame, and faces +y."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.archives import load_arrays, save_arrays

CAPTURE_VERSION = 1
MAX_SAMPLES = 1 << 22  # receivers x tones
MAX_RECEIVERS = 16_384
MAX_APERTURE = 600  # wavelengths
ARRAYS = ("receivers", "frequencies", "samples", "signature_frequencies", "signature_samples")


@dataclass(frozen=True, eq=False)
class Capture:
    """``msg/MirrorCapture.msg`` explains each field."""

    receivers: Real  # (receiver, 3)
    frequencies: Real  # (tone,)
    samples: Complex  # (receiver, tone)
    signature_frequencies: Real  # (antenna, 2)
    signature_samples: Complex  # (antenna, receiver, 2)
    stamp: float = 0.0
    frame: str = ""

    def __post_init__(self) -> None:
        check_shapes({name: getattr(self, name).shape for name in ARRAYS})
        for name in ARRAYS:
            if not np.isfinite(getattr(self, name)).all():
                raise InputError(f"'{name}' holds a value that is not finite")
        tones = np.concatenate([self.frequencies, self.signature_frequencies.ravel()])
        if not 1e9 < tones.min() <= tones.max() < min(1e12, 1.5 * tones.min()):
            raise InputError("the frequencies must be in Hz, and within half an octave")
        if self.step <= 0 or np.abs(np.diff(self.frequencies) - self.step).max() > 1e-3 * self.step:
            raise InputError("'frequencies' must rise in equal steps")
        if not np.diff(self.signature_frequencies).all():
            raise InputError("a signature antenna's two frequencies are the same")
        width, depth, height = np.ptp(self.receivers, axis=0)
        if (
            not min(width, height) / self.wavelength > 4
            or max(width, height) > MAX_APERTURE * self.wavelength
        ):
            raise InputError(
                f"the receivers must span 4 to {MAX_APERTURE} wavelengths in x and in z, in metres"
            )
        if depth > self.wavelength / 2:
            raise InputError("the receivers must lie in one plane of constant y")

    @property
    def step(self) -> float:
        return float(self.frequencies[-1] - self.frequencies[0]) / (len(self.frequencies) - 1)

    @property
    def wavelength(self) -> float:
        """m, at the middle of the band."""
        return LIGHT_SPEED / float(self.frequencies.mean())

    @property
    def clock_period(self) -> float:
        """m after which every tone's phase repeats. The clock is known only modulo this."""
        return LIGHT_SPEED / self.step

    @cached_property
    def centre(self) -> Real:
        return np.asarray(self.receivers.mean(axis=0))

    @cached_property
    def offsets(self) -> Real:
        """(receiver, 3) m from the aperture's centre."""
        return self.receivers - self.centre

    @cached_property
    def beamwidths(self) -> Real:
        """(2,) in direction cosines along x and z."""
        return np.asarray(self.wavelength / (np.sqrt(12) * self.offsets[:, ::2].std(axis=0)))

    @cached_property
    def pitch(self) -> float | None:
        """m between receivers, if they fill an even grid."""
        lines = [
            np.unique(np.rint(self.receivers[:, axis] / self.wavelength * 50)) for axis in (0, 2)
        ]
        gaps = [np.diff(line) for line in lines]
        if len(lines[0]) * len(lines[1]) != len(self.receivers) or max(map(np.ptp, gaps)) > 2:
            return None
        return float(max(map(np.mean, gaps)) * self.wavelength / 50)

    def save(self, path: str | Path) -> None:
        save_arrays(path, {name: getattr(self, name) for name in ARRAYS}, version=CAPTURE_VERSION)


def check_shapes(shapes: dict[str, tuple[int, ...]]) -> None:
    if len(shapes["samples"]) != 2:
        raise InputError(f"'samples' has shape {shapes['samples']}, not (receivers, tones)")
    count, tones = shapes["samples"]
    if not 16 <= count <= MAX_RECEIVERS or tones < 16 or count * tones > MAX_SAMPLES:
        raise InputError(
            f"{count} receivers and {tones} tones are outside the limits: 16 to {MAX_RECEIVERS} "
            f"receivers, at least 16 tones, and {MAX_SAMPLES} samples"
        )
    wanted = ((count, 3), (tones,), (count, tones), (2, 2), (2, count, 2))
    for name, shape in zip(ARRAYS, wanted, strict=True):
        if shapes[name] != shape:
            raise InputError(f"'{name}' has shape {shapes[name]}, where 'samples' needs {shape}")


def load_capture(path: str | Path) -> Capture:
    arrays = load_arrays(
        path,
        "capture",
        ARRAYS,
        version=CAPTURE_VERSION,
        complex_names=("samples", "signature_samples"),
        check=check_shapes,
    )
    receivers, frequencies, samples, signature_frequencies, signature_samples = arrays.values()
    with error_context(path):
        return Capture(receivers, frequencies, samples, signature_frequencies, signature_samples)
