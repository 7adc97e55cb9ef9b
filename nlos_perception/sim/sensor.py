"""The interface through which a technique adds a sensor to the simulator."""

from typing import ClassVar, Generic, TypeVar

import numpy as np

from nlos_perception.runtime.stage import Output, SettingsByNode
from nlos_perception.runtime.topics import Topic
from nlos_perception.sim.rigs import Rig
from nlos_perception.sim.scenario import Scenario
from nlos_perception.sim.street import Street

S = TypeVar("S", bound=Scenario)


class SensorSimulator(Generic[S]):
    """A technique names its subclass ``SIMULATOR``, in its module ``simulator.sensor``."""

    scenario_type: ClassVar[type[Scenario]]  # It adds this sensor's keys to the scenario file.
    writes: ClassVar[tuple[Topic, ...]]
    markers: ClassVar[tuple[Topic, ...]] = ()  # The technique's markers, to draw in scene.png.
    # The topic on which its points reach the SLAM and the wall relay, if it is such a radar.
    radar_points: ClassVar[Topic | None] = None
    # Sensors are listed by this number. Who is hidden is judged from the first that the ego has.
    priority: ClassVar[int] = 2

    def __init__(self, scenario: S, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rng = rng

    @classmethod
    def rigs(cls, scenario: S) -> dict[str, Rig]:
        """The ego's sensors of this kind, by the name of their frame."""
        raise NotImplementedError

    @classmethod
    def node_settings(cls, scenario: S) -> SettingsByNode:
        """The nodes that read this sensor, as its owner would set them. None may be told the truth."""
        return {}

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        """What the sensor delivers at ``time`` (s) of the scene. A radar with points gets a street."""
        raise NotImplementedError
