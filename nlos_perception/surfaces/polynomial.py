"""The polynomial fit of Lou (2018, section 5.8), kept as the baseline. It needs a straight track."""

import numpy as np
from numpy.polynomial import Polynomial

from nlos_perception.core.surfaces import Surface
from nlos_perception.surfaces.shapes import SurfacePoints, principal_axis
from nlos_perception.surfaces.specular import split_into_objects

_SAME_BEARING = np.radians(2)
_MIN_PARALLEL_RAYS = 6  # With this many rays at the same bearing, an object is planar.


def fit_polynomials(points: SurfacePoints) -> list[Surface]:
    """Fit y = p(x) to each object by least squares, with x along the track and y away from it.

    The polynomial p is a line if enough of the rays are parallel, and otherwise a parabola.
    """
    surfaces = [_fit_object(group) for group in split_into_objects(points)]
    return [surface for surface in surfaces if surface is not None]


def _fit_object(points: SurfacePoints) -> Surface | None:
    track_axis = principal_axis(points.sensors)
    if (points.rays.mean() / track_axis).imag < 0:
        track_axis = -track_axis
    local = points.positions / track_axis
    x = local.real
    y = local.imag
    if len(np.unique(x)) < 4:
        return None

    bearings = np.angle(points.rays / track_axis)
    same_bearing = np.abs(bearings[:, None] - bearings) < _SAME_BEARING
    parallel = same_bearing[same_bearing.sum(axis=1).argmax()]
    planar = parallel.sum() >= _MIN_PARALLEL_RAYS
    curve = Polynomial.fit(x, y, deg=1 if planar else 2)

    start_x = x.max()
    end_x = x.min()
    if planar:
        # Once the sensor has passed an edge it sees only that edge, so those points are averaged.
        sensor_x = (points.sensors / track_axis).real
        past_start = sensor_x > sensor_x[parallel].max()
        past_end = sensor_x < sensor_x[parallel].min()
        if past_start.any():
            start_x = x[past_start].mean()
        if past_end.any():
            end_x = x[past_end].mean()
    ends_x = np.array([start_x, end_x])
    start, end = (ends_x + 1j * curve(ends_x)) * track_axis
    if start == end:
        return None

    variance = np.mean((y - curve(x)) ** 2)
    curvature = 0.0 if planar else float(curve.deriv(2)(0))
    return Surface(
        start,
        end,
        covariance=variance * np.eye(4),
        curvature=curvature,
        curvature_variance=np.nan if curvature else 0.0,
        sweep=2 * np.arcsin(min(abs(curvature * (end - start)) / 2, 1)),
    )
