"""What the aperture records in one sweep. The aperture lies in a plane of constant y, facing +y."""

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
GRID_STEPS_PER_WAVELENGTH = 50  # Receivers' positions are rounded this finely to recognise a grid.
ARRAYS = ("receivers", "frequencies", "samples", "signature_frequencies", "signature_samples")


@dataclass(frozen=True, eq=False)
class Capture:
    """``msg/MirrorCapture.msg`` explains each field."""

    receivers: Real  # (receiver, 3) m
    frequencies: Real  # (tone,) Hz
    samples: Complex  # (receiver, tone)
    signature_frequencies: Real  # (signature antenna, tone) Hz, with two of each
    signature_samples: Complex  # (signature antenna, receiver, tone)
    stamp: float = 0.0
    frame: str = ""

    def __post_init__(self) -> None:
        check_shapes({name: getattr(self, name).shape for name in ARRAYS})
        for name in ARRAYS:
            if not np.isfinite(getattr(self, name)).all():
                raise InputError(f"'{name}' holds a value that is not finite")
        self._check_frequencies()
        self._check_receivers()

    def _check_frequencies(self) -> None:
        tones = np.concatenate([self.frequencies, self.signature_frequencies.ravel()])
        if not 1e9 < tones.min() <= tones.max() < min(1e12, 1.5 * tones.min()):
            raise InputError("the frequencies must be in Hz, and within half an octave")
        step = self.frequency_step
        if step <= 0 or np.abs(np.diff(self.frequencies) - step).max() > 1e-3 * step:
            raise InputError("'frequencies' must rise in equal steps")
        if not np.diff(self.signature_frequencies).all():
            raise InputError("a signature antenna's two frequencies are the same")

    def _check_receivers(self) -> None:
        width, depth, height = np.ptp(self.receivers, axis=0)
        too_small = min(width, height) / self.wavelength <= 4
        too_large = max(width, height) > MAX_APERTURE * self.wavelength
        if too_small or too_large:
            raise InputError(
                f"the receivers must span 4 to {MAX_APERTURE} wavelengths in x and in z, in metres"
            )
        if depth > self.wavelength / 2:
            raise InputError("the receivers must lie in one plane of constant y")

    @property
    def frequency_step(self) -> float:
        """The spacing of the tones, in Hz."""
        return float(self.frequencies[-1] - self.frequencies[0]) / (len(self.frequencies) - 1)

    @property
    def wavelength(self) -> float:
        """The wavelength at the middle of the band, in metres."""
        return LIGHT_SPEED / float(self.frequencies.mean())

    @property
    def clock_period(self) -> float:
        """The unambiguous range, in metres. The clock offset is known only modulo this."""
        return LIGHT_SPEED / self.frequency_step

    @cached_property
    def centre(self) -> Real:
        """The mean position (3,) of the receivers, in metres."""
        return np.asarray(self.receivers.mean(axis=0))

    @cached_property
    def offsets(self) -> Real:
        """The receivers' positions (receiver, 3), in metres from the aperture's centre."""
        return self.receivers - self.centre

    @cached_property
    def beamwidths(self) -> Real:
        """The resolution (2,) in the direction cosines along x and z: wavelength over extent."""
        # Receivers that are spread uniformly over an extent D have a standard deviation of D / sqrt(12).
        extents = np.sqrt(12) * self.offsets[:, ::2].std(axis=0)
        return np.asarray(self.wavelength / extents)

    @cached_property
    def pitch(self) -> float | None:
        """The receivers' spacing in metres if they fill a uniform grid, and otherwise None."""
        columns = self.grid_lines(axis=0)
        rows = self.grid_lines(axis=2)
        if len(columns) * len(rows) != len(self.receivers):
            return None
        column_gaps = np.diff(columns)
        row_gaps = np.diff(rows)
        if max(np.ptp(column_gaps), np.ptp(row_gaps)) > 2:
            return None
        wider_gap = max(column_gaps.mean(), row_gaps.mean())
        return float(wider_gap * self.wavelength / GRID_STEPS_PER_WAVELENGTH)

    def grid_lines(self, axis: int) -> Real:
        """The receivers' distinct coordinates along one axis, in rounded fractions of a wavelength."""
        coordinates = self.receivers[:, axis] / self.wavelength * GRID_STEPS_PER_WAVELENGTH
        return np.unique(np.rint(coordinates))

    def save(self, path: str | Path) -> None:
        save_arrays(path, {name: getattr(self, name) for name in ARRAYS}, version=CAPTURE_VERSION)


def check_shapes(shapes: dict[str, tuple[int, ...]]) -> None:
    if len(shapes["samples"]) != 2:
        raise InputError(f"'samples' has shape {shapes['samples']}, not (receivers, tones)")
    receivers, tones = shapes["samples"]
    if not 16 <= receivers <= MAX_RECEIVERS or tones < 16 or receivers * tones > MAX_SAMPLES:
        raise InputError(
            f"{receivers} receivers and {tones} tones are outside the limits: 16 to {MAX_RECEIVERS} "
            f"receivers, at least 16 tones, and {MAX_SAMPLES} samples"
        )
    expected = {
        "receivers": (receivers, 3),
        "frequencies": (tones,),
        "signature_frequencies": (2, 2),
        "signature_samples": (2, receivers, 2),
    }
    for name, shape in expected.items():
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
