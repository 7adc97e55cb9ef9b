"""The paper's imaging, for an even aperture dense enough for it: FFTs, with Stolt's resampling."""

import numpy as np
import scipy.fft
from scipy import ndimage

from nlos_perception.core.arrays import LIGHT_SPEED, Real, phasor, power
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.gates import Gate

_FLOOR = 0.1  # Of the strongest peak's power: above the first sidelobes.
_MAX_VOXELS = 1 << 25


def suits(capture: Capture, gates: list[Gate]) -> bool:
    """Whether the grid samples the directions of all the images without aliasing."""
    bounds = np.vstack([gate.polar_bounds() for gate in gates])
    dense = (
        capture.pitch is not None
        and capture.pitch * np.ptp(bounds[:, :2], axis=0).max() < capture.wavelength
    )
    return dense and all(
        np.prod([len(axis) for axis in _wavenumbers(capture, gate)]) < _MAX_VOXELS for gate in gates
    )


def peaks(capture: Capture, gate: Gate, clock: float) -> Real:
    """The positions (point, 3) of the peaks in a gate, from the aperture's centre."""
    tones = 2 * np.pi * capture.frequencies / LIGHT_SPEED
    kx, kz, ky = _wavenumbers(capture, gate)
    order = np.lexsort(np.rint(capture.offsets[:, [2, 0]].T / capture.wavelength * 50))
    columns = len(np.unique(np.rint(capture.receivers[:, 0] / capture.wavelength * 50)))
    x, z = (capture.offsets[order, axis].reshape(columns, -1) for axis in (0, 2))
    field = (
        (capture.samples[order] * phasor(tones * clock)).astype(np.complex64).reshape(*x.shape, -1)
    )

    # The plane waves that make up the field, each carried back to the gate's centre.
    spectrum = phasor(-np.outer(kz, z[0])) @ np.tensordot(phasor(-np.outer(kx, x[:, 0])), field, 1)
    across = kx[:, None, None] ** 2 + kz[:, None] ** 2
    forward = np.sqrt(np.maximum(tones**2 - across, 0))
    centre = gate.centre
    spectrum *= phasor(
        kx[:, None, None] * centre[0] + forward * centre[1] + kz[:, None] * centre[2]
    )

    # From even steps in frequency to even steps in the forward wavenumber.
    place = (np.sqrt(ky**2 + across) - tones[0]) / (tones[1] - tones[0])
    below = np.clip(place.astype(int), 0, len(tones) - 2)
    lower, upper = (np.take_along_axis(spectrum, below + step, axis=2) for step in (0, 1))
    even = (lower + (place - below).astype(np.float32) * (upper - lower)) * (
        (place >= 0) & (place <= len(tones) - 1)
    )

    shape = [scipy.fft.next_fast_len(size) for size in even.shape]
    levels = power(scipy.fft.ifftn(even, shape))
    tops = np.nonzero(
        (levels > _FLOOR * levels.max())
        & (levels == ndimage.maximum_filter(levels, 3, mode="wrap"))
    )
    x, z, y = (
        scipy.fft.fftfreq(size, (axis[1] - axis[0]) / (2 * np.pi))[index]
        for size, axis, index in zip(shape, (kx, kz, ky), tops, strict=True)
    )
    found = (centre + np.column_stack([x, y, z]))[np.argsort(-levels[tops])]
    return np.asarray(found[gate.holds(found)])


def _wavenumbers(capture: Capture, gate: Gate) -> tuple[Real, Real, Real]:
    """Along x, z and y: all that the gate can send to the aperture, finely enough to span it."""
    tones = 2 * np.pi * capture.frequencies[[0, -1], None] / LIGHT_SPEED
    bounds = gate.polar_bounds()
    spill = np.ptp(capture.offsets[:, ::2], axis=0) / bounds[0, 2] / 2 + capture.beamwidths
    across, up = np.clip(bounds[:, :2] + np.outer([-1, 1], spill), -0.97, 0.97).T
    forward = np.sqrt(
        np.maximum(
            1
            - np.array(
                [np.abs(across).max() ** 2 + np.abs(up).max() ** 2, np.clip(0, *across) ** 2]
            ),
            0.01,
        )
    )
    kx, kz, ky = (
        np.arange((tones * cosines).min(), (tones * cosines).max(), np.pi / (1.2 * reach))
        for cosines, reach in (
            (across, gate.radius),
            (up, gate.half_height + 0.2),
            (forward, gate.radius),
        )
    )
    return kx, kz, ky
