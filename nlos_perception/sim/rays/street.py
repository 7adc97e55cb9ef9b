"""Everything in a scenario that a wave can meet: its faces and its scatterers, at any time."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.spatial import cKDTree

from nlos_perception.core.arrays import Integer, Real, length, unit, wrap
from nlos_perception.core.errors import InputError
from nlos_perception.core.labels import NOBODY, Kind
from nlos_perception.core.memory import check_memory
from nlos_perception.core.outlines import box_outline
from nlos_perception.core.pose import Pose
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import WaypointPath
from nlos_perception.sim.rays import shapes
from nlos_perception.sim.rays.buildings import building_triangles, facades, geometry
from nlos_perception.sim.rays.scatterers import (
    KINDS,
    STANDOFF,
    Scatterers,
    along_walls,
    body_parts,
)
from nlos_perception.sim.rays.scenario import TracedScenario

# These sizes and cross-sections are assumed, typical values.
_WALL_HEIGHT = 10.0  # m, of a wall that the scenario lists
_RAIL_HEIGHT = 0.8  # m, of a low one
_FACADE_HEIGHTS = (0.2, 4.0)  # m: the ground floor, above which the beam is weak nearby
_POST_HEIGHTS = (0.5, 2.2)  # m: the pole, and the sign on it
_POST_RCS = 0.3  # m^2 for each of the two
_ROAD_REACH = 30.0  # m, beyond which the road is seen too obliquely to return anything
_MARGIN = 10.0  # m of street that is kept beyond the radars' range
_SCATTERER_BYTES = 300
_STEP = 1e-3  # s, for a yaw rate


class Material(IntEnum):
    ROAD = 0
    WALL = 1
    VEHICLE = 2


@dataclass(frozen=True, eq=False)
class Motion:
    """The state of a rigid body on the road, in the frame ``map``."""

    pose: Pose
    velocity: Real  # (3,) m/s
    yaw_rate: float  # rad/s

    @classmethod
    def of(cls, mover: WaypointPath, time: float) -> "Motion":
        pose, velocity = mover.state(time)
        later, _ = mover.state(time + _STEP)
        return cls(pose, velocity, float(wrap(later.yaw - pose.yaw)) / _STEP)

    def velocity_at(self, points: Real) -> Real:
        """The velocities (..., 3) of points (..., 3) that are fixed to the body: v + w x r."""
        arms = points - self.pose.translation
        return np.asarray(self.velocity + np.cross([0, 0, self.yaw_rate], arms))


@dataclass(frozen=True, eq=False)
class Moment:
    """The street at one time."""

    triangles: Real  # (face, corner, 3) m, in the order of `Street.materials`
    scatterers: Scatterers
    motions: tuple[Motion, ...]  # of each road user
    vehicles: Real  # (vehicle, 5, 2) m: the closed outline of each, parked or not


class Street:
    """A road user's id is its place in the scenario's list, counted from 0."""

    def __init__(self, scenario: TracedScenario, rng: np.random.Generator) -> None:
        self.scenario = scenario
        times = np.linspace(0, scenario.duration, int(scenario.duration * 4) + 2)
        self._route = np.array([scenario.ego.state(time)[0].translation[:2] for time in times])
        self._reach = max(radar.max_range for radar in scenario.radars) + _MARGIN
        buildings = self._buildings_in_reach()
        # The buildings' walls (wall, end, 2) that face the street.
        self.facades, self._indoors = facades(buildings, self._route)

        self._parked = [Pose.planar(x, y, np.radians(yaw)) for x, y, yaw in scenario.parked]
        self._shapes = {
            number: shapes.vehicle(BODIES[user.kind])
            for number, user in enumerate(scenario.road_users)
            if BODIES[user.kind].is_vehicle
        }
        car = shapes.vehicle(BODIES["car"])
        parts = [
            (Material.ROAD, NOBODY, self._road()),
            *((Material.WALL, NOBODY, faces) for faces in (buildings, *self._structures())),
            *((Material.VEHICLE, NOBODY, pose.apply(car)) for pose in self._parked),
        ]
        self._still_faces = np.concatenate([faces for _, _, faces in parts])
        parts += [(Material.VEHICLE, number, faces) for number, faces in self._shapes.items()]
        counts = [len(faces) for _, _, faces in parts]
        # Each face's Material, in rising order, and the road user to whom it belongs.
        self.materials: Integer = np.repeat([material for material, _, _ in parts], counts)
        self.owners: Integer = np.repeat([owner for _, owner, _ in parts], counts)

        self._still = Scatterers.joined([self._on_walls(rng), *self._on_furniture()])
        self._on_road = self._road_scatterers(rng)
        self._gaits = rng.uniform(0, 10, len(scenario.road_users))  # m, so that no two are in step

    def at(self, time: float) -> Moment:
        scenario = self.scenario
        motions = tuple(Motion.of(user, time) for user in scenario.road_users)
        moving = [motions[number].pose.apply(faces) for number, faces in self._shapes.items()]
        outlines = list(scenario.parked_outlines)
        for number in self._shapes:
            body = BODIES[scenario.road_users[number].kind]
            outlines.append(box_outline(motions[number].pose, body.length, body.width)[:, :2])

        ego, _ = scenario.ego.state(time)
        road = self._on_road[length(self._on_road.positions - ego.translation) < _ROAD_REACH]
        users = [self._on_road_user(number, motion) for number, motion in enumerate(motions)]
        return Moment(
            np.concatenate([self._still_faces, *moving]),
            Scatterers.joined([self._still, road, *users]),
            motions,
            np.reshape(outlines, (-1, 5, 2)),
        )

    def _bounds(self, reach: float) -> tuple[Real, Real]:
        """The lowest and highest [x, y] within ``reach`` of the ego's route."""
        return self._route.min(axis=0) - reach, self._route.max(axis=0) + reach

    def _buildings_in_reach(self) -> Real:
        if not self.scenario.buildings:
            return np.zeros((0, 3, 3))
        triangles = building_triangles(self.scenario.buildings)
        low, high = self._bounds(self._reach)
        plan = triangles[..., :2]
        overlaps = (plan.max(axis=1) > low) & (plan.min(axis=1) < high)
        near = triangles[overlaps.all(axis=1)]
        if not len(near):
            source = self.scenario.buildings.source
            raise InputError(
                f"{source}: no building is within the radars' range; check buildings.centre"
            )
        return np.asarray(near)

    def _road(self) -> Real:
        low, high = self._bounds(2 * self._reach)
        x, y = (low + high) / 2
        return shapes.level(box_outline(Pose.planar(x, y, 0), *(high - low)))

    def _structures(self) -> list[Real]:
        walls = [
            shapes.upright(
                np.array([[wall.start, wall.end]]), 0, _RAIL_HEIGHT if wall.low else _WALL_HEIGHT
            )
            for wall in self.scenario.walls
        ]
        return walls + [shapes.deck(bridge) for bridge in self.scenario.bridges]

    def _on_walls(self, rng: np.random.Generator) -> Scatterers:
        clutter = self.scenario.clutter
        carriers = [(self.facades, _FACADE_HEIGHTS)]
        for wall in self.scenario.walls:
            heights = (_FACADE_HEIGHTS[0], _RAIL_HEIGHT) if wall.low else _FACADE_HEIGHTS
            carriers.append((np.array([[wall.start, wall.end]]), heights))
        for bridge in self.scenario.bridges:
            edges = shapes.sides_of(shapes.deck_outline(bridge)[:, :2])
            carriers.append((edges, (bridge.clearance, bridge.clearance + shapes.DECK_DEPTH)))
        metres = sum(length(walls[:, 1] - walls[:, 0]).sum() for walls, _ in carriers)
        check_memory(
            2 * metres * clutter.facade_density * _SCATTERER_BYTES,
            f"{metres:.0f} m of walls, with facade_density {clutter.facade_density:g},",
        )
        places = [along_walls(*carrier, clutter.facade_density, rng) for carrier in carriers]
        points = self._outdoors(np.concatenate(places), self._reach)
        return Scatterers.of(points, self._log_normal(clutter.facade_rcs_dbsm, len(points), rng))

    def _road_scatterers(self, rng: np.random.Generator) -> Scatterers:
        clutter = self.scenario.clutter
        low, high = self._bounds(_ROAD_REACH)
        expected = clutter.road_density * np.prod(high - low)
        check_memory(
            expected * _SCATTERER_BYTES,
            f"the ego's path, with road_density {clutter.road_density:g},",
        )
        places = rng.uniform([*low, STANDOFF], [*high, STANDOFF], (rng.poisson(expected), 3))
        points = self._outdoors(places, _ROAD_REACH)
        rcs = self._log_normal(clutter.road_rcs_dbsm, len(points), rng)
        return Scatterers.of(points, rcs, Kind.ROAD)

    def _on_furniture(self) -> list[Scatterers]:
        """The scatterers of parked cars and posts."""
        positions, rcs, _ = body_parts("car", 0)
        cars = [Scatterers.of(pose.apply(positions), rcs) for pose in self._parked]
        posts = [(x, y, z) for x, y in self.scenario.posts for z in _POST_HEIGHTS]
        return [*cars, Scatterers.of(np.reshape(posts, (-1, 3)), _POST_RCS)]

    def _on_road_user(self, number: int, motion: Motion) -> Scatterers:
        user = self.scenario.road_users[number]
        travelled = float(length(motion.pose.translation[:2] - user.path[0][1:]))
        parts, rcs, swings = body_parts(user.kind, self._gaits[number] + travelled)
        positions = motion.pose.apply(parts)
        return Scatterers.of(
            positions,
            rcs,
            KINDS[user.kind],
            velocities=motion.velocity_at(positions) + np.outer(swings, motion.velocity),
            owner=number,
            steady=len(parts) == 1,
        )

    def _outdoors(self, points: Real, reach: float) -> Real:
        """Those of the points (point, 3) that are in the open air, and near the ego's route."""
        distances, _ = cKDTree(self._route).query(points[:, :2])
        indoors = geometry().contains_xy(self._indoors, points[:, 0], points[:, 1])
        return np.asarray(points[(distances < reach) & ~indoors])

    def _log_normal(self, median_dbsm: float, count: int, rng: np.random.Generator) -> Real:
        return 10 ** (rng.normal(median_dbsm, self.scenario.clutter.spread_db, count) / 10)


def normals_of(triangles: Real) -> Real:
    """The unit normals (..., 3) of faces (..., corner, 3), to either side."""
    first, second, third = np.moveaxis(triangles, -2, 0)
    return unit(np.cross(second - first, third - first))
