"""Simulated streets and the real drive through the surface estimator and the wall relay."""

import time
from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.topics import ANY_CLOUD, OBSERVATIONS, SURFACES
from nlos_perception.sim.movers import Actor, Mover
from nlos_perception.sim.scenario import Wall
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.sim.street import Street
from nlos_perception.sim.street_radars import detect
from nlos_perception.surfaces.relay import Verdict
from nlos_perception.surfaces.relay_stage import RelaySettings, RelayStage
from nlos_perception.surfaces.stage import SurfaceSettings, SurfaceStage
from nlos_perception.surfaces.topics import RELAY_POINTS
from nlos_perception.tracking.tracker import Tracker

EPOCH = 10.0
_SAME = 2.0  # m from the truth, within which something is taken to be of it


class Chain:
    """Both stages, as their nodes would be wired."""

    def __init__(self, mounts, **settings):
        self.finder = SurfaceStage(SurfaceSettings())
        self.relay = RelayStage(RelaySettings(**settings))
        self.transforms = self.relay.transforms = self.finder.transforms
        self.cloud, self.surfaces, self.seconds = None, (), []
        for frame, pose in mounts.items():
            self.transforms.add(Transform(0, "base_link", frame, pose), static=True)

    def move(self, stamp, pose):
        self.transforms.add(Transform(stamp, "odom", "base_link", pose))

    def see(self, cloud):
        """The observations, and the judged points."""
        self.cloud, start = cloud, time.perf_counter()
        for _, surfaces in self.finder.receive(ANY_CLOUD, cloud)[:1]:
            self.relay.receive(SURFACES, surfaces)
            self.surfaces = surfaces.items
        outputs = dict(self.relay.receive(ANY_CLOUD, cloud))
        self.seconds.append(time.perf_counter() - start)
        return outputs[OBSERVATIONS], outputs[RELAY_POINTS]


def drive_through(scenario, rng, chain=None):
    """For each frame of the first street radar: the time, its true returns, and the chain's results."""
    rig, street = scenario.street_radars[0], Street(scenario, rng)
    chain = chain or Chain({"street_1": rig.pose})
    chain.move(EPOCH - rig.period, scenario.ego.state(-rig.period)[0])
    for moment in np.arange(0, scenario.duration, rig.period):
        chain.move(EPOCH + moment, scenario.ego.state(moment)[0])
        returns = street.returns("street_1", moment)
        yield moment, returns, *chain.see(detect(rig, returns, EPOCH + moment, "street_1", rng))


def corner(rng):
    """The shipped corner, with the wall's angle and distance, and both speeds, drawn anew."""
    scenario = load_scenario("corner_cyclist")
    along, middle = np.exp(1j * np.radians(rng.uniform(30, 60))), complex(rng.uniform(0, 6), 0)
    start, end = middle - 8 * along, middle + 8 * along
    speed, pace, lane = rng.uniform(3, 7), rng.uniform(3, 6), rng.uniform(-2.5, -0.5)
    return replace(
        scenario,
        ego=Mover(path=((-1, -12 - 4.5 * speed, 0), (4, -12 + 0.5 * speed, 0))),
        walls=(*scenario.walls[:2], Wall(start=(start.real, start.imag), end=(end.real, end.imag))),
        road_users=(
            Actor(
                name="cyclist",
                kind="cyclist",
                path=((-1, lane, 6 + 4.5 * pace), (4, lane, 6 - 0.5 * pace)),
            ),
        ),
    )


def corner_trial(seed):
    """A row for each frame with a reflected path, and the count of false hidden observations.

    The columns are the relay's error and the tracker's (m; NaN if missed), and whether the radar
    reported any point by that path.
    """
    rng = np.random.default_rng(seed)
    scenario, tracker, rows, false = corner(rng), Tracker(), [], 0
    chain = Chain({"street_1": scenario.street_radars[0].pose})
    for moment, returns, found, _ in drive_through(scenario, rng, chain):
        (cyclist,) = scenario.road_users_at(moment)
        tracker.add(found)
        observed, tracked = (
            np.array(
                [abs(to_complex(item.position - cyclist.position)) for item in items if item.hidden]
            )
            for items in (found.items, tracker.tracks().items)
        )
        false += (observed > _SAME).sum()
        paths = returns[(returns.owners == 0) & (returns.bounces == 2)]
        if cyclist.hidden and len(paths.points):
            near = np.abs(to_complex(chain.cloud.positions)[:, None] - paths.points) < _SAME
            alike = np.abs(chain.cloud.doppler[:, None] - paths.doppler) < 0.5
            errors = (
                min(misses[misses <= _SAME], default=np.nan) for misses in (observed, tracked)
            )
            rows.append((*errors, (near & alike).any()))
    return np.reshape(rows, (-1, 3)), false


@dataclass
class RealRun:
    observations: list
    walls: dict
    labelled: int
    disturbed: int  # Labelled points that were moved or dropped.
    doubted: int
    seconds: list


def real_run(drive):
    """RadarScenes, placed by its reference path. The labels are only counted, afterwards."""
    chain, run = Chain(drive.mounts), RealRun([], {}, 0, 0, 0, [])
    judged, judge = [], chain.relay.relay.judge
    chain.relay.relay.judge = lambda *given: judged.append(judge(*given)) or judged[-1]
    for cloud in drive.clouds:
        (place,), (yaw,) = drive.true_poses([cloud.stamp])
        chain.move(cloud.stamp, Pose.planar(place.real, place.imag, yaw))
        run.observations.append(chain.see(cloud)[0])
        run.walls |= {each.id: each for each in chain.surfaces}
        movers, users = judged.pop(), drive.labels[cloud.frame, cloud.stamp] != 11
        places = to_complex(
            chain.transforms.lookup("odom", cloud.frame, cloud.stamp).apply(cloud.positions[users])
        )
        verdicts = movers.verdicts[
            (np.abs(movers.seen.points[:, None] - places) < 1e-4).any(axis=1)
        ]
        run.labelled += users.sum()
        run.disturbed += np.isin(verdicts, [Verdict.HIDDEN, Verdict.GHOST]).sum()
        run.doubted += (verdicts == Verdict.DOUBTFUL).sum()
    return replace(run, seconds=chain.seconds)
