"""The simulator: it plays a scenario, and scores what the other stages make of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nlos_perception.core.drawing import STRUCTURE, TRUTH, VISIBLE, Drawing, Shape, outline_of
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import level, lifted
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observations, Truth
from nlos_perception.core.transforms import Transform
from nlos_perception.sim.bodies import ego_outline
from nlos_perception.sim.logbook import Logbook
from nlos_perception.sim.mirror_aperture import MirrorSimulator
from nlos_perception.sim.picture import animate_scene, draw_scene
from nlos_perception.sim.rigs import StreetRadar
from nlos_perception.sim.scenario import (
    APERTURE_FRAME,
    DEFAULT_SCENARIO,
    RADAR_FRAME,
    V2V_FRAME,
    load_scenario,
)
from nlos_perception.sim.score import Score
from nlos_perception.sim.street import Street
from nlos_perception.sim.street_radars import RhsSimulator, detect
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
    animate: bool = parameter(False, help="Also write scene.gif there")


class Simulator(Conductor[SimulatorSettings]):
    name = "simulator"
    settings_type = SimulatorSettings
    reads = (
        *(
            topics.OBSERVATIONS,
            topics.TRACKS,
            topics.WARNINGS,
            topics.SURFACE_MARKERS,
            topics.RELAY_MARKERS,
        ),
        *(topics.V2V_MARKERS, topics.MIRROR_MARKERS, topics.TF, topics.TF_STATIC),
    )
    writes = (
        *(
            topics.RADAR_RAW,
            topics.STREET_POINTS,
            topics.RHS_SCAN,
            topics.V2V_SAMPLES,
            topics.MIRROR_CAPTURE,
        ),
        *(topics.TF, topics.TF_STATIC, topics.TRUTH, topics.SIMULATOR_MARKERS),
    )

    def __init__(
        self, settings: SimulatorSettings, surroundings: Surroundings | None = None
    ) -> None:
        super().__init__(settings, surroundings)
        self.scenario = scenario = load_scenario(settings.scenario)
        self.score, self.logbook = Score(scenario), Logbook(self.transforms, "base_link")
        self._rng = rng = np.random.default_rng(scenario.seed)
        self._radar = TiRadarSimulator(scenario, rng) if scenario.radar else None
        self._v2v = V2VSimulator(scenario, scenario.v2v, rng) if scenario.v2v else None
        self._mirror = MirrorSimulator(scenario, scenario.mirror, rng) if scenario.mirror else None
        self._rhs = RhsSimulator(scenario.rhs, rng) if scenario.rhs else None
        self._street = Street(scenario, rng) if scenario.street_radars or scenario.rhs else None

    def start(self) -> list[Output]:
        fixed = [
            Transform(EPOCH, "base_link", frame, rig.pose)
            for frame, rig in self.scenario.sensors.items()
        ]
        fixed += [Transform(EPOCH, "map", "odom", Pose())] * self.scenario.odometry
        return [(topics.TF_STATIC, tuple(fixed))]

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
            self.logbook.add(truth)
            outputs = [
                *self._odometry(time),
                *(output for frame in due for output in self._sense(frame, time)),
            ]
            yield (
                stamp,
                [*outputs, (topics.TRUTH, truth), (topics.SIMULATOR_MARKERS, self._drawing(truth))],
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
            self.logbook.add(record)
        return []

    def finish(self) -> str:
        report = f"{self.score.report()}\n{self.logbook.report()}"
        if self.settings.out:
            path = Path(self.settings.out) / "scene.png"
            draw_scene(self.score, self.logbook, path)
            report += f"\npicture: {path}"
            if self.settings.animate:
                animate_scene(self.score, self.logbook, path.with_suffix(".gif"))
        return report

    def _odometry(self, time: float) -> list[Output]:
        """It is faster than the sensors, and it was running before they started."""
        poses = tuple(
            Transform(
                EPOCH + time - lag, "odom", "base_link", self.scenario.ego.state(time - lag)[0]
            )
            for lag in (0.01, 0.0)
        )
        return [(topics.TF, poses)] * self.scenario.odometry

    def _sense(self, frame: str, time: float) -> list[Output]:
        stamp, rig = EPOCH + time, self.scenario.sensors[frame]
        if self._radar and frame == RADAR_FRAME:
            return [
                (
                    topics.RADAR_RAW,
                    replace(self._radar.frame(round(time / rig.period), time, frame), stamp=stamp),
                )
            ]
        if self._v2v and frame == V2V_FRAME:
            return [(topics.V2V_SAMPLES, burst) for burst in self._v2v.bursts(time, stamp, frame)]
        if self._mirror and frame == APERTURE_FRAME:
            return [
                (topics.MIRROR_CAPTURE, capture)
                for capture in self._mirror.captures(time, stamp, frame)
            ]
        assert self._street
        returns = self._street.returns(frame, time)
        if isinstance(rig, StreetRadar):
            return [(topics.STREET_POINTS, detect(rig, returns, stamp, frame, self._rng))]
        assert self._rhs
        return [(topics.RHS_SCAN, self._rhs.scan(returns, stamp, frame))]

    def _drawing(self, truth: Truth) -> Drawing:
        shapes = [
            Shape(
                "walls", "segments", lifted(level(self.scenario.faces[0]).ravel()), STRUCTURE, 0.15
            ),
            Shape("ego", "line", ego_outline(truth.ego), VISIBLE, 0.06),
        ]
        for user in truth.road_users:
            shapes.append(Shape("truth", "line", outline_of(user), TRUTH, 0.05))
        return Drawing(truth.stamp, truth.frame, tuple(shapes))
