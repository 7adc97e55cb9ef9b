"""The thesis's own estimator (its section 5.8), as the baseline. It needs a straight trajectory."""

import numpy as np
from numpy.polynomial import Polynomial

from nlos_perception.core.surfaces import Surface
from nlos_perception.surfaces.shapes import Glints
from nlos_perception.surfaces.specular import separate

_SIMILAR = np.radians(2)
_PARALLEL_PATH = 6  # points


def fit_polynomials(glints: Glints) -> list[Surface]:
    return [surface for group in separate(glints) if (surface := _fit(group))]


def _fit(glints: Glints) -> Surface | None:
    """A line if a run of bearings is alike, ending amid each pile; otherwise a parabola."""
    track = np.exp(0.5j * np.angle(((glints.sensors - glints.sensors.mean()) ** 2).sum()))
    track *= -1 if (glints.rays.mean() / track).imag < 0 else 1
    points = glints.points / track
    places = (glints.sensors / track).real
    bearings = np.angle(glints.rays / track)
    if len(np.unique(points.real)) < 4:
        return None
    alike = np.abs(bearings[:, None] - bearings) < _SIMILAR
    path = alike[alike.sum(axis=1).argmax()]
    planar = path.sum() >= _PARALLEL_PATH
    curve = Polynomial.fit(points.real, points.imag, 1 if planar else 2)
    x = np.array([points.real.max(), points.real.min()])
    if planar:
        for end, pile in enumerate([places > places[path].max(), places < places[path].min()]):
            x[end] = points.real[pile].mean() if pile.any() else x[end]
    start, end = (x + 1j * curve(x)) * track
    if start == end:
        return None
    variance = np.mean((points.imag - curve(points.real)) ** 2)
    curvature = 0.0 if planar else float(curve.deriv(2)(0))
    sweep = 2 * np.arcsin(min(abs(curvature * (end - start)) / 2, 1))
    return Surface(start, end, variance * np.eye(4), curvature, np.nan if curvature else 0.0, sweep)
