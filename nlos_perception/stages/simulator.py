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
from nlos_perception.sim.picture import draw_scene
from nlos_perception.sim.scenario import DEFAULT_SCENARIO, load_scenario
from nlos_perception.sim.score import Score
from nlos_perception.sim.ti_radar import TiRadarSimulator
from nlos_perception.stages import topics
from nlos_perception.stages.stage import Conductor, Output, Surroundings
from nlos_perception.stages.topics import Topic

EPOCH = 1.0  # s on the clock when a scenario starts; to ROS, a time of 0 means "not set".
RADAR_FRAME = "radar"


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(Parameters):
    scenario: str = parameter(DEFAULT_SCENARIO, help="A scenario file, or a shipped one's name")
    out: str = parameter("", help="Folder for scene.png; empty draws nothing")


class Simulator(Conductor[SimulatorSettings]):
    name = "simulator"
    settings_type = SimulatorSettings
    reads = (topics.OBSERVATIONS,)
    writes = (topics.RADAR_RAW, topics.TF, topics.TF_STATIC, topics.TRUTH, topics.SIMULATOR_MARKERS)

    def __init__(
        self, settings: SimulatorSettings, surroundings: Surroundings | None = None
    ) -> None:
        super().__init__(settings, surroundings)
        self.scenario = load_scenario(settings.scenario)
        self.score = Score(self.scenario)
        self._radar = TiRadarSimulator(self.scenario, np.random.default_rng(self.scenario.seed))

    def start(self) -> list[Output]:
        return [(topics.TF_STATIC, (Transform(EPOCH, "map", "odom", Pose()),))]

    def steps(self) -> Iterator[tuple[float, list[Output]]]:
        scenario, period = self.scenario, self.scenario.radar.radar.chirp.frame_period
        times = np.arange(0, scenario.duration - 1e-9, period)
        for number, time in enumerate(
            tqdm(times, "simulating", unit="frame", mininterval=1, leave=False)
        ):
            stamp, truth = EPOCH + time, Truth(EPOCH + time, "map", scenario.road_users_at(time))
            # Odometry is faster than the radar, and it was running before the radar started.
            odometry = tuple(
                Transform(stamp - lag, "odom", "base_link", scenario.ego.state(time - lag)[0])
                for lag in (period / 2, 0.0)
            )
            raw = replace(self._radar.frame(number, time, RADAR_FRAME), stamp=stamp)
            yield (
                stamp,
                [
                    (topics.TF, odometry),
                    (topics.RADAR_RAW, raw),
                    (topics.TRUTH, truth),
                    (topics.SIMULATOR_MARKERS, self._drawing(truth, odometry[-1].pose)),
                ],
            )

    def process(self, topic: Topic, record: Observations) -> list[Output]:
        self.score.add(record.stamp - EPOCH, record.items)
        return []

    def finish(self) -> str:
        report = self.score.report()
        if self.settings.out:
            path = Path(self.settings.out) / "scene.png"
            draw_scene(self.score, path)
            report += f"\npicture: {path}"
        return report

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
