"""One-way paths between a radar and the scatterers. An echo goes out by one, and back by one."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, length, unit
from nlos_perception.core.labels import NOBODY, Kind, Route
from nlos_perception.core.plane import segments_intersect
from nlos_perception.core.pose import Pose
from nlos_perception.sim.rays.candidates import MAX_MIRRORS, find_candidates
from nlos_perception.sim.rays.scenario import WAVELENGTH, Materials, TracedRadar
from nlos_perception.sim.rays.solver import NO_FACE, Paths, Solver
from nlos_perception.sim.rays.street import Material, Moment, Street, normals_of

OWN_IMAGE = -1  # In place of a scatterer: the path leads back to the radar by itself.
_NO_BOUNCE = -1  # In place of a Material.
_DIAGONALS = np.array([[0, 2], [1, 3]])


@dataclass(frozen=True, eq=False)
class Legs:
    """They are sorted by scatterer. Angles are at the radar, on its own axes."""

    scatterers: Integer  # (leg,) or OWN_IMAGE
    lengths: Real  # (leg,) m
    rates: Real  # (leg,) m/s, at which the length grows
    azimuths: Real  # (leg,) rad
    elevations: Real  # (leg,) rad
    fields: Complex  # (leg,) 1/m: exp(-j k length) / length, on the boresight in free space
    routes: Integer  # (leg,) of Route
    bounces: Real  # (leg, 3) m: the mirror nearest the radar, the road beneath a vehicle, or NaN
    mirror_owners: Integer  # (leg,) The road user who is that mirror, or NOBODY.


def trace_legs(
    street: Street, solver: Solver, moment: Moment, radar: TracedRadar, pose: Pose, velocity: Real
) -> Legs:
    """Every leg of a radar that has this pose and velocity (3,) in the frame ``map``."""
    scatterers = moment.scatterers
    # The last target is the radar itself, so that the index OWN_IMAGE finds it.
    positions = np.vstack([scatterers.positions, pose.translation])
    velocities = np.vstack([scatterers.velocities, velocity])
    max_mirrors = np.select(
        [scatterers.ids != NOBODY, scatterers.kinds == Kind.ROAD], [MAX_MIRRORS, -1], default=1
    )
    targets, faces = find_candidates(
        solver, moment.triangles, radar, pose, positions, np.append(max_mirrors, 1)
    )
    is_flash = (faces != NO_FACE).sum(axis=1) == 1
    wanted = (targets < len(scatterers)) | (
        is_flash & (street.materials[faces[:, 0]] != Material.ROAD)
    )
    paths = solver.solve(
        pose.translation, positions, targets[wanted], faces[wanted], moment.triangles
    )

    # (leg, point, 3): the radar, each bounce, and the target, which also fills the unused bounces.
    is_bounce = paths.faces != NO_FACE
    ends = positions[paths.targets, None]
    vertices = np.where(is_bounce[..., None], paths.vertices, ends)
    points = np.hstack([np.broadcast_to(pose.translation, ends.shape), vertices, ends])
    segments = np.diff(points, axis=1)
    directions = unit(segments)
    lengths = length(segments).sum(axis=1)

    speeds = np.repeat(velocities[paths.targets, None], points.shape[1], axis=1)
    speeds[:, 0] = velocity
    speeds[:, 1:-1][is_bounce] = _mirror_velocities(
        street, moment, paths.faces[is_bounce], vertices[is_bounce]
    )
    # By Fermat's principle, a bounce's sliding along its mirror does not change the length.
    rates = np.sum(directions * np.diff(speeds, axis=1), axis=(1, 2))

    x, y, z = pose.inverse().rotate(directions[:, 0]).T
    azimuths = np.arctan2(y, x)
    elevations = np.arctan2(z, np.hypot(x, y))
    materials = np.where(is_bounce, street.materials[paths.faces], _NO_BOUNCE)
    cosines = np.sum(directions[:, :-1] * normals_of(moment.triangles)[paths.faces], axis=-1)
    fields = (
        paths.fields
        * antenna_field(radar, azimuths, elevations)
        * _specular_share(street.scenario.materials, materials, cosines).prod(axis=1)
        * np.exp(-2j * np.pi * lengths / WAVELENGTH)
    )
    routes, bounces, owners = _routes(street, moment, paths, materials, points)
    numbers = np.where(paths.targets == len(scatterers), OWN_IMAGE, paths.targets)
    return Legs(numbers, lengths, rates, azimuths, elevations, fields, routes, bounces, owners)


def antenna_field(radar: TracedRadar, azimuths: Real, elevations: Real) -> Real:
    """The field of a Gaussian beam, relative to its boresight. Half the power is at half its width."""
    azimuth_width, elevation_width = np.radians(radar.beamwidth_deg)
    offsets = (2 * azimuths / azimuth_width) ** 2 + (2 * elevations / elevation_width) ** 2
    return np.asarray(0.5 ** (offsets / 2))


def _specular_share(settings: Materials, materials: Integer, cosines: Real) -> Real:
    """The share (leg, bounce) of a smooth, flat face's reflected field that stays in the mirror image.

    A surface with Gaussian heights of RMS s keeps exp(-2 (k s cos(incidence))^2): Ament's factor.
    """
    roughness = np.select(
        [materials == Material.ROAD, materials == Material.WALL],
        [settings.road_roughness, settings.wall_roughness],
    )
    rough = np.exp(-2 * (2 * np.pi / WAVELENGTH * roughness * cosines) ** 2)
    return np.where(materials == Material.VEHICLE, 10 ** (-settings.vehicle_loss_db / 20), rough)


def _mirror_velocities(street: Street, moment: Moment, faces: Integer, points: Real) -> Real:
    """The velocities (point, 3) of points on these faces."""
    owners = street.owners[faces]
    velocities = np.zeros_like(points)
    for owner in np.unique(owners[owners != NOBODY]):
        velocities[owners == owner] = moment.motions[owner].velocity_at(points[owners == owner])
    return velocities


def _routes(
    street: Street, moment: Moment, paths: Paths, materials: Integer, points: Real
) -> tuple[Integer, Real, Integer]:
    """Each leg's Route, the bounce that explains it, and the road user on whom that lies."""
    is_mirror = materials > Material.ROAD
    mirrors = is_mirror.sum(axis=1)
    first = (np.arange(len(mirrors)), is_mirror.argmax(axis=1))

    # A leg by the road alone went beneath a vehicle if that vehicle blocks the straight line.
    in_sight = np.isin(paths.targets, paths.targets[materials[:, 0] == _NO_BOUNCE])
    beneath = (mirrors == 0) & ~in_sight
    diagonals = moment.vehicles[:, _DIAGONALS].reshape(-1, 2, 2)
    beneath[beneath] = segments_intersect(
        points[beneath, :1], points[beneath, -1:], diagonals[:, 0], diagonals[:, 1]
    ).any(axis=1)

    routes = np.select(
        [mirrors > 1, materials[first] == Material.WALL, mirrors == 1, beneath],
        [Route.SEVERAL_BOUNCES, Route.WALL, Route.OFF_VEHICLE, Route.UNDER_VEHICLE],
        default=Route.DIRECT,
    )
    bounces = np.where((routes != Route.DIRECT)[:, None], paths.vertices[first], np.nan)
    return routes, bounces, np.where(mirrors > 0, street.owners[paths.faces[first]], NOBODY)
