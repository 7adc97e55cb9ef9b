"""Wavenumber-domain imaging by FFT, for a uniform aperture that is dense enough."""

import numpy as np
import scipy.fft
from scipy import ndimage

from nlos_perception.core.arrays import LIGHT_SPEED, Complex, Real, phasor, power
from nlos_perception.mirror.capture import GRID_STEPS_PER_WAVELENGTH, Capture
from nlos_perception.mirror.gates import Gate

# A peak needs this fraction of the strongest one's power, which is above the first sidelobes.
_MIN_RELATIVE_POWER = 0.1
_MAX_VOXELS = 1 << 25


def is_applicable(capture: Capture, gates: list[Gate]) -> bool:
    """Whether the receivers form a grid on which no image aliases, and each image fits in memory."""
    if capture.pitch is None:
        return False
    bounds = np.vstack([gate.polar_bounds() for gate in gates])
    cosine_span = np.ptp(bounds[:, :2], axis=0).max()
    alias_free = capture.pitch * cosine_span < capture.wavelength
    return alias_free and all(_voxel_count(capture, gate) < _MAX_VOXELS for gate in gates)


def peaks(capture: Capture, gate: Gate, clock_offset: float) -> Real:
    """The peaks (point, 3) of one gate's image, strongest first, in m from the aperture's centre.

    This is the imaging of Zhang et al. (2019, section III-B). With S(kx, kz, k) the 2D Fourier
    transform of the samples over the aperture, and c the gate's centre,

        image = inverse 3D FFT of S(kx, kz, k) exp(j (kx, ky, kz).c),   ky^2 = k^2 - kx^2 - kz^2.

    Stolt interpolation resamples the spectrum from equal steps in k to equal steps in ky.
    """
    k = 2 * np.pi * capture.frequencies / LIGHT_SPEED
    kx, kz, ky = _wavenumber_axes(capture, gate)
    x, z, field = _field_on_grid(capture, k, clock_offset)

    # Decompose the field into plane waves (kx, kz, tone), and propagate each to the gate's centre.
    transformed_in_x = np.tensordot(phasor(-np.outer(kx, x)), field, 1)
    spectrum = phasor(-np.outer(kz, z)) @ transformed_in_x
    transverse_squared = kx[:, None, None] ** 2 + kz[:, None] ** 2
    ky_of_tones = np.sqrt(np.maximum(k**2 - transverse_squared, 0))
    centre_x, centre_y, centre_z = gate.centre
    spectrum *= phasor(
        kx[:, None, None] * centre_x + ky_of_tones * centre_y + kz[:, None] * centre_z
    )

    resampled = _stolt_interpolation(spectrum, k, np.sqrt(ky**2 + transverse_squared))
    shape = [scipy.fft.next_fast_len(size) for size in resampled.shape]
    image = power(scipy.fft.ifftn(resampled, shape))  # (x, z, y)

    strong = image > _MIN_RELATIVE_POWER * image.max()
    local_maximum = image == ndimage.maximum_filter(image, 3, mode="wrap")
    x_index, z_index, y_index = np.nonzero(strong & local_maximum)
    from_centre = np.column_stack(
        [
            _image_axis(kx, shape[0])[x_index],
            _image_axis(ky, shape[2])[y_index],
            _image_axis(kz, shape[1])[z_index],
        ]
    )
    strongest_first = np.argsort(-image[x_index, z_index, y_index])
    positions = (gate.centre + from_centre)[strongest_first]
    return np.asarray(positions[gate.contains(positions)])


def _field_on_grid(capture: Capture, k: Real, clock_offset: float) -> tuple[Real, Real, Complex]:
    """The grid's x and z coordinates, and the samples (x, z, tone) without the clock offset."""
    rounded_zx = np.rint(
        capture.offsets[:, [2, 0]].T / capture.wavelength * GRID_STEPS_PER_WAVELENGTH
    )
    order = np.lexsort(rounded_zx)  # By x, and then by z.
    column_count = len(capture.grid_lines(axis=0))
    x = capture.offsets[order, 0].reshape(column_count, -1)
    z = capture.offsets[order, 2].reshape(column_count, -1)
    field = (capture.samples[order] * phasor(k * clock_offset)).astype(np.complex64)
    return x[:, 0], z[0], field.reshape(*x.shape, -1)


def _stolt_interpolation(spectrum: Complex, k: Real, wanted_k: Real) -> Complex:
    """Interpolate the last axis linearly from ``k`` to ``wanted_k``, with zeros outside the band."""
    index = (wanted_k - k[0]) / (k[1] - k[0])
    below = np.clip(index.astype(int), 0, len(k) - 2)
    fraction = (index - below).astype(np.float32)
    lower = np.take_along_axis(spectrum, below, axis=2)
    upper = np.take_along_axis(spectrum, below + 1, axis=2)
    in_band = (index >= 0) & (index <= len(k) - 1)
    return np.where(in_band, lower + fraction * (upper - lower), 0)


def _image_axis(wavenumbers: Real, size: int) -> Real:
    """The position of each voxel along one axis of the image, in metres from the gate's centre."""
    return np.asarray(scipy.fft.fftfreq(size, (wavenumbers[1] - wavenumbers[0]) / (2 * np.pi)))


def _voxel_count(capture: Capture, gate: Gate) -> int:
    kx, kz, ky = _wavenumber_axes(capture, gate)
    return len(kx) * len(kz) * len(ky)


def _wavenumber_axes(capture: Capture, gate: Gate) -> tuple[Real, Real, Real]:
    """The values of kx, kz and ky, in rad/m.

    They cover every plane wave from the gate to the aperture, in steps so fine that the image spans
    the gate.
    """
    band_edges = 2 * np.pi * capture.frequencies[[0, -1], None] / LIGHT_SPEED
    bounds = gate.polar_bounds()
    # The aperture's edges see the gate in other directions than its centre does.
    nearest = bounds[0, 2]
    margin = np.ptp(capture.offsets[:, ::2], axis=0) / nearest / 2 + capture.beamwidths
    u, w = np.clip(bounds[:, :2] + np.outer([-1, 1], margin), -0.97, 0.97).T

    # The direction cosine along y is bounded by the directions farthest from that axis and nearest.
    most_oblique = np.abs(u).max() ** 2 + np.abs(w).max() ** 2
    least_oblique = np.clip(0, u[0], u[1]) ** 2
    v = np.sqrt(np.maximum(1 - np.array([most_oblique, least_oblique]), 0.01))

    def axis(cosines: Real, half_extent: float) -> Real:
        extremes = band_edges * cosines
        return np.arange(extremes.min(), extremes.max(), np.pi / (1.2 * half_extent))

    return axis(u, gate.radius), axis(w, gate.half_height + 0.2), axis(v, gate.radius)
