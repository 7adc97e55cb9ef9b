"""The shapes that a smooth object may have, and the point of each that a radar sees.

A smooth surface echoes only from its specular point, where it faces the radar. If it has none, it
echoes from its nearer edge. Points of the plane are complex numbers, in metres, in a fixed frame.
"""

import statistics
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, wrap
from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.core.surfaces import Surface, line_covariance

_SAME_BEARING = np.radians(2)
_SAME_DEPTH = 0.05  # m
_END_PADDING = (-1e-3, 1e-3)  # m, which keeps the two ends of a guessed plate apart
_EDGE_PENALTY = 0.08  # m by which an edge must be nearer to a point, to be taken for its source
_MIN_FACING_POSITIONS = 3  # of the sensor, in front of a plate
_MIN_EDGE_POINTS = 3  # With this many points seen from beyond an end, that end is a real edge.
_MIN_ARC_ANGLE = np.radians(6)
_MIN_RADIUS = 0.02  # m


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """Radar points, each with the position of the sensor that saw it."""

    sensors: Complex  # (point,)
    positions: Complex  # (point,)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, kept: Mask | Integer | slice) -> "SurfacePoints":
        return SurfacePoints(self.sensors[kept], self.positions[kept])

    @property
    def rays(self) -> Complex:
        """The vector from the sensor to each point."""
        return np.asarray(self.positions - self.sensors)

    @property
    def sensor_step(self) -> float:
        """The median distance between neighbouring positions of the sensor, in m."""
        sensors = to_xy(np.unique(self.sensors))
        if len(sensors) < 2:
            return 0.0
        distances, _ = KDTree(sensors).query(sensors, k=[2])
        return float(np.median(distances))

    def residuals(self, predicted: Complex) -> Real:
        """(2, point): the measured minus the predicted range (m), and bearing (rad)."""
        predicted_rays = predicted - self.sensors
        range_residuals = np.abs(self.rays) - np.abs(predicted_rays)
        bearing_residuals = np.angle(self.rays * np.conj(predicted_rays))
        return np.array([range_residuals, bearing_residuals])


def principal_axis(positions: Complex) -> complex:
    """A unit vector along the direction in which the positions spread most."""
    offsets = positions - positions.mean()
    axis: complex = np.exp(0.5j * np.angle((offsets**2).sum()))
    return axis


class Plate:
    """A line segment. Its parameters are the x and y of its start, and then of its end."""

    @staticmethod
    def initial_guesses(points: SurfacePoints) -> list[Real]:
        """Rays to a plane are parallel, so the commonest bearing gives its normal.

        From a long track most rays go to the edges instead, so the points' principal axis is
        tried as well.
        """
        bearings = np.angle(points.rays)
        trial_bearings = bearings[:: len(points) // 100 + 1]
        same_bearing = np.abs(wrap(bearings[:, None] - trial_bearings)) < _SAME_BEARING
        facing = same_bearing[:, same_bearing.sum(axis=0).argmax()]
        normal = np.exp(1j * np.angle(points.rays[facing].sum()))
        local = points.positions / normal
        depth = statistics.median_low(local.real[facing])
        along = local.imag[np.abs(local.real - depth) < _SAME_DEPTH]

        guesses = []
        for trim in (0.0, 0.15):
            extent = np.quantile(along, [trim, 1 - trim]) + _END_PADDING
            guesses.append(normal * (depth + 1j * extent))

        centroid = points.positions.mean()
        axis = principal_axis(points.positions)
        along_axis = ((points.positions - centroid) / axis).real
        extent = np.quantile(along_axis, [0.05, 0.95]) + _END_PADDING
        guesses.append(centroid + axis * extent)
        return [to_xy(ends).ravel() for ends in guesses]

    @staticmethod
    def ends(parameters: Real) -> tuple[complex, complex]:
        start_x, start_y, end_x, end_y = parameters
        return complex(start_x, start_y), complex(end_x, end_y)

    @classmethod
    def predict(cls, parameters: Real, points: SurfacePoints) -> Complex:
        """Where each point should be: the nearest point to its sensor, or else an edge."""
        start, end = cls.ends(parameters)
        nearest = closest_on_segment(points.sensors, start, end)
        # The farther edge echoes too, though more weakly.
        sources = np.stack(np.broadcast_arrays(nearest, start, end))
        penalties = np.array([[0], [_EDGE_PENALTY], [_EDGE_PENALTY]])
        choices = (np.abs(sources - points.positions) + penalties).argmin(axis=0)
        return np.asarray(np.choose(choices, sources))

    @classmethod
    def to_surface(
        cls, parameters: Real, covariance: Real, points: SurfacePoints
    ) -> Surface | None:
        """The part of the plate that was seen, or None if the sensor hardly faced it."""
        start, end = cls.ends(parameters)
        # In these coordinates the plate runs from 0 to 1 along the real axis.
        sensors = (points.sensors - start) / (end - start)
        projections = np.unique(sensors.real)
        if ((projections > 0) & (projections < 1)).sum() < _MIN_FACING_POSITIONS:
            return None
        sensor_step = np.median(np.diff(projections)) * abs(end - start)

        # Where no edge was seen, the surface is known only as far as the sensor went.
        start_is_edge = (sensors.real < 0).sum() >= _MIN_EDGE_POINTS
        end_is_edge = (sensors.real > 1).sum() >= _MIN_EDGE_POINTS
        start_fraction = 0 if start_is_edge else max(projections[0], 0)
        end_fraction = 1 if end_is_edge else min(projections[-1], 1)
        fractions = np.array([start_fraction, end_fraction])
        start, end = start + fractions * (end - start)
        jacobian = np.kron(np.column_stack([1 - fractions, fractions]), np.eye(2))
        covariance = jacobian @ covariance @ jacobian.T

        normals = np.kron(np.eye(2), to_xy(1j * (end - start) / abs(end - start)))
        tangents = np.kron(np.eye(2), to_xy((end - start) / abs(end - start)))
        across = normals @ covariance @ normals.T
        edge_variances = (tangents @ covariance @ tangents.T).diagonal()
        along = np.where([start_is_edge, end_is_edge], edge_variances, sensor_step**2)

        if np.median(sensors.imag) < 0:  # The side that was seen must be on the left.
            start, end = end, start
            along = along[::-1]
            across = across[::-1, ::-1]
        return Surface(start, end, line_covariance(start, end, across, tuple(along)))


class Arc:
    """A circle or a part of one.

    Its parameters are the centre's x and y and the radius. If it has edges, their two bearings
    from the centre follow.
    """

    @staticmethod
    def initial_guesses(points: SurfacePoints) -> list[Real]:
        """Rays to a circle meet at its centre.

        A whole circle is guessed from all the rays, and an arc with edges from the middle rays,
        which are clear of those edges.
        """
        bearings = np.angle(points.rays / points.rays.sum())
        guesses = []
        for trim, has_edges in ((0.0, False), (0.3, True)):
            low, high = np.quantile(bearings, [trim, 1 - trim])
            centre = _ray_intersection(points[(low <= bearings) & (bearings <= high)])
            radials = points.positions - centre
            guess = np.array([centre.real, centre.imag, np.median(np.abs(radials)) + 1e-3])
            if has_edges:
                middle = radials.sum()
                edge_offsets = np.quantile(np.angle(radials * np.conj(middle)), [0.1, 0.9])
                guess = np.append(guess, np.angle(middle) + edge_offsets)
            guesses.append(guess)
        return guesses

    @staticmethod
    def circle(parameters: Real) -> tuple[complex, float]:
        """The centre and the radius."""
        x, y, radius = parameters[:3]
        return complex(x, y), radius

    @classmethod
    def radial_directions(cls, parameters: Real, points: SurfacePoints) -> Complex:
        """Unit vectors from the centre to where each point should be."""
        centre, radius = cls.circle(parameters)
        directions = np.exp(1j * np.angle(points.sensors - centre))
        # Seen from beyond its centre, a concave surface echoes from the far side.
        towards_sensor = ((points.positions - centre) / directions).real
        if np.median(towards_sensor) < -abs(radius) / 2:
            directions = -directions

        edges = parameters[3:]
        if not len(edges):
            return np.asarray(directions)
        middle = edges.mean()
        half_angle = abs(edges[1] - edges[0]) / 2
        offsets = wrap(np.angle(directions) - middle).clip(-half_angle, half_angle)
        return np.asarray(np.exp(1j * (middle + offsets)))

    @classmethod
    def predict(cls, parameters: Real, points: SurfacePoints) -> Complex:
        """Where each point should be: the specular point, or else the nearer edge."""
        centre, radius = cls.circle(parameters)
        return np.asarray(centre + radius * cls.radial_directions(parameters, points))

    @classmethod
    def is_curved(cls, parameters: Real, points: SurfacePoints) -> bool:
        """Whether the part that was seen turns enough to be told from a plate."""
        directions = cls.radial_directions(parameters, points)
        return bool(np.ptp(np.angle(directions / directions[0])) > _MIN_ARC_ANGLE)

    @classmethod
    def to_surface(
        cls, parameters: Real, covariance: Real, points: SurfacePoints
    ) -> Surface | None:
        """The part of the arc that was seen, or None if it may be a point, such as a lone corner."""
        centre, radius = cls.circle(parameters)
        radius_variance = covariance[2, 2]
        if radius < max(3 * np.sqrt(radius_variance), _MIN_RADIUS):
            return None

        # The arc's ends lie on either side of the widest gap between the points' bearings.
        directions = cls.radial_directions(parameters, points)
        bearings = np.sort(np.angle(directions))
        gaps = np.diff(bearings, append=bearings[0] + 2 * np.pi)
        before_gap = gaps.argmax()
        after_gap = (before_gap + 1) % len(gaps)
        convex = np.median((points.rays / directions).real) < 0
        end_indices = [before_gap, after_gap] if convex else [after_gap, before_gap]
        end_directions = np.exp(1j * bearings[end_indices])
        start, end = centre + radius * end_directions

        ends_by_centre = np.tile(np.eye(2), (2, 1))
        jacobian = np.column_stack([ends_by_centre, to_xy(end_directions).ravel()])
        point_spacing = radius * np.median(gaps)
        return Surface(
            start,
            end,
            covariance=jacobian @ covariance[:3, :3] @ jacobian.T + point_spacing**2 * np.eye(4),
            curvature=1 / radius if convex else -1 / radius,
            curvature_variance=radius_variance / radius**4,
            sweep=2 * np.pi - gaps.max(),
        )


def _ray_intersection(points: SurfacePoints) -> complex:
    """The point that is nearest to the lines of all the rays, by least squares."""
    normals = to_xy(1j * points.rays / np.abs(points.rays))
    offsets = (normals * to_xy(points.positions)).sum(axis=1)
    x, y = np.linalg.lstsq(normals, offsets, rcond=1e-6)[0]
    return complex(x, y)
