"""Radar multipath in a street, by the image method with at most one wall on a path.

An echo travels directly, by way of a wall on one leg, or by way of that wall on both legs. A face is
a wall or one side of a parked car. Materials and radar cross-sections (RCS) are assumed values.
Points and vectors of the plane are complex numbers.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real
from nlos_perception.core.memory import check_memory
from nlos_perception.core.plane import closest_on_segment, line_intersection, reflect, to_complex
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor
from nlos_perception.sim.scenario import Scenario

_SCATTERER_SPACING = 0.6  # m along a face
_MAX_SCATTERERS = 5000  # on one face
_ROUGHNESS = 0.04  # m RMS by which a static scatterer is displaced along each axis
_WALL_DBSM = -15.0  # The median RCS of one scatterer on a wall.
_PARKED_DBSM = -8.0  # The same on a parked car.
_POST_DBSM = 2.0
_RCS_STD_DB = 4.0  # The RCS of static scatterers is log-normal.
_PERMITTIVITY = 5.0  # The relative permittivity of concrete.
_CAR_REFLECTANCE = 0.5  # The fraction of the power that a car's curved side reflects specularly.
_MAIN_RCS_FRACTION = 0.6  # The fraction of a road user's RCS that is in its main scatterer.
_MAX_RANGE = 150.0  # m
_REFERENCE_RANGE = 30.0  # m
_MIN_POWER = 1e-3  # No simulated radar detects a weaker return.
_IMAGE_BYTES = 200  # for each scatterer and face: its image, its ray and its returns
_CROSSINGS_PER_BLOCK = 1 << 19  # of rays with obstacles. All at once would take gigabytes.
_VELOCITY_STEP = 1e-4  # s, for the finite difference that gives the sensor's velocity


@dataclass(frozen=True, eq=False)
class Returns:
    """The echoes that reach a radar, in the radar's frame. Each array has one entry for each echo."""

    points: (
        Complex  # m: the apparent position, at half the path's length in the direction of arrival
    )
    departure_azimuths: Real  # rad; it differs from that of arrival if only one leg is reflected
    doppler: Real  # m/s, positive when receding
    powers: Real  # The mean power, relative to that of an RCS of 1 m^2 at 30 m.
    road_users: Integer  # The index of the road user that scattered it, or -1 for a static object.
    bounces: Integer  # The number of specular reflections: 0, 1 or 2.

    def __getitem__(self, kept: Mask | Integer) -> "Returns":
        return Returns(*(column[kept] for column in vars(self).values()))

    def within(self, max_azimuth: float, max_range: float) -> "Returns":
        """The returns within ``max_range`` (m) that depart and arrive within ``max_azimuth`` (rad)."""
        widest = np.maximum(np.abs(np.angle(self.points)), np.abs(self.departure_azimuths))
        return self[(widest < max_azimuth) & (np.abs(self.points) < max_range)]


@dataclass(frozen=True, eq=False)
class _Scatterers:
    """Point scatterers in the frame ``map``."""

    positions: Complex  # m
    velocities: Complex  # m/s
    rcs: Real  # m^2
    road_users: Integer  # The index of the road user that each is on, or -1.


@dataclass(frozen=True, eq=False)
class _Images:
    """The mirror images of scatterers in the frame ``map``, one for each unblocked path by a face."""

    scatterers: Integer  # The index of the scatterer that each is an image of.
    positions: Complex  # m
    velocities: Complex  # m/s
    reflectances: Real  # The fraction of the power that is left after one bounce.


def check_street_size(scenario: Scenario) -> None:
    """Raise `InputError` if mirroring every scatterer in every face would need too much memory."""
    on_faces = scenario.scatterers_within(_MAX_RANGE, _SCATTERER_SPACING, _MAX_SCATTERERS)
    face_ends, _ = scenario.faces
    check_memory(
        _IMAGE_BYTES * (on_faces + len(scenario.posts)) * len(face_ends),
        f"{len(scenario.walls)} walls and {len(scenario.parked)} parked cars, "
        f"with {on_faces:.0f} scatterers in range,",
    )


class Street:
    """A scenario's static scatterers, which are drawn once, and the returns from the whole scene."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rng = rng
        face_ends, _ = scenario.faces
        self._starts, self._ends = to_complex(face_ends).T
        self._is_car = np.arange(len(self._starts)) >= len(scenario.walls)

        positions = [to_complex(np.reshape(scenario.posts, (-1, 2)))]
        median_dbsm = [np.full(len(scenario.posts), _POST_DBSM)]
        for start, end, is_car in zip(self._starts, self._ends, self._is_car, strict=True):
            count = min(int(abs(end - start) / _SCATTERER_SPACING) + 1, _MAX_SCATTERERS)
            fractions = (np.arange(count) + rng.random(count)) / count
            positions.append(start + (end - start) * fractions)
            median_dbsm.append(np.full(count, _PARKED_DBSM if is_car else _WALL_DBSM))
        self._static_positions = np.concatenate(positions)
        # Roughness is kept apart, so that no scatterer is hidden behind its own face.
        offsets = to_complex(rng.standard_normal((len(self._static_positions), 2)))
        self._static_roughness = _ROUGHNESS * offsets
        self._static_rcs = 10 ** (rng.normal(np.concatenate(median_dbsm), _RCS_STD_DB) / 10)

    def returns(self, frame: str, time: float) -> Returns:
        """What the sensor with that frame name receives at ``time`` (s), less the weakest returns.

        By the radar equation, a return's power is RCS * reflectance^bounces * (30 m / range)^4.
        """
        pose = self._scenario.sensor_pose(frame, time)
        later_pose = self._scenario.sensor_pose(frame, time + _VELOCITY_STEP)
        sensor_position = complex(to_complex(pose.translation))
        sensor_velocity = to_complex(later_pose.translation - pose.translation) / _VELOCITY_STEP
        scatterers, roughness = self._scatterers(sensor_position, time)
        obstacles = to_complex(self._scenario.obstacles(time)).T

        # Direct on both legs.
        visible = _line_of_sight(sensor_position, scatterers.positions, obstacles)
        direct_rays = scatterers.positions + roughness - sensor_position
        direct_doppler = _radial_speed(scatterers.velocities - sensor_velocity, direct_rays)

        # Reflected on both legs: the echo seems to come from the mirror image.
        images = self._images(sensor_position, scatterers, obstacles)
        image_rays = images.positions - sensor_position
        image_doppler = _radial_speed(images.velocities - sensor_velocity, image_rays)
        image_rcs = scatterers.rcs[images.scatterers] * images.reflectances**2

        # Reflected on one leg. Range and Doppler are the means of the two legs' values. The wave
        # goes round this path both ways, so there is one return from each of the two directions.
        also_visible = visible[images.scatterers]
        mixed = images.scatterers[also_visible]
        direct_legs = direct_rays[mixed]
        reflected_legs = image_rays[also_visible]
        mixed_range = (np.abs(direct_legs) + np.abs(reflected_legs)) / 2
        mixed_doppler = (direct_doppler[mixed] + image_doppler[also_visible]) / 2
        mixed_rcs = scatterers.rcs[mixed] * images.reflectances[also_visible]
        arriving_directly = mixed_range * np.exp(1j * np.angle(direct_legs))
        arriving_reflected = mixed_range * np.exp(1j * np.angle(reflected_legs))

        # Each array lists the four kinds of path in the same order.
        rays = np.r_[direct_rays[visible], arriving_directly, arriving_reflected, image_rays]
        departures = np.r_[direct_rays[visible], reflected_legs, direct_legs, image_rays]
        doppler = np.r_[direct_doppler[visible], mixed_doppler, mixed_doppler, image_doppler]
        rcs = np.r_[scatterers.rcs[visible], mixed_rcs, mixed_rcs, image_rcs]
        sources = np.r_[np.flatnonzero(visible), mixed, mixed, images.scatterers]
        bounces = np.repeat([0, 1, 1, 2], [visible.sum(), len(mixed), len(mixed), len(image_rays)])

        to_sensor_axes = np.exp(-1j * pose.yaw)
        returns = Returns(
            points=rays * to_sensor_axes,
            departure_azimuths=np.angle(departures * to_sensor_axes),
            doppler=doppler,
            powers=rcs * (_REFERENCE_RANGE / np.maximum(np.abs(rays), 0.5)) ** 4,
            road_users=scatterers.road_users[sources],
            bounces=bounces,
        )
        return returns[returns.powers > _MIN_POWER]

    def _scatterers(self, sensor_position: complex, time: float) -> tuple[_Scatterers, Complex]:
        """The static scatterers in range and then the road users', and each one's roughness (m)."""
        near = np.flatnonzero(np.abs(self._static_positions - sensor_position) < _MAX_RANGE)
        static = _Scatterers(
            positions=self._static_positions[near],
            velocities=np.zeros(len(near), complex),
            rcs=self._static_rcs[near],
            road_users=np.full(len(near), -1),
        )
        parts = [static]
        for index, actor in enumerate(self._scenario.road_users):
            parts.append(self._road_user_scatterers(index, actor, time))
        scatterers = _Scatterers(
            positions=np.concatenate([part.positions for part in parts]),
            velocities=np.concatenate([part.velocities for part in parts]),
            rcs=np.concatenate([part.rcs for part in parts]),
            road_users=np.concatenate([part.road_users for part in parts]),
        )
        moving_count = len(scatterers.positions) - len(near)
        return scatterers, np.pad(self._static_roughness[near], (0, moving_count))

    def _road_user_scatterers(self, index: int, actor: Actor, time: float) -> _Scatterers:
        """A few scatterers on a road user, drawn anew for every frame.

        The first is the main one, such as a torso: it has most of the RCS and little micro-Doppler.
        """
        pose, velocity = actor.state(time)
        body = BODIES[actor.kind]
        count = 2 + round(2 * body.length)
        is_main = np.arange(count) == 0

        in_unit_square = self._rng.uniform(-0.5, 0.5, (count, 2))
        if body.is_vehicle:  # Move them out onto its outline.
            in_unit_square *= 0.5 / np.abs(in_unit_square).max(axis=1, keepdims=True)
        offsets = to_complex(in_unit_square * [body.length, body.width])
        swing = body.limb_swing * self._rng.uniform(-1, 1, count) * np.where(is_main, 0.1, 1)
        minor_fraction = (1 - _MAIN_RCS_FRACTION) / (count - 1)
        rcs_fractions = np.where(is_main, _MAIN_RCS_FRACTION, minor_fraction)
        return _Scatterers(
            positions=to_complex(pose.translation) + np.exp(1j * pose.yaw) * offsets,
            velocities=to_complex(velocity) * (1 + swing),
            rcs=10 ** (body.rcs_dbsm / 10) * rcs_fractions,
            road_users=np.full(count, index),
        )

    def _images(
        self, sensor_position: complex, scatterers: _Scatterers, obstacles: Complex
    ) -> _Images:
        """Mirror every scatterer in every nearby face, and keep the images that the sensor can see."""
        nearest = closest_on_segment(sensor_position, self._starts, self._ends)
        near = np.abs(nearest - sensor_position) < _MAX_RANGE / 2
        starts = self._starts[near]
        ends = self._ends[near]
        is_car = self._is_car[near]

        # These arrays are (scatterer, face). The ray to an image must cross the face itself.
        images = reflect(scatterers.positions[:, None], starts, ends)
        rays = images - sensor_position
        along_ray, along_face = line_intersection(sensor_position, images, starts, ends)
        crosses = (along_ray > 0) & (along_ray < 0.999) & (along_face > 0) & (along_face < 1)
        strong = scatterers.rcs[:, None] * _REFERENCE_RANGE**4 > _MIN_POWER * np.abs(rays) ** 4
        source, face = np.nonzero(crosses & strong)

        # From here on they are (path,). Both parts of a path must be unblocked.
        bounce_points = sensor_position + along_ray[source, face] * rays[source, face]
        unblocked = _line_of_sight(sensor_position, bounce_points, obstacles)
        unblocked &= _line_of_sight(bounce_points, scatterers.positions[source], obstacles)
        source = source[unblocked]
        face = face[unblocked]

        tangents = ends[face] - starts[face]
        cos_incidence = np.abs(np.sin(np.angle(rays[source, face] / tangents)))
        wall_reflectances = _fresnel_reflectance(cos_incidence)
        return _Images(
            scatterers=source,
            positions=images[source, face],
            velocities=tangents * np.conj(scatterers.velocities[source] / tangents),
            reflectances=np.where(is_car[face], _CAR_REFLECTANCE, wall_reflectances),
        )


def _fresnel_reflectance(cos_incidence: Real) -> Real:
    """The power reflectance of concrete, for an electric field parallel to the wall (TE)."""
    root = np.sqrt(_PERMITTIVITY - 1 + cos_incidence**2)
    return np.asarray(((root - cos_incidence) / (root + cos_incidence)) ** 2)


def _line_of_sight(sources: Complex | complex, targets: Complex, obstacles: Complex) -> Mask:
    """Whether no obstacle stands between each source and its target.

    ``obstacles`` (2, segment) holds starts and ends. A face does not hide a point that lies on it.
    """
    starts, ends = obstacles
    sources = np.broadcast_to(sources, targets.shape)
    clear = np.ones(len(targets), bool)
    block_size = _CROSSINGS_PER_BLOCK // max(len(starts), 1)
    for first in range(0, len(targets), block_size):
        block = slice(first, first + block_size)
        along_ray, along_obstacle = line_intersection(
            sources[block, None], targets[block, None], starts, ends
        )
        between = (along_ray > 1e-6) & (along_ray < 1 - 1e-6)
        on_obstacle = (along_obstacle >= 0) & (along_obstacle <= 1)
        clear[block] = ~(between & on_obstacle).any(axis=1)
    return clear


def _radial_speed(velocities: Complex, rays: Complex) -> Real:
    """The component of each velocity along its ray."""
    return np.asarray((velocities * np.exp(-1j * np.angle(rays))).real)
