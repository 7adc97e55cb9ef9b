"""The Universal Transverse Mercator projection of WGS 84, by Krüger's series to the third order."""

import numpy as np

from nlos_perception.core.arrays import Real

_N = 1 / (2 * 298.257223563 - 1)  # The third flattening.
_RADIUS = 0.9996 * 6_378_137.0 / (1 + _N) * (1 + _N**2 / 4)  # m: the rectifying radius, to scale
_ALPHAS = (
    _N / 2 - 2 * _N**2 / 3 + 5 * _N**3 / 16,
    13 * _N**2 / 48 - 3 * _N**3 / 5,
    61 * _N**3 / 240,
)


def utm_offsets(degrees: Real, origin: tuple[float, float]) -> Real:
    """Points (..., 2) of latitude and longitude, in metres from ``origin`` on its zone's grid."""
    meridian = _central_meridian(*origin)
    return _projected(degrees, meridian) - _projected(np.array(origin), meridian)


def _central_meridian(latitude: float, longitude: float) -> float:
    """In degrees. The zones of south-west Norway and of Svalbard are wider than the others."""
    if 56 <= latitude < 64 and 3 <= longitude < 12:
        return 9.0
    if latitude >= 72 and 0 <= longitude < 42:
        return 12 * ((longitude + 3) // 12) + 3
    return 6 * (longitude // 6) + 3


def _projected(degrees: Real, meridian: float) -> Real:
    latitude = np.radians(degrees[..., 0])
    longitude = np.radians(degrees[..., 1] - meridian)
    eccentricity = 2 * np.sqrt(_N) / (1 + _N)
    sine = np.sin(latitude)
    conformal = np.sinh(np.arctanh(sine) - eccentricity * np.arctanh(eccentricity * sine))
    north = np.arctan2(conformal, np.cos(longitude))
    east = np.arctanh(np.sin(longitude) / np.hypot(1, conformal))
    sphere = north + 1j * east
    terms = (alpha * np.sin(2 * order * sphere) for order, alpha in enumerate(_ALPHAS, start=1))
    grid = _RADIUS * (sphere + sum(terms))
    return np.stack([grid.imag, grid.real], axis=-1)
