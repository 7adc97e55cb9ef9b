"""Smooth objects at close range, from the one point of each that every position sees (Lou, 2018).

Shapes are fitted to ranges and bearings, not to x and y. Ranges are far sharper, and along a
trajectory they alone fix a plane's tilt, a cylinder's radius and the place of an edge.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.clusters import cluster
from nlos_perception.core.plane import line_intersection, to_xy
from nlos_perception.core.surfaces import Surface
from nlos_perception.surfaces.shapes import Arc, Glints, Plate

MIN_POINTS = 6
_MAX_POINTS = 600  # of one object
_FIRST_NOISE = np.array([[0.01], [0.025]])  # m and rad
_LEAST_NOISE, _MOST_NOISE = np.array([[5e-4], [1e-3]]), np.array([[0.04], [0.07]])
_ROUGHER = 2.5  # The most noise, over the median kink between neighbouring points.
_WHOLE = 0.8  # The share of an object's nearest points that its own shape explains.
_APART, _CLOSE = 0.2, 0.09  # m between two objects; and where one shape fits neither
_SHORTEST = 0.03  # m. Anything shorter is a point.
_DEPTH = 0.4  # m behind a surface, within which a point belongs to the same object
_INSIDE = 0.5  # The share of a shape's points that must lie there for it to be dropped.
_FLAT_ODDS = 5.0  # The log-likelihood by which an arc must win, since a gentle one fits any plate.
_STRAY_AREA = 0.25  # m^2 over which a point that fits nothing is taken to fall


@dataclass(frozen=True, eq=False)
class _Fit:
    cost: float  # The negative log-likelihood, and Schwarz's price for each value.
    values: Real
    inliers: Mask
    surface: Surface | None
    loose: bool = False  # It misses by more than the points' own noise.


def fit_specular(glints: Glints) -> list[Surface]:
    """Separate the objects; explain each by its likeliest shape; and again for what that leaves."""
    found, pending = [], separate(glints)
    while pending:
        group = pending.pop()
        # The far corners of an object echo too, so its shape is chosen by its nearest points.
        front = _nearest(group)
        most_noise = _most_noise(front)
        shape, best = _likeliest(front, [front], most_noise)
        if best.loose or _share(best, front) < _WHOLE:  # Several things may stand close together.
            if len(parts := separate(group, _CLOSE)) > 1:
                pending += parts
                continue
            shape, best = _likeliest(front, [front, *_stretches(front)], most_noise)
        if (
            np.isfinite(best.cost)
            and (best := _fit(shape, best.values, group, most_noise)).inliers.sum() >= MIN_POINTS
        ):
            if best.surface and np.abs(np.diff(best.surface.outline())).sum() > _SHORTEST:
                found.append((best.surface, group[best.inliers]))
            rest = group[~best.inliers]
            if best.surface:
                rest = rest[np.isin(rest.points, front.points) | ~_just_behind(rest, best.surface)]
            pending += separate(rest)
    return _join_shadowed(_fronts(found), glints)


def separate(glints: Glints, least_gap: float = _APART) -> list[Glints]:
    """Points on a plane lie as far apart as the sensor's steps, and no farther."""
    if len(glints) < MIN_POINTS:
        return []
    gap = np.clip(2.5 * glints.step / _APART, 1, 30) * least_gap
    # One point stands for each small cell, so that a pile does not pair with itself.
    cells, members = np.unique(np.round(glints.points / (gap / 8)), return_inverse=True)
    groups = (
        np.flatnonzero(np.isin(members, group)) for group in cluster(to_xy(cells), 8).members()
    )
    return [
        glints[group[:: len(group) // _MAX_POINTS + 1]]
        for group in groups
        if len(group) >= MIN_POINTS
    ]


def _nearest(glints: Glints) -> Glints:
    """The nearest point from each of the sensor's places."""
    order = np.argsort(np.abs(glints.rays))
    kept = np.sort(order[np.unique(glints.sensors[order], return_index=True)[1]])
    return glints[kept] if len(kept) >= MIN_POINTS else glints


def _likeliest(
    front: Glints, parts: list[Glints], most_noise: Real
) -> tuple[type[Plate] | type[Arc], _Fit]:
    """Of the shapes that are guessed from each part, the one that best explains the whole."""
    tried = [
        (shape, _fit(shape, guess, front, most_noise))
        for part in parts
        for shape in (Plate, Arc)
        for guess in shape.guesses(part)
    ]
    return min(tried, key=lambda each: each[1].cost + _FLAT_ODDS * (each[0] is Arc))


def _share(fit: _Fit, glints: Glints) -> float:
    """Of the points, those that are on the shape or on the object whose front it is."""
    behind = _just_behind(glints, fit.surface) if fit.surface else False
    return float((fit.inliers | behind).mean())


def _fronts(found: list[tuple[Surface, Glints]]) -> list[Surface]:
    """Leave out what was fitted to another object's far corners, which noise strings into lines."""
    return [
        surface
        for surface, own in found
        if not any(
            len(theirs) > len(own) and _just_behind(own, other).mean() > _INSIDE
            for other, theirs in found
        )
    ]


def _stretches(front: Glints) -> list[Glints]:
    """What was seen from around each of a few places."""
    centres = front.sensors[
        np.argsort(front.sensors)[np.linspace(0, len(front) - 1, 7)[1::2].astype(int)]
    ]
    count = max(len(front) // 4, MIN_POINTS)
    return [front[np.argsort(np.abs(front.sensors - centre))[:count]] for centre in centres]


def _most_noise(front: Glints) -> Real:
    """A shape may not miss by much more than each point differs from those seen just beside it."""
    beside = KDTree(to_xy(front.sensors)).query(to_xy(front.sensors), [2, 3])[1]
    ranges, turns = np.abs(front.rays), np.angle(front.rays[beside] / front.rays[:, None])
    kinks = np.abs([ranges - ranges[beside].mean(axis=1), turns.mean(axis=1)])
    return np.clip(
        _ROUGHER * np.median(kinks, axis=1, keepdims=True), _FIRST_NOISE / 2, _MOST_NOISE
    )


def _just_behind(glints: Glints, surface: Surface) -> Mask:
    local = (glints.points - surface.start) / (surface.end - surface.start)
    span = abs(surface.end - surface.start)
    return np.asarray(
        (np.abs(local.real - 0.5) < 0.5 + _DEPTH / 2 / span)
        & (local.imag < 0.02 / span)
        & (local.imag > -_DEPTH / span)
    )


def _fit(shape: type[Plate] | type[Arc], values: Real, glints: Glints, most_noise: Real) -> _Fit:
    """Robust least squares, with the noise in range and in bearing learnt from the residuals."""
    noise: Real = _FIRST_NOISE
    for _ in range(3):
        solution = least_squares(
            lambda tried, noise=noise: (glints.misses(shape.expect(tried, glints)) / noise).ravel(),
            values,
            loss="cauchy",
            f_scale=2.5,
            x_scale=0.01,
            ftol=1e-4,
            max_nfev=25,
        )
        values, misses, used = solution.x, solution.fun.reshape(2, -1) * noise, noise
        near = (np.abs(misses) < 4 * np.maximum(noise, _FIRST_NOISE)).all(axis=0)
        if near.sum() < MIN_POINTS:
            return _Fit(np.inf, values, near, None)
        spread = np.quantile(np.abs(misses[:, near]), 0.8, axis=1, keepdims=True) / 1.28
        noise = np.clip(spread, _LEAST_NOISE, most_noise)
    # Student's t with four degrees of freedom, against a uniform background.
    density = (1 + ((misses / noise) ** 2).sum(axis=0) / 4) ** -3 / (
        2 * np.pi * noise.prod() * np.abs(glints.rays)
    )
    cost = -np.log(density + 0.1 / _STRAY_AREA).sum() + len(values) * np.log(2 * len(glints)) / 2
    information = solution.jac.T @ solution.jac / (noise / used).max() ** 2
    strengths, axes = np.linalg.eigh(information)
    covariance = (axes / np.maximum(strengths, 1e-4)) @ axes.T
    if shape is Arc and not Arc.bends(values, glints[near]):
        return _Fit(np.inf, values, near, None)
    return _Fit(
        cost,
        values,
        near,
        shape.surface(values, covariance, glints[near]),
        bool((spread > most_noise).any()),
    )


def _join_shadowed(surfaces: list[Surface], glints: Glints) -> list[Surface]:
    """Two pieces of one plane are one surface, if something else hid what lies between them."""
    for one, other in combinations([each for each in surfaces if not each.curvature], 2):
        first, second = (
            (one, other)
            if ((other.start - one.start) / (one.end - one.start)).real > 0
            else (other, one)
        )
        chord = second.end - first.start
        inner = (np.array([first.end, second.start]) - first.start) * abs(chord) / chord
        aligned = np.abs(inner.imag).max() < 0.03 and ((second.end - second.start) / chord).real > 0
        middle = (first.end + second.start) / 2
        eye = glints.sensors[np.abs(((glints.sensors - middle) / chord).real).argmin()]
        shares = [
            line_intersection(eye, middle, each.start, each.end)
            for each in surfaces
            if each not in (one, other)
        ]
        hidden = any(0 < ray < 1 and -0.5 < side < 1.5 for ray, side in shares)
        if aligned and (hidden or abs(second.start - first.end) < 0.2):
            covariance = np.zeros((4, 4))
            covariance[:2, :2] = first.covariance[:2, :2]
            covariance[2:, 2:] = second.covariance[2:, 2:]
            rest = [each for each in surfaces if each not in (one, other)]
            return _join_shadowed(
                [replace(first, end=second.end, covariance=covariance), *rest], glints
            )
    return surfaces
