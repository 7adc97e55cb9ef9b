"""Writing a traced drive: its bag, and beside that its truth, its walls and its scenario."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.core.arrays import length
from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import writing_bag
from nlos_perception.io.files import write_text
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.overwriting import resolved
from nlos_perception.io.tables import csv_rows
from nlos_perception.io.text import format_yaml
from nlos_perception.runtime.topics import TF, TF_STATIC, TRUTH, TRUTH_POINTS
from nlos_perception.sim.rays.contact import gaps
from nlos_perception.sim.rays.drive import START, Drive, Step
from nlos_perception.sim.rays.odometry import dead_reckon
from nlos_perception.sim.rays.scenario import SUFFIX, TracedScenario
from nlos_perception.surfaces.wall_map import WALL_MAP_VERSION, WallMap

TRUTH_COLUMNS = (
    *("time", "id", "kind", "x", "y", "vx", "vy", "heading", "length", "width"),
    *("visible", "in_fov", "detectable", "collides", "ego_x", "ego_y", "ego_yaw"),
)
_ODOMETRY_PERIOD = 0.01  # s
_SHORTEST_WALL = 0.05  # m


@dataclass(frozen=True)
class DriveFiles:
    bag: Path
    truth: Path
    wall_map: Path
    scenario: Path  # It is written last, so it marks a drive that is finished.

    @classmethod
    def beside(cls, bag: str | Path) -> "DriveFiles":
        folder = Path(bag) if Path(bag).name not in ("", "..") else resolved(bag)
        suffixes = (".truth.csv", ".map.yaml", SUFFIX)
        return cls(folder, *(folder.parent / (folder.name + suffix) for suffix in suffixes))


def record_drive(
    scenario: TracedScenario, files: DriveFiles, *, write_scenario: bool = True
) -> int:
    """Trace the scenario into its files, and return the number of points."""
    drive = Drive(scenario)
    scan_times = np.array(list(scenario.schedule))
    # The odometry starts before the radars and ends after them, so that every scan has a velocity.
    times = np.arange(-2, scan_times[-1] / _ODOMETRY_PERIOD + 2).astype(float) * _ODOMETRY_PERIOD
    rng = np.random.default_rng([scenario.seed, 1])
    believed = dead_reckon(scenario.ego, scenario.odometry_errors, times, rng)
    moments = np.union1d(scan_times, times[(times >= 0) & (times <= scan_times[-1])])
    collides = [bool(gaps(scenario.ego, user, moments).min() == 0) for user in scenario.road_users]
    odometry = [
        Transform(round(START + time, 6), "odom", "base_link", pose)
        for time, pose in zip(times, believed, strict=True)
        if scenario.odometry
    ]
    drift = length(believed[-1].translation - scenario.ego.state(times[-1])[0].translation)
    wall_map = _wall_map(drive, float(drift))

    points = 0
    with csv_rows(str(files.truth), TRUTH_COLUMNS) as write_rows, writing_bag(files.bag) as bag:
        bag.write(
            TF_STATIC.name, TF_STATIC.codec, START + times[0], _mounts(scenario), latched=True
        )
        odometry.reverse()
        for step in drive.steps():
            stamp = step.truth.stamp
            while odometry and odometry[-1].stamp < stamp + _ODOMETRY_PERIOD - 1e-6:
                transform = odometry.pop()
                bag.write(TF.name, TF.codec, min(transform.stamp, stamp), (transform,))
            for scan in step.scans:
                bag.write(f"{scan.cloud.frame}/points", CLOUD_CODEC, stamp, scan.cloud)
                bag.write(TRUTH_POINTS.name, TRUTH_POINTS.codec, stamp, scan.labels)
                points += len(scan.cloud)
            bag.write(TRUTH.name, TRUTH.codec, stamp, step.truth)
            write_rows(_truth_rows(step, collides))
    write_text(files.wall_map, wall_map)
    if write_scenario:
        write_text(files.scenario, scenario.to_yaml())
    return points


def _mounts(scenario: TracedScenario) -> tuple[Transform, ...]:
    """The vehicle believes that odom is map, which is true at the start."""
    fixed = [
        Transform(START, "base_link", frame, rig.pose) for frame, rig in scenario.sensors.items()
    ]
    if scenario.odometry:
        fixed.append(Transform(START, "map", "odom", Pose()))
    return tuple(fixed)


def _truth_rows(step: Step, collides: list[bool]) -> list[list[Any]]:
    ego = step.truth.ego
    rows = []
    for number, user in enumerate(step.truth.road_users):
        state = [*user.position[:2], *user.velocity[:2], user.heading, user.length, user.width]
        flags = [not user.hidden, step.in_fov[number], step.detectable[number], collides[number]]
        ego_state = [*ego.translation[:2], ego.yaw]
        rows.append([step.truth.stamp, number, user.kind, *state, *map(int, flags), *ego_state])
    return rows


def _wall_map(drive: Drive, drift: float) -> str:
    """The true walls. A map's error includes the vehicle's own, so it is at least the odometry's drift."""
    facades = drive.street.facades.round(3)
    facades = facades[length(facades[:, 1] - facades[:, 0]) > _SHORTEST_WALL]
    walls = [{"start": start, "end": end} for start, end in facades.tolist()]
    for wall in drive.scenario.walls:
        walls.append({"start": list(wall.start), "end": list(wall.end), "low": wall.low})
    (declared,) = (item for item in WallMap.declarations() if item.name == "error")
    error = round(float(np.clip(drift, declared.default, declared.high)), 2)
    return format_yaml({"frame": "map", "error": error, "walls": walls}, version=WALL_MAP_VERSION)
