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
    """The simulator of one kind of sensor.

    A technique registers its subclass as ``SIMULATOR`` in its module ``simulator.sensor``.
    """

    scenario_type: ClassVar[type[Scenario]]  # It adds this sensor's keys to the scenario file.
    writes: ClassVar[tuple[Topic, ...]]
    markers: ClassVar[tuple[Topic, ...]] = ()  # The technique's markers, to draw in scene.png.
    # The topic on which its points reach the SLAM and the wall relay, if the sensor gives points.
    radar_points: ClassVar[Topic | None] = None
    # Sensors are sorted by this number, lowest first. The first is the scenario's viewpoint.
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
        """Settings for the nodes that read this sensor. They must not reveal the ground truth."""
        return {}

    def sense(self, frame: str, time: float, stamp: float, street: Street | None) -> list[Output]:
        """The sensor's outputs at ``time`` (s) of the scenario, marked with the clock's ``stamp`` (s).

        ``street`` is None only if no sensor in the scenario has `radar_points`.
        """
        raise NotImplementedError
