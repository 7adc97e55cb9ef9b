"""The shapes that a smooth object may have, and the point that a radar sees of each.

A smooth surface echoes only from where it faces the radar, or else from its nearer edge.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, wrap
from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.core.surfaces import Surface, line_covariance

_LEAST_SWEEP = np.radians(6)
_PILE = 3  # points, from which an edge is taken to have been seen


@dataclass(frozen=True, eq=False)
class Glints:
    """Points, each with the place from which it was seen."""

    sensors: Complex
    points: Complex

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, kept: Mask | Integer | slice) -> "Glints":
        return Glints(self.sensors[kept], self.points[kept])

    @property
    def rays(self) -> Complex:
        return np.asarray(self.points - self.sensors)

    @property
    def step(self) -> float:
        """m between neighbouring places of the sensor, usually."""
        places = to_xy(np.unique(self.sensors))
        return float(np.median(KDTree(places).query(places, [2])[0])) if len(places) > 1 else 0.0

    def misses(self, expected: Complex) -> Real:
        """Errors (2, point) in range and in bearing."""
        rays = expected - self.sensors
        return np.array([np.abs(self.rays) - np.abs(rays), np.angle(self.rays * np.conj(rays))])


class Plate:
    """Its values are x and y of one end, then of the other."""

    @staticmethod
    def guesses(glints: Glints) -> list[Real]:
        """Rays to a plane are parallel, so the commonest direction is its normal. But from a long
        track most rays go to its ends, so the points' own long axis is tried too."""
        bearings, points = np.angle(glints.rays), glints.points
        turns = wrap(bearings[:, None] - bearings[:: len(glints) // 100 + 1])
        alike = np.abs(turns) < np.radians(2)
        facing = alike[:, alike.sum(axis=0).argmax()]
        normal = np.exp(1j * np.angle(glints.rays[facing].sum()))
        local = points / normal
        depth = np.quantile(local.real[facing], 0.5, method="lower")
        along = local.imag[np.abs(local.real - depth) < 0.05]
        tips = [
            normal * (depth + 1j * (np.quantile(along, [trim, 1 - trim]) + [-1e-3, 1e-3]))
            for trim in (0.0, 0.15)
        ]
        offsets = points - points.mean()
        axis = np.exp(0.5j * np.angle((offsets**2).sum()))
        reach = np.quantile((offsets / axis).real, [0.05, 0.95]) + [-1e-3, 1e-3]
        return [to_xy(each).ravel() for each in (*tips, points.mean() + axis * reach)]

    @staticmethod
    def expect(values: Real, glints: Glints) -> Complex:
        start, end = complex(*values[:2]), complex(*values[2:])
        # The farther edge echoes too, though less.
        places = np.stack(
            np.broadcast_arrays(closest_on_segment(glints.sensors, start, end), start, end)
        )
        handicap = np.array([[0], [0.08], [0.08]])
        return np.asarray(
            np.choose((np.abs(places - glints.points) + handicap).argmin(axis=0), places)
        )

    @staticmethod
    def surface(values: Real, covariance: Real, glints: Glints) -> Surface | None:
        start, end = complex(*values[:2]), complex(*values[2:])
        local = (glints.sensors - start) / (end - start)
        feet = np.unique(local.real)
        if ((feet > 0) & (feet < 1)).sum() < 3:
            return None
        # Where nothing piles up, the surface is known only as far as it was lit.
        lit = ((local.real < 0).sum() < _PILE, (local.real > 1).sum() < _PILE)
        shares = np.array([max(feet[0], 0) if lit[0] else 0, min(feet[-1], 1) if lit[1] else 1])
        mixing = np.kron(np.column_stack([1 - shares, shares]), np.eye(2))
        step = np.median(np.diff(feet)) * abs(end - start)
        start, end = start + shares * (end - start)
        covariance = mixing @ covariance @ mixing.T
        normals = np.kron(np.eye(2), to_xy(1j * (end - start) / abs(end - start)))
        tangents = np.kron(np.eye(2), to_xy((end - start) / abs(end - start)))
        first, last = np.where(lit, step**2, (tangents @ covariance @ tangents.T).diagonal())
        across = normals @ covariance @ normals.T
        if np.median(local.imag) < 0:
            start, end, first, last, across = end, start, last, first, across[::-1, ::-1]
        return Surface(start, end, line_covariance(start, end, across, (first, last)))


class Arc:
    """Its values are the centre's x and y and the radius; then, if it has edges, their bearings."""

    @staticmethod
    def guesses(glints: Glints) -> list[Real]:
        """Rays to a circle meet at its centre. The middle ones are clear of any edges."""
        bearings = np.angle(glints.rays / glints.rays.sum())
        guesses = []
        for trim in (0.0, 0.3):
            low, high = np.quantile(bearings, [trim, 1 - trim])
            middle = glints[(low <= bearings) & (bearings <= high)]
            across = to_xy(1j * middle.rays / np.abs(middle.rays))
            centre = complex(
                *np.linalg.lstsq(across, (across * to_xy(middle.points)).sum(axis=1), rcond=1e-6)[0]
            )
            spokes = glints.points - centre
            guess = [centre.real, centre.imag, np.median(np.abs(spokes)) + 1e-3]
            edges = np.angle(spokes.sum()) + np.quantile(
                np.angle(spokes * np.conj(spokes.sum())), [0.1, 0.9]
            )
            guesses.append(np.r_[guess, edges if trim else []])
        return guesses

    @staticmethod
    def spokes(values: Real, glints: Glints) -> Complex:
        """Unit vectors from the centre to where each point should be."""
        centre = complex(*values[:2])
        spokes = np.exp(1j * np.angle(glints.sensors - centre))
        # From beyond its centre, a hollow surface echoes from the far side.
        spokes *= np.where(
            np.median(((glints.points - centre) / spokes).real) < -abs(values[2]) / 2, -1, 1
        )
        if len(values) == 3:
            return spokes
        middle, half = values[3:].mean(), abs(values[4] - values[3]) / 2
        return np.asarray(np.exp(1j * (middle + wrap(np.angle(spokes) - middle).clip(-half, half))))

    @classmethod
    def expect(cls, values: Real, glints: Glints) -> Complex:
        return np.asarray(complex(*values[:2]) + values[2] * cls.spokes(values, glints))

    @classmethod
    def bends(cls, values: Real, glints: Glints) -> bool:
        """An arc that barely turns is a plate."""
        spokes = cls.spokes(values, glints)
        return bool(np.ptp(np.angle(spokes / spokes[0])) > _LEAST_SWEEP)

    @classmethod
    def surface(cls, values: Real, covariance: Real, glints: Glints) -> Surface | None:
        """None for what may as well be a point, such as a lone corner."""
        radius, spokes = values[2], cls.spokes(values, glints)
        if radius < max(3 * np.sqrt(covariance[2, 2]), 0.02):
            return None
        bearings = np.sort(np.angle(spokes))
        gaps = np.diff(bearings, append=bearings[0] + 2 * np.pi)
        tips = np.exp(1j * bearings[[gaps.argmax(), (gaps.argmax() + 1) % len(gaps)]])
        convex = np.median((glints.rays / spokes).real) < 0
        tips = tips if convex else tips[::-1]
        slopes = np.column_stack([np.tile(np.eye(2), (2, 1)), to_xy(tips).ravel()])
        start, end = complex(*values[:2]) + radius * tips
        return Surface(
            start,
            end,
            slopes @ covariance[:3, :3] @ slopes.T + (radius * np.median(gaps)) ** 2 * np.eye(4),
            curvature=(1 if convex else -1) / radius,
            curvature_variance=covariance[2, 2] / radius**4,
            sweep=2 * np.pi - gaps.max(),
        )
