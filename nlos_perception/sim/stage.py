"""The simulator: it plays a scenario, and scores what the other stages make of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nlos_perception.core.outlines import ego_outline, outline_of
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations, Truth
from nlos_perception.core.transforms import Transform
from nlos_perception.evaluation.observation_score import ObservationScore
from nlos_perception.evaluation.track_log import TrackLog
from nlos_perception.runtime.stage import ClockOwner, Output, StageContext
from nlos_perception.runtime.topics import (
    OBSERVATIONS,
    SURFACE_MARKERS,
    TF,
    TF_STATIC,
    TRACKS,
    TRUTH,
    WARNINGS,
    Topic,
)
from nlos_perception.sim.scenario import DEFAULT_SCENARIO
from nlos_perception.sim.scenario_file import SIMULATORS, load_scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import Street
from nlos_perception.sim.topics import SIMULATOR_MARKERS
from nlos_perception.surfaces.topics import RELAY_MARKERS
from nlos_perception.view.scene_picture import animate_scene, draw_scene
from nlos_perception.view.shapes import (
    STRUCTURE_COLOUR,
    TRUTH_COLOUR,
    VISIBLE_COLOUR,
    Drawing,
    Shape,
)

EPOCH = 1.0  # s on the clock when a scenario starts; to ROS, a time of 0 means "not set".


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(Parameters):
    scenario: str = parameter(DEFAULT_SCENARIO, help="A scenario file, or a shipped one's name")
    out: str = parameter("", help="Folder for scene.png; empty draws nothing")
    animate: bool = parameter(False, help="Also write scene.gif there")


class Simulator(ClockOwner[SimulatorSettings]):
    name = "simulator"
    settings_type = SimulatorSettings
    reads = (
        OBSERVATIONS,
        TRACKS,
        WARNINGS,
        SURFACE_MARKERS,
        RELAY_MARKERS,
        *(topic for simulator in SIMULATORS for topic in simulator.markers),
        TF,
        TF_STATIC,
    )
    writes = (
        *(topic for simulator in SIMULATORS for topic in simulator.writes),
        TF,
        TF_STATIC,
        TRUTH,
        SIMULATOR_MARKERS,
    )

    def __init__(self, settings: SimulatorSettings, context: StageContext | None = None) -> None:
        super().__init__(settings, context)
        self.scenario = scenario = load_scenario(settings.scenario)
        self.score, self.track_log = (
            ObservationScore(scenario),
            TrackLog(self.transforms, "base_link"),
        )
        rng = np.random.default_rng(scenario.seed)
        # All draw from one generator, so a seed's results depend on this order.
        self._sensors: dict[str, SensorSimulator[Any]] = {}
        for kind in sorted(scenario.simulators, key=lambda kind: bool(kind.radar_points)):
            self._sensors |= dict.fromkeys(kind.rigs(scenario), kind(scenario, rng))
        needs_street = any(kind.radar_points for kind in scenario.simulators)
        self._street = Street(scenario, rng) if needs_street else None

    def start(self) -> list[Output]:
        fixed = [
            Transform(EPOCH, "base_link", frame, rig.pose)
            for frame, rig in self.scenario.sensors.items()
        ]
        fixed += [Transform(EPOCH, "map", "odom", Pose())] * self.scenario.odometry
        return [(TF_STATIC, tuple(fixed))]

    def steps(self) -> Iterator[tuple[float, list[Output]]]:
        scenario = self.scenario
        for time, due in tqdm(
            scenario.schedule.items(),
            "simulating",
            unit=" steps",
            mininterval=1,
            leave=False,
            disable=None,
        ):
            stamp = EPOCH + time
            truth = Truth(stamp, "map", scenario.ego.state(time)[0], scenario.road_users_at(time))
            self.track_log.add(truth)
            outputs = self._odometry(time)
            for frame in due:
                outputs += self._sensors[frame].sense(frame, time, stamp, self._street)
            yield (
                stamp,
                [*outputs, (TRUTH, truth), (SIMULATOR_MARKERS, self._drawing(truth))],
            )

    def process(self, topic: Topic, record: Any) -> list[Output]:
        if isinstance(record, Observations | Drawing):
            time = record.stamp - EPOCH
            # By way of the ego, so that the SLAM's drift is not counted against a technique.
            pose = self.scenario.ego.state(time)[0] @ self.transforms.lookup_lately(
                "base_link", record.frame, record.stamp
            )
            if isinstance(record, Drawing):
                self.score.keep(time, topic.name, record, pose)
            else:
                self.score.add(time, record, pose)
        else:
            self.track_log.add(record)
        return []

    def finish(self) -> str:
        report = f"{self.score.report()}\n{self.track_log.report()}"
        if self.settings.out:
            path = Path(self.settings.out) / "scene.png"
            draw_scene(self.score, self.track_log, path)
            report += f"\npicture: {path}"
            if self.settings.animate:
                animate_scene(self.score, self.track_log, path.with_suffix(".gif"))
        return report

    def _odometry(self, time: float) -> list[Output]:
        """It is faster than the sensors, and it was running before they started."""
        poses = tuple(
            Transform(
                EPOCH + time - lag, "odom", "base_link", self.scenario.ego.state(time - lag)[0]
            )
            for lag in (0.01, 0.0)
        )
        return [(TF, poses)] * self.scenario.odometry

    def _drawing(self, truth: Truth) -> Drawing:
        shapes = [
            Shape(
                "walls",
                "segments",
                to_xyz(to_complex(self.scenario.faces[0]).ravel()),
                STRUCTURE_COLOUR,
                0.15,
            ),
            Shape("ego", "line", ego_outline(truth.ego), VISIBLE_COLOUR, 0.06),
        ]
        for user in truth.road_users:
            shapes.append(Shape("truth", "line", outline_of(user), TRUTH_COLOUR, 0.05))
        return Drawing(truth.stamp, truth.frame, tuple(shapes))
