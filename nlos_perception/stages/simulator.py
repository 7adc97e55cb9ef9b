"""The simulator: it plays a scenario, and scores what the other stages make of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from nlos_perception.core.drawing import STRUCTURE, TRUTH, VISIBLE, Drawing, Shape, box_outline
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations, Truth
from nlos_perception.core.transforms import Transform
from nlos_perception.sim.bodies import ego_outline
from nlos_perception.sim.mirror_aperture import MirrorSimulator
from nlos_perception.sim.picture import draw_scene
from nlos_perception.sim.scenario import (
    APERTURE_FRAME,
    DEFAULT_SCENARIO,
    RADAR_FRAME,
    V2V_FRAME,
    load_scenario,
)
from nlos_perception.sim.score import Score
from nlos_perception.sim.ti_radar import TiRadarSimulator
from nlos_perception.sim.v2v_radio import V2VSimulator
from nlos_perception.stages import topics
from nlos_perception.stages.stage import Conductor, Output, Surroundings
from nlos_perception.stages.topics import Topic

EPOCH = 1.0  # s on the clock when a scenario starts; to ROS, a time of 0 means "not set".


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(Parameters):
    scenario: str = parameter(DEFAULT_SCENARIO, help="A scenario file, or a shipped one's name")
    out: str = parameter("", help="Folder for scene.png; empty draws nothing")


class Simulator(Conductor[SimulatorSettings]):
    name = "simulator"
    settings_type = SimulatorSettings
    reads = (topics.OBSERVATIONS, topics.V2V_MARKERS, topics.MIRROR_MARKERS)
    writes = (
        *(topics.RADAR_RAW, topics.V2V_SAMPLES, topics.MIRROR_CAPTURE),
        *(topics.TF, topics.TF_STATIC, topics.TRUTH, topics.SIMULATOR_MARKERS),
    )

    def __init__(
        self, settings: SimulatorSettings, surroundings: Surroundings | None = None
    ) -> None:
        super().__init__(settings, surroundings)
        self.scenario = scenario = load_scenario(settings.scenario)
        self.score, rng = Score(scenario), np.random.default_rng(scenario.seed)
        self._radar = TiRadarSimulator(scenario, rng) if scenario.radar else None
        self._v2v = V2VSimulator(scenario, scenario.v2v, rng) if scenario.v2v else None
        self._mirror = MirrorSimulator(scenario, scenario.mirror, rng) if scenario.mirror else None

    def start(self) -> list[Output]:
        return [(topics.TF_STATIC, (Transform(EPOCH, "map", "odom", Pose()),))]

    def steps(self) -> Iterator[tuple[float, list[Output]]]:
        scenario = self.scenario
        for number, time in enumerate(
            tqdm(scenario.times, "simulating", unit="frame", mininterval=1, leave=False)
        ):
            stamp = EPOCH + time
            truth = Truth(stamp, "map", scenario.road_users_at(time))
            # Odometry is faster than the sensors, and it was running before they started.
            odometry = tuple(
                Transform(stamp - lag, "odom", "base_link", scenario.ego.state(time - lag)[0])
                for lag in (0.01, 0.0)
            )
            scene = [
                (topics.TRUTH, truth),
                (topics.SIMULATOR_MARKERS, self._drawing(truth, odometry[-1].pose)),
            ]
            yield stamp, [(topics.TF, odometry), *self._sense(number, time), *scene]

    def process(self, topic: Topic, record: Observations | Drawing) -> list[Output]:
        if isinstance(record, Drawing):
            self.score.keep(record.stamp - EPOCH, record)
        else:
            self.score.add(record.stamp - EPOCH, record)
        return []

    def finish(self) -> str:
        report = self.score.report()
        if self.settings.out:
            path = Path(self.settings.out) / "scene.png"
            draw_scene(self.score, path)
            report += f"\npicture: {path}"
        return report

    def _sense(self, number: int, time: float) -> Iterator[Output]:
        stamp = EPOCH + time
        if self._radar:
            yield (
                topics.RADAR_RAW,
                replace(self._radar.frame(number, time, RADAR_FRAME), stamp=stamp),
            )
        for burst in self._v2v.bursts(time, stamp, V2V_FRAME) if self._v2v else ():
            yield topics.V2V_SAMPLES, burst
        for capture in self._mirror.captures(time, stamp, APERTURE_FRAME) if self._mirror else ():
            yield topics.MIRROR_CAPTURE, capture

    def _drawing(self, truth: Truth, ego: Pose) -> Drawing:
        ends = [(*end, 0.0) for wall in self.scenario.walls for end in (wall.start, wall.end)]
        shapes = [
            Shape("walls", "segments", np.reshape(ends, (-1, 3)), STRUCTURE, 0.15),
            Shape("ego", "line", ego_outline(ego), VISIBLE, 0.06),
        ]
        for user in truth.road_users:
            pose = Pose.planar(user.position[0], user.position[1], user.heading)
            shapes.append(
                Shape("truth", "line", box_outline(pose, user.length, user.width), TRUTH, 0.05)
            )
        return Drawing(truth.stamp, truth.frame, tuple(shapes))
