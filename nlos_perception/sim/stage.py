"""The simulator: it plays a scenario, and scores what the other stages make of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nlos_perception.core.outlines import ego_outline, outline_of
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations, Tracks, Truth, Warnings
from nlos_perception.core.transforms import Transform
from nlos_perception.core.visibility import SafeSpeed
from nlos_perception.evaluation.observation_score import ObservationScore
from nlos_perception.evaluation.report import format_score
from nlos_perception.evaluation.score import Score
from nlos_perception.evaluation.scorer import Scorer
from nlos_perception.evaluation.track_count import TrackCount
from nlos_perception.runtime.stage import ClockOwner, Output, StageContext
from nlos_perception.runtime.topics import (
    OBSERVATIONS,
    SAFE_SPEED,
    SURFACE_MARKERS,
    TF,
    TF_STATIC,
    TRACKS,
    TRUTH,
    WARNINGS,
    Topic,
)
from nlos_perception.sim.driver import Driver
from nlos_perception.sim.run_log import RunLog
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
    scenario: str = parameter(
        DEFAULT_SCENARIO, help="The path of a scenario file, or the name of a shipped scenario."
    )
    out: str = parameter(
        "", help="The folder in which scene.png is written. If empty, nothing is drawn."
    )
    animate: bool = parameter(
        False, help="If true, the animation scene.gif is written beside scene.png."
    )


class Simulator(ClockOwner[SimulatorSettings]):
    name = "simulator"
    settings_type = SimulatorSettings
    reads = (
        OBSERVATIONS,
        TRACKS,
        WARNINGS,
        SAFE_SPEED,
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
        scenario = load_scenario(settings.scenario)
        self._driver = (
            Driver(scenario.driver, scenario.ego) if scenario.driver.closes_loop else None
        )
        if self._driver:
            scenario = replace(scenario, ego=self._driver.ego)
        self.scenario = scenario
        self.score = ObservationScore(scenario)
        self.run_log = RunLog(self.transforms)
        self.track_score = Score()  # It is set when the run is finished.
        self._scorer = Scorer(self.transforms)
        self._track_count = TrackCount()
        self._time = 0.0  # s, of the present step
        rng = np.random.default_rng(scenario.seed)
        # All simulators draw from one generator, so a seed's results depend on this order.
        self._sensors: dict[str, SensorSimulator[Any]] = {}
        for kind in sorted(scenario.simulators, key=lambda kind: bool(kind.radar_points)):
            simulator = kind(scenario, rng)
            for frame in kind.rigs(scenario):
                self._sensors[frame] = simulator
        needs_street = any(kind.radar_points for kind in scenario.simulators)
        self._street = Street(scenario, rng) if needs_street else None

    def start(self) -> list[Output]:
        fixed = [
            Transform(EPOCH, "base_link", frame, rig.pose)
            for frame, rig in self.scenario.sensors.items()
        ]
        if self.scenario.odometry:
            fixed.append(Transform(EPOCH, "map", "odom", Pose()))
        return [(TF_STATIC, tuple(fixed))]

    def steps(self) -> Iterator[tuple[float, list[Output]]]:
        scenario = self.scenario
        schedule = tqdm(
            scenario.schedule.items(),
            desc="simulating",
            unit=" steps",
            mininterval=1,
            leave=False,
            disable=None,
        )
        for time, due_frames in schedule:
            stamp = EPOCH + time
            self._time = time
            if self._driver:
                self._driver.drive(time)
            ego_pose, _ = scenario.ego.state(time)
            truth = Truth(stamp, "map", ego_pose, scenario.road_users_at(time))
            self.run_log.add(truth)
            self._scorer.add(truth)
            outputs = self._odometry(time)
            for frame in due_frames:
                outputs += self._sensors[frame].sense(frame, time, stamp, self._street)
            outputs.append((TRUTH, truth))
            outputs.append((SIMULATOR_MARKERS, self._drawing(truth)))
            yield stamp, outputs

    def process(self, topic: Topic, record: Any) -> list[Output]:
        if self._driver and isinstance(record, SafeSpeed | Warnings):
            self._driver.receive(self._time, record)
        if isinstance(record, Observations | Drawing):
            time = record.stamp - EPOCH
            # The record is placed in the map by way of the ego's true pose, so that the SLAM's
            # drift is not counted against a technique.
            ego_pose, _ = self.scenario.ego.state(time)
            pose = ego_pose @ self.transforms.lookup_lately("base_link", record.frame, record.stamp)
            if isinstance(record, Drawing):
                self.score.add_drawing(time, topic.name, record, pose)
            else:
                self.score.add(time, record, pose)
        elif isinstance(record, Tracks | Warnings):
            self.run_log.add(record)
            self._scorer.add(record)
            self._track_count.add(record)
        return []

    def finish(self) -> str:
        self.track_score = self._scorer.finish()
        parts = [self.score.report(), self._track_count.report(), format_score(self.track_score)]
        report = "\n".join(parts)
        if self.settings.out:
            path = Path(self.settings.out) / "scene.png"
            draw_scene(self.score, self.run_log, self.track_score, path)
            report += f"\npicture: {path}"
            if self.settings.animate:
                animate_scene(self.score, self.run_log, path.with_suffix(".gif"))
        return report

    def _odometry(self, time: float) -> list[Output]:
        """The ego's true pose, now and 10 ms ago, unless the scenario has no odometry.

        Real odometry is faster than the sensors and starts before them, so even the first frame
        has two poses from which to find a velocity.
        """
        if not self.scenario.odometry:
            return []
        transforms = []
        for lag in (0.01, 0.0):
            pose, _ = self.scenario.ego.state(time - lag)
            transforms.append(Transform(EPOCH + time - lag, "odom", "base_link", pose))
        return [(TF, tuple(transforms))]

    def _drawing(self, truth: Truth) -> Drawing:
        face_ends, _ = self.scenario.faces
        wall_points = to_xyz(to_complex(face_ends).ravel())
        shapes = [
            Shape("walls", "segments", wall_points, STRUCTURE_COLOUR, 0.15),
            Shape("ego", "line", ego_outline(truth.ego), VISIBLE_COLOUR, 0.06),
        ]
        for user in truth.road_users:
            shapes.append(Shape("truth", "line", outline_of(user), TRUTH_COLOUR, 0.05))
        return Drawing(truth.stamp, truth.frame, tuple(shapes))
