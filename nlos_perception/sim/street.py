"""Every way in which a street returns a radar's wave: straight, by a wall, or one way each.

Materials and cross-sections are assumed. Points of the plane are complex numbers.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.plane import closest_on_segment, line_intersection, reflect, to_complex
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor
from nlos_perception.sim.scenario import Scenario

_SPACING, _ROUGHNESS = 0.6, 0.04  # m between a face's scatterers, and RMS out of its plane
_WALL_DBSM, _PARKED_DBSM, _POST_DBSM, _SPREAD_DB = -15.0, -8.0, 2.0, 4.0
_PERMITTIVITY = 5.0  # Concrete.
_BODYWORK = 0.5  # The share of the power that a car's curved side reflects like a mirror.
_MAIN_ECHO = 0.6  # The share of a body's cross-section that its trunk or nearest corner has.
_REACH = 150.0  # m
_REFERENCE = 30.0  # m
_FAINTEST = 1e-3  # No radar here detects less.
_MAX_SCATTERERS = 5000  # on one face


@dataclass(frozen=True, eq=False)
class Returns:
    """On the radar's axes, where each seems to come from."""

    points: Complex  # m
    others: (
        Real  # rad: the azimuth of the way that the point does not show; its own if both are one
    )
    doppler: Real  # m/s, positive when receding
    powers: Real  # The mean, over that from 1 m^2 at 30 m.
    owners: Integer  # The index of a road user, or -1.
    bounces: Integer  # Off a wall: 0, 1 or 2.

    def __getitem__(self, kept: Mask | Integer) -> "Returns":
        return Returns(*(column[kept] for column in vars(self).values()))

    def within(self, edge: float, reach: float) -> "Returns":
        """Those whose both ways lie within ``edge`` (rad) of the axis."""
        widest = np.maximum(np.abs(np.angle(self.points)), np.abs(self.others))
        return self[(widest < edge) & (np.abs(self.points) < reach)]


class Street:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._rng = scenario, rng
        self._starts, self._ends = to_complex(scenario.faces[0]).T
        self._metal = np.arange(len(self._starts)) >= len(scenario.walls)
        places = [to_complex(np.reshape(scenario.posts, (-1, 2)))]
        sizes = [np.full(len(scenario.posts), _POST_DBSM)]
        for start, end, metal in zip(self._starts, self._ends, self._metal, strict=True):
            count = min(int(abs(end - start) / _SPACING) + 1, _MAX_SCATTERERS)
            shares = (np.arange(count) + rng.random(count)) / count
            places.append(start + (end - start) * shares)
            sizes.append(np.full(count, _PARKED_DBSM if metal else _WALL_DBSM))
        self._fixed = np.concatenate(places)
        self._relief = _ROUGHNESS * to_complex(rng.standard_normal((len(self._fixed), 2)))
        self._fixed_rcs = 10 ** (rng.normal(np.concatenate(sizes), _SPREAD_DB) / 10)

    def returns(self, frame: str, time: float) -> Returns:
        """What the sensor of that frame receives. A return that is too faint is left out."""
        scenario = self._scenario
        pose, later = (scenario.sensor_pose(frame, moment) for moment in (time, time + 1e-4))
        eye = complex(to_complex(pose.translation))
        own = to_complex(later.translation - pose.translation) / 1e-4
        near = np.flatnonzero(np.abs(self._fixed - eye) < _REACH)
        still = (
            self._fixed[near],
            np.zeros(len(near), complex),
            self._fixed_rcs[near],
            np.full(len(near), -1),
        )
        bodies = [
            self._scatter(index, actor, time) for index, actor in enumerate(scenario.road_users)
        ]
        places, velocities, rcs, owners = map(np.concatenate, zip(still, *bodies, strict=True))
        obstacles = to_complex(scenario.obstacles(time)).T

        seen = _clear(eye, places, obstacles)
        rays = places + np.pad(self._relief[near], (0, len(places) - len(near))) - eye
        doppler = _along(velocities - own, rays)
        source, images, turned, loss = self._images(eye, places, velocities, rcs, obstacles)
        relayed, relayed_doppler = images - eye, _along(turned - own, images - eye)
        both = seen[source]
        straight = source[both]
        # Out one way and back the other: half the detour, from either direction.
        mixed_range = (np.abs(rays[straight]) + np.abs(relayed[both])) / 2
        mixed = (
            (doppler[straight] + relayed_doppler[both]) / 2,
            rcs[straight] * loss[both],
            owners[straight],
        )
        groups = [
            (rays[seen], doppler[seen], rcs[seen], owners[seen]),
            *(
                (mixed_range * np.exp(1j * np.angle(way)), *mixed)
                for way in (rays[straight], relayed[both])
            ),
            (relayed, relayed_doppler, rcs[source] * loss**2, owners[source]),
        ]
        points, speeds, sizes, of = map(np.concatenate, zip(*groups, strict=True))
        bounces = np.repeat([0, 1, 1, 2], [len(group[0]) for group in groups])
        others = np.angle(
            np.r_[rays[seen], relayed[both], rays[straight], relayed] * np.exp(-1j * pose.yaw)
        )
        powers = sizes * (_REFERENCE / np.maximum(np.abs(points), 0.5)) ** 4
        return Returns(points * np.exp(-1j * pose.yaw), others, speeds, powers, of, bounces)[
            powers > _FAINTEST
        ]

    def _scatter(
        self, index: int, actor: Actor, time: float
    ) -> tuple[Complex, Complex, Real, Integer]:
        """A few places on a body, new in every frame; a vehicle's are on its skin."""
        (pose, velocity), body, rng = actor.state(time), BODIES[actor.kind], self._rng
        count = 2 + round(2 * body.length)
        local = rng.uniform(-0.5, 0.5, (count, 2))
        if body.width > 1:
            local *= 0.5 / np.abs(local).max(axis=1, keepdims=True)
        places = to_complex(pose.translation) + np.exp(1j * pose.yaw) * to_complex(
            local * [body.length, body.width]
        )
        limbs = 1 + body.swing * rng.uniform(-1, 1, count) * np.where(np.arange(count), 1, 0.1)
        shares = np.where(np.arange(count), (1 - _MAIN_ECHO) / (count - 1), _MAIN_ECHO)
        return (
            places,
            to_complex(velocity) * limbs,
            10 ** (body.rcs_dbsm / 10) * shares,
            np.full(count, index),
        )

    def _images(
        self, eye: complex, places: Complex, velocities: Complex, rcs: Real, obstacles: Complex
    ) -> tuple[Integer, Complex, Complex, Real]:
        """For each open path by one face: its scatterer, the image, its velocity, one bounce's loss."""
        faces = np.flatnonzero(
            np.abs(closest_on_segment(eye, self._starts, self._ends) - eye) < _REACH / 2
        )
        starts, ends = self._starts[faces], self._ends[faces]
        images = reflect(places[:, None], starts, ends)
        ray, side = line_intersection(eye, images, starts, ends)
        strong = rcs[:, None] * _REFERENCE**4 > _FAINTEST * np.abs(images - eye) ** 4
        source, face = np.nonzero((ray > 0) & (ray < 0.999) & (side > 0) & (side < 1) & strong)
        images, bounces = images[source, face], eye + (ray * (images - eye))[source, face]
        open_ = _clear(eye, bounces, obstacles) & _clear(bounces, places[source], obstacles)
        source, face, images = source[open_], face[open_], images[open_]

        along = (ends - starts)[face]
        cosine = np.abs(np.sin(np.angle((images - eye) / along)))
        root = np.sqrt(_PERMITTIVITY - 1 + cosine**2)
        fresnel = ((root - cosine) / (root + cosine)) ** 2  # For a field along the wall.
        turned = along * np.conj(velocities[source] / along)
        return source, images, turned, np.where(self._metal[faces][face], _BODYWORK, fresnel)


def _clear(sources: Complex | complex, targets: Complex, obstacles: Complex) -> Mask:
    """Whether nothing stands between them. A face does not shade what lies on it."""
    ray, side = line_intersection(np.asarray(sources)[..., None], targets[:, None], *obstacles)
    return np.asarray(~((ray > 1e-6) & (ray < 1 - 1e-6) & (side >= 0) & (side <= 1)).any(axis=1))


def _along(velocities: Complex, rays: Complex) -> Real:
    return np.asarray((velocities * np.exp(-1j * np.angle(rays))).real)
