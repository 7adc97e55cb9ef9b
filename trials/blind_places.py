"""Trials of the visibility on stored drives, and of the safe speed in a closed loop."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.outlines import EGO_CENTRE, EGO_LENGTH
from nlos_perception.core.transforms import TransformTree
from nlos_perception.core.visibility import CLEARED
from nlos_perception.evaluation.score import Share
from nlos_perception.evaluation.table_samples import table_samples
from nlos_perception.evaluation.truth import TruthHistory, planar
from nlos_perception.io.bags import Bag
from nlos_perception.io.text import format_yaml
from nlos_perception.runtime.offline import run_nodes
from nlos_perception.runtime.topics import SAFE_SPEED, TF, VISIBILITY
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.sim.stage import EPOCH

FRONT = EGO_CENTRE + EGO_LENGTH / 2  # m ahead of base_link
LANE_AHEAD = 8.0  # m ahead of the bumper
CRUISE = 30 / 3.6  # m/s
APPROACH = 4.0  # s at that speed, until the ego's bumper reaches the origin
OBEYING = {"obeys_safe_speed": True, "brakes_on_warning": True}
THREATS = ("corner pedestrian", "corner cyclist", "corner car", "parked child", "parked pedestrian")
_SPEEDS = {"child": (1.2, 2), "pedestrian": (1.2, 2), "cyclist": (3.5, 6), "car": (6, 10)}  # m/s


def _with_poses(result, topic):
    """A result's records of one topic, and the ego's transforms."""
    transforms, records = TransformTree(history=np.inf), []
    for name, _, record in Bag(result).records({TF.name: TF.codec, f"/{topic.name}": topic.codec}):
        if name != TF.name:
            records.append(record)
        for transform in record if name == TF.name else ():
            transforms.add(transform)
    return records, transforms


def cleared_shares(result, truth_table):
    """The shares of the grids that clear a hidden road user's place, and the lane ahead.

    The lane is where the ego's bumper will really be 8 m on, or straight ahead if it stops short.
    """
    truth = TruthHistory()
    for sample in table_samples(truth_table):
        truth.add(sample)
    grids, transforms = _with_poses(result, VISIBILITY)
    poses = [planar(transforms.lookup_lately("odom", "base_link", grid.stamp)) for grid in grids]
    bumpers = np.array([pose(FRONT) for pose in poses])
    path = np.append(bumpers, poses[-1](FRONT + LANE_AHEAD + 1))
    driven = np.r_[0, np.abs(np.diff(path)).cumsum()]
    lanes = np.interp(driven[:-1] + LANE_AHEAD, driven, path)
    hidden, lane = [], []
    for grid, pose, ahead in zip(grids, poses, lanes, strict=True):
        to_odom = pose @ (truth.ego_at(grid.stamp) or pose).inverse()
        users = truth.users_at(grid.stamp)
        hidden += [grid.at(to_odom(user.position)) <= CLEARED for user in users if not user.visible]
        lane.append(grid.at(ahead) <= CLEARED)
    return tuple(Share(int(np.sum(each)), len(each)) for each in (hidden, lane))


def speeds_and_limits(result):
    """The stamps, the ego's speeds and the safe speeds of a result, and the causes of those."""
    limits, transforms = _with_poses(result, SAFE_SPEED)
    stamps = [transforms.newest("odom", "base_link", limit.stamp) for limit in limits]
    speeds = [length(transforms.velocity("odom", "base_link", stamp)) for stamp in stamps]
    columns = (stamps, speeds, [each.speed for each in limits], [each.cause for each in limits])
    return tuple(map(np.array, columns))


def _street(seed, duration):
    start = -FRONT - CRUISE * APPROACH
    return {
        "duration": duration,
        "seed": seed,
        "ego": {"path": [[-1, start - CRUISE, 0], [60, start + 60 * CRUISE, 0]]},
        "street_radars": [{}],
    }


def _walls(*corners):
    return [{"start": list(start), "end": list(end)} for start, end in corners]


def threat_scene(threat, seed, arrival=APPROACH, duration=None):
    """Someone comes from the right, and reaches the middle of the ego's lane at ``arrival`` (s).

    With None nobody comes. The street is the same for any arrival.
    """
    rng = np.random.default_rng([seed, 16])
    setting, kind = threat.split()
    speed, left = rng.uniform(*_SPEEDS[kind]), rng.uniform(5, 9)
    half_width = BODIES[kind].width / 2
    scene = _street(seed, duration or arrival + 1.5)
    if setting == "corner":
        right = -rng.uniform(2.5, 5)
        near, far = -rng.uniform(1, 4) - half_width, rng.uniform(4, 8)
        scene["walls"] = _walls(
            ((-90, left), (60, left)),
            ((-90, right), (near, right)),
            ((near, right), (near, -150)),
            ((far, right), (far, -150)),
            ((far, right), (60, right)),
        )
        farthest = 140.0
    else:
        row, gap = -1.8 - rng.uniform(0.8, 1.5), rng.uniform(0.5, 1)
        centres = gap + 2.2 + 5.4 * np.arange(4)
        scene["parked"] = [[float(x), row, 0] for x in (*-centres, *centres[:2])]
        scene["walls"] = _walls(((-90, left), (60, left)), ((-90, row - 4), (60, row - 4)))
        farthest = 2.5 - row  # He waits on the pavement.
    if arrival is not None:
        path = [
            [arrival - farthest / speed, half_width, -farthest],
            [arrival + 4 / speed, half_width, 4],
        ]
        scene["road_users"] = [{"name": kind, "kind": kind, "path": path}]
    return scene


def open_scene(seed):
    """A street between facades, with posts, an oncoming car and people on the pavement."""
    rng = np.random.default_rng([seed, 17])
    left, right = rng.uniform(6, 10), -rng.uniform(3.5, 7)
    meeting = rng.uniform(-10, 30)
    walker, cyclist = rng.uniform(-15, 30, 2).tolist()
    return _street(seed, 10) | {
        "walls": _walls(((-90, left), (160, left)), ((-90, right), (160, right))),
        "posts": [[float(x), right + 1] for x in np.arange(-40, 120, rng.uniform(12, 25))],
        "road_users": [
            {
                "name": "car",
                "kind": "car",
                "path": [[-1, meeting + 60, 3.3], [11, meeting - 50, 3.3]],
            },
            {"name": "walker", "path": [[0, walker, right + 1.6], [10, walker + 14, right + 1.6]]},
            {
                "name": "cyclist",
                "kind": "cyclist",
                "path": [[0, cyclist + 40, left - 1], [10, cyclist, left - 1]],
            },
        ],
    }


@dataclass(frozen=True)
class Ride:
    times: np.ndarray  # s
    bumpers: np.ndarray  # m along the street
    speeds: np.ndarray  # m/s
    impact_speed: float  # m/s. It is NaN without contact.

    @property
    def hits(self):
        """Someone who walks into a standing ego has not been hit by it."""
        return self.impact_speed > 0.1

    @property
    def arrival(self):
        """When the bumper reaches the origin (s)."""
        return float(np.interp(0, self.bumpers, self.times, right=np.nan))


def ride(scene, driver=None):
    """Run the scene through the stages."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "scene.yaml")
        path.write_text(format_yaml(scene | {"driver": driver or {}}, version=1))
        simulator, _ = run_nodes(demo_nodes(path))
    times = np.array(list(simulator.scenario.schedule))
    poses, velocities = zip(*map(simulator.scenario.ego.state, times), strict=True)
    speeds = length(velocities)
    impact = min((user.impact for user in simulator.track_score.colliding), default=np.nan)
    bumpers = np.array([pose.translation[0] + FRONT for pose in poses])
    return Ride(times, bumpers, speeds, float(np.interp(impact - EPOCH, times, speeds)))
