"""Tracing a scenario, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Mask
from nlos_perception.core.labels import NOBODY
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser, Truth
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.rays.detection import Scan, detect
from nlos_perception.sim.rays.echoes import Echoes, find_echoes
from nlos_perception.sim.rays.legs import trace_legs
from nlos_perception.sim.rays.scenario import TracedRadar, TracedScenario
from nlos_perception.sim.rays.solver import Solver
from nlos_perception.sim.rays.street import Moment, Motion, Street

START = 1.0  # s: the stamp of a scenario's time 0, since ROS takes a stamp of 0 for "not set".


@dataclass(frozen=True, eq=False)
class Step:
    truth: Truth
    scans: tuple[Scan, ...]  # of the radars that are due
    in_fov: Mask  # (road user,) Some part is within some radar's azimuth and range, hidden or not.
    detectable: Mask  # (road user,) His mean SNR passes the threshold in some radar's latest scan.


class Drive:
    def __init__(self, scenario: TracedScenario) -> None:
        self.scenario = scenario
        street_seed, radar_seed = np.random.SeedSequence(scenario.seed).spawn(2)
        self._rng = np.random.default_rng(radar_seed)
        self.street = Street(scenario, np.random.default_rng(street_seed))
        self.solver = Solver(
            self.street.at(0).triangles, self.street.materials, scenario.materials.walls
        )

    def steps(self) -> Iterator[Step]:
        scenario = self.scenario
        radars = dict(zip(scenario.sensors, scenario.radars, strict=True))
        users = range(len(scenario.road_users))
        detectable = {}
        for time, due in scenario.schedule.items():
            moment = self.street.at(time)
            ego = Motion.of(scenario.ego, time)
            scans = []
            for frame in due:
                radar = radars[frame]
                echoes = self.echoes(radar, ego, moment)
                scan = detect(radar, echoes, START + time, frame, ego.pose @ radar.pose, self._rng)
                detectable[frame] = [scan.mean_snr.get(user, 0) > radar.threshold for user in users]
                scans.append(scan)
            visible, in_fov = self._sight(ego.pose, moment)
            truth = Truth(START + time, "map", ego.pose, self._road_users(moment, visible))
            by_any_radar = np.asarray(np.any(list(detectable.values()), axis=0))
            yield Step(truth, tuple(scans), in_fov, by_any_radar)

    def echoes(self, radar: TracedRadar, ego: Motion, moment: Moment) -> Echoes:
        """All that comes back to one radar, before it is resolved, and without noise."""
        self.solver.move_vehicles(moment.triangles)
        pose = ego.pose @ radar.pose
        velocity = ego.velocity_at(pose.translation)
        legs = trace_legs(self.street, self.solver, moment, radar, pose, velocity)
        return find_echoes(radar, legs, moment.scatterers)

    def _sight(self, ego: Pose, moment: Moment) -> tuple[Mask, Mask]:
        """Whether some radar has a straight line to a part of each road user, and has one in view."""
        parts = moment.scatterers[moment.scatterers.ids != NOBODY]
        visible = np.zeros(len(moment.motions), bool)
        in_fov = np.zeros(len(moment.motions), bool)
        for radar in self.scenario.radars if len(parts) else ():
            pose = ego @ radar.pose
            origins = np.broadcast_to(pose.translation, parts.positions.shape)
            visible[parts.ids[self.solver.in_sight(origins, parts.positions)]] = True
            in_fov[parts.ids[radar.covers(pose, parts.positions)]] = True
        return visible, in_fov

    def _road_users(self, moment: Moment, visible: Mask) -> tuple[RoadUser, ...]:
        users = []
        for number, actor in enumerate(self.scenario.road_users):
            body, motion = BODIES[actor.kind], moment.motions[number]
            user = RoadUser(
                name=str(number),
                kind=actor.kind,
                hidden=not visible[number],
                position=motion.pose.translation,
                velocity=motion.velocity,
                heading=motion.pose.yaw,
                length=body.length,
                width=body.width,
            )
            users.append(user)
        return tuple(users)
