"""Smooth objects at close range, from the specular point that each sensor position sees (Lou, 2018).

Shapes are fitted to ranges and bearings, not to x and y. Ranges are far more precise, and along a
trajectory they alone fix a plane's tilt, a cylinder's radius and the position of an edge. An array
of noise is (2, 1): the standard deviations of a range (m) and of a bearing (rad).
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.clusters import cluster
from nlos_perception.core.plane import line_intersection, to_xy
from nlos_perception.core.surfaces import Surface
from nlos_perception.surfaces.shapes import Arc, Plate, SurfacePoints

MIN_POINTS = 6  # of one object
_MAX_POINTS = 600  # of one object

_INITIAL_NOISE = np.array([[0.01], [0.025]])
_MIN_NOISE = np.array([[5e-4], [1e-3]])
_MAX_NOISE = np.array([[0.04], [0.07]])
_NOISE_OVER_ROUGHNESS = 2.5  # The limit on an object's noise, over the roughness of its points.
_INLIER_GATE = 4  # standard deviations
_OUTLIER_DENSITY = 0.1 / 0.25  # 1/m^2: a tenth of the points, spread over a quarter of a m^2
_ARC_PENALTY = 5.0  # The log-likelihood by which an arc must win, as a gentle one fits any plate.

_OBJECT_GAP = 0.2  # m between two objects
_CLOSE_OBJECT_GAP = 0.09  # m between two objects, where one shape does not fit both
_CELLS_PER_GAP = 8
_MIN_EXPLAINED_SHARE = 0.8  # of an object's nearest points. With less, it may be several objects.
_MIN_LENGTH = 0.03  # m. Anything shorter is a point.
_OBJECT_DEPTH = 0.4  # m behind a surface, within which a point belongs to the same object
_FRONT_MARGIN = 0.02  # m in front of a surface, for the same purpose
_MAX_SHARE_BEHIND = 0.5  # of a surface's points. With more just behind another, it is dropped.
_COPLANAR_TOLERANCE = 0.03  # m
_MAX_OPEN_GAP = 0.2  # m between two pieces of one plane, where nothing hides the gap

_Shape = type[Plate] | type[Arc]


@dataclass(frozen=True, eq=False)
class _ShapeFit:
    shape: _Shape
    parameters: Real
    inliers: Mask
    cost: float = np.inf  # Half the Bayesian information criterion; infinite if the fit failed.
    surface: Surface | None = None
    exceeds_noise: bool = False  # The residuals are larger than the points' own noise allows.


def fit_specular(points: SurfacePoints) -> list[Surface]:
    """Find plates and arcs by robust least squares, choosing between them by likelihood.

    The points are clustered into objects, and each object is given the shape of lowest cost (see
    `_fit_shape`). The points that this shape leaves unexplained are clustered and fitted in turn.
    The surfaces are in the frame of the points.
    """
    found = []
    pending = split_into_objects(points)
    while pending:
        group = pending.pop()
        # The far corners of an object echo too, so its shape is chosen by its nearest points.
        front = _nearest_points(group)
        max_noise = _max_noise(front)
        fit = _best_fit(front, [front], max_noise)

        if fit.exceeds_noise or _explained_share(fit, front) < _MIN_EXPLAINED_SHARE:
            # Several objects may stand close together.
            parts = split_into_objects(group, _CLOSE_OBJECT_GAP)
            if len(parts) > 1:
                pending += parts
                continue
            fit = _best_fit(front, [front, *_track_sections(front)], max_noise)
        if not np.isfinite(fit.cost):
            continue

        fit = _fit_shape(fit.shape, fit.parameters, group, max_noise)
        if fit.inliers.sum() < MIN_POINTS:
            continue
        rest = group[~fit.inliers]
        if fit.surface:
            if np.abs(np.diff(fit.surface.outline())).sum() > _MIN_LENGTH:
                found.append((fit.surface, group[fit.inliers]))
            in_front = np.isin(rest.positions, front.positions)
            rest = rest[in_front | ~_is_just_behind(rest, fit.surface)]
        pending += split_into_objects(rest)
    return _merge_coplanar(_without_far_corners(found), points)


def split_into_objects(points: SurfacePoints, min_gap: float = _OBJECT_GAP) -> list[SurfacePoints]:
    """Single-linkage clustering, with a gap of at least ``min_gap`` (m) between two objects.

    The points on a plane lie as far apart as the sensor's steps, so long steps widen the gap.
    """
    if len(points) < MIN_POINTS:
        return []
    gap = np.clip(2.5 * points.sensor_step / _OBJECT_GAP, 1, 30) * min_gap
    # Clustering small cells avoids listing every pair among the many points at an edge.
    cell_size = gap / _CELLS_PER_GAP
    cells, cell_of_point = np.unique(np.round(points.positions / cell_size), return_inverse=True)
    objects = []
    for object_cells in cluster(to_xy(cells), _CELLS_PER_GAP).members():
        indices = np.flatnonzero(np.isin(cell_of_point, object_cells))
        if len(indices) >= MIN_POINTS:
            stride = len(indices) // _MAX_POINTS + 1
            objects.append(points[indices[::stride]])
    return objects


def _nearest_points(points: SurfacePoints) -> SurfacePoints:
    """The nearest point to each sensor position, or all the points if those are too few."""
    by_range = np.argsort(np.abs(points.rays))
    _, first_of_each_sensor = np.unique(points.sensors[by_range], return_index=True)
    nearest = np.sort(by_range[first_of_each_sensor])
    return points[nearest] if len(nearest) >= MIN_POINTS else points


def _max_noise(points: SurfacePoints) -> Real:
    """The most noise that a fit may assume, so that a wrong shape cannot pass for noise.

    It follows from the roughness: how much each point differs from the mean of the two that were
    seen from the nearest sensor positions.
    """
    sensors = to_xy(points.sensors)
    _, neighbours = KDTree(sensors).query(sensors, k=[2, 3])
    ranges = np.abs(points.rays)
    range_differences = ranges - ranges[neighbours].mean(axis=1)
    bearing_differences = np.angle(points.rays[neighbours] / points.rays[:, None]).mean(axis=1)
    roughness = np.median(np.abs([range_differences, bearing_differences]), axis=1, keepdims=True)
    return np.clip(_NOISE_OVER_ROUGHNESS * roughness, _INITIAL_NOISE / 2, _MAX_NOISE)


def _track_sections(points: SurfacePoints) -> list[SurfacePoints]:
    """The points that were seen from around the middle of each third of the track."""
    along_track = np.argsort(points.sensors)
    sixths = np.linspace(0, len(points) - 1, 7).astype(int)
    middles = along_track[sixths[1::2]]
    count = max(len(points) // 4, MIN_POINTS)
    sections = []
    for middle in points.sensors[middles]:
        nearest = np.argsort(np.abs(points.sensors - middle))[:count]
        sections.append(points[nearest])
    return sections


def _best_fit(points: SurfacePoints, subsets: list[SurfacePoints], max_noise: Real) -> _ShapeFit:
    """Fit both shapes to ``points``, starting from guesses made on each subset, and take the best."""
    fits = [
        _fit_shape(shape, guess, points, max_noise)
        for subset in subsets
        for shape in (Plate, Arc)
        for guess in shape.initial_guesses(subset)
    ]
    return min(fits, key=lambda fit: fit.cost + _ARC_PENALTY if fit.shape is Arc else fit.cost)


def _fit_shape(
    shape: _Shape, parameters: Real, points: SurfacePoints, max_noise: Real
) -> _ShapeFit:
    """Least squares with a Cauchy loss, alternated with estimating the noise from the residuals.

    For k parameters and n points, each with the density p of `_point_densities`, the cost is:

        -sum(ln(p + outlier density)) + k ln(2 n) / 2
    """

    def whitened_residuals(trial: Real, noise: Real) -> Real:
        return (points.residuals(shape.predict(trial, points)) / noise).ravel()

    noise: Real = _INITIAL_NOISE
    for _ in range(3):
        assumed_noise = noise
        solution = least_squares(
            whitened_residuals,
            parameters,
            args=(assumed_noise,),
            loss="cauchy",
            f_scale=2.5,
            x_scale=0.01,
            ftol=1e-4,
            max_nfev=25,
        )
        parameters = solution.x
        residuals = solution.fun.reshape(2, -1) * assumed_noise
        gate = _INLIER_GATE * np.maximum(assumed_noise, _INITIAL_NOISE)
        inliers = (np.abs(residuals) < gate).all(axis=0)
        if inliers.sum() < MIN_POINTS:
            return _ShapeFit(shape, parameters, inliers)
        # Of a normal distribution, 80 % lies within 1.28 standard deviations.
        residual_std = np.quantile(np.abs(residuals[:, inliers]), 0.8, axis=1, keepdims=True) / 1.28
        noise = np.clip(residual_std, _MIN_NOISE, max_noise)
    if shape is Arc and not Arc.is_curved(parameters, points[inliers]):
        return _ShapeFit(shape, parameters, inliers)

    log_likelihood = np.log(_point_densities(points, residuals, noise) + _OUTLIER_DENSITY).sum()
    complexity = len(parameters) * np.log(2 * len(points)) / 2
    information = solution.jac.T @ solution.jac / (noise / assumed_noise).max() ** 2
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    covariance = (eigenvectors / np.maximum(eigenvalues, 1e-4)) @ eigenvectors.T
    return _ShapeFit(
        shape,
        parameters,
        inliers,
        cost=complexity - log_likelihood,
        surface=shape.to_surface(parameters, covariance, points[inliers]),
        exceeds_noise=bool((residual_std > max_noise).any()),
    )


def _point_densities(points: SurfacePoints, residuals: Real, noise: Real) -> Real:
    """Each point's density (1/m^2) under a bivariate Student's t with four degrees of freedom."""
    squared_distances = ((residuals / noise) ** 2).sum(axis=0)
    area = 2 * np.pi * noise.prod() * np.abs(points.rays)
    return np.asarray((1 + squared_distances / 4) ** -3 / area)


def _explained_share(fit: _ShapeFit, points: SurfacePoints) -> float:
    """The share of the points that are on the fitted shape or just behind it."""
    explained = fit.inliers
    if fit.surface:
        explained = explained | _is_just_behind(points, fit.surface)
    return float(explained.mean())


def _is_just_behind(points: SurfacePoints, surface: Surface) -> Mask:
    """Which points lie so close behind the surface's chord that they belong to the same object."""
    chord = surface.end - surface.start
    length = abs(chord)
    local = (points.positions - surface.start) / chord  # The chord runs from 0 to 1.
    within_ends = np.abs(local.real - 0.5) < 0.5 + _OBJECT_DEPTH / 2 / length
    within_depth = (local.imag < _FRONT_MARGIN / length) & (local.imag > -_OBJECT_DEPTH / length)
    return np.asarray(within_ends & within_depth)


def _without_far_corners(found: list[tuple[Surface, SurfacePoints]]) -> list[Surface]:
    """Drop each surface that was fitted to another object's far corners, which noise spreads out."""
    surfaces = []
    for surface, inliers in found:
        larger = (other for other, other_inliers in found if len(other_inliers) > len(inliers))
        if not any(_is_just_behind(inliers, other).mean() > _MAX_SHARE_BEHIND for other in larger):
            surfaces.append(surface)
    return surfaces


def _merge_coplanar(surfaces: list[Surface], points: SurfacePoints) -> list[Surface]:
    """Merge two pieces of one plane, if the gap between them is small or something else hid it."""
    planes = [surface for surface in surfaces if not surface.curvature]
    for first, second in combinations(planes, 2):
        second_is_ahead = ((second.start - first.start) / (first.end - first.start)).real > 0
        if not second_is_ahead:
            first, second = second, first
        if not _are_coplanar(first, second):
            continue
        others = [surface for surface in surfaces if surface not in (first, second)]
        gap = abs(second.start - first.end)
        if gap < _MAX_OPEN_GAP or _is_gap_occluded(first, second, others, points.sensors):
            covariance = np.zeros((4, 4))
            covariance[:2, :2] = first.covariance[:2, :2]
            covariance[2:, 2:] = second.covariance[2:, 2:]
            merged = replace(first, end=second.end, covariance=covariance)
            return _merge_coplanar([merged, *others], points)
    return surfaces


def _are_coplanar(first: Surface, second: Surface) -> bool:
    """Whether both inner ends lie on the line between the outer ends, and both face the same way."""
    chord = second.end - first.start
    inner_ends = (np.array([first.end, second.start]) - first.start) * abs(chord) / chord
    same_direction = ((second.end - second.start) / chord).real > 0
    return bool(np.abs(inner_ends.imag).max() < _COPLANAR_TOLERANCE and same_direction)


def _is_gap_occluded(
    first: Surface, second: Surface, others: list[Surface], sensors: Complex
) -> bool:
    """Whether another surface stands between the gap and the sensor position that faces it."""
    chord = second.end - first.start
    middle = (first.end + second.start) / 2
    sensor = sensors[np.abs(((sensors - middle) / chord).real).argmin()]
    for other in others:
        along_ray, along_other = line_intersection(sensor, middle, other.start, other.end)
        # An object may be wider than the part of it that was seen.
        if 0 < along_ray < 1 and -0.5 < along_other < 1.5:
            return True
    return False
