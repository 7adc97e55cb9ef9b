"""A scenario file: the scene, and the keys that each technique adds for its sensor."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlos_perception.core.errors import InputError, error_context, suggestion
from nlos_perception.core.parameters import parameter
from nlos_perception.io.files import shipped
from nlos_perception.runtime.registry import sensor_simulators
from nlos_perception.sim.driver import Driving
from nlos_perception.sim.rigs import Rig
from nlos_perception.sim.scenario import DEFAULT_SCENARIO, Scenario
from nlos_perception.sim.sensor import SensorSimulator
from nlos_perception.sim.street import check_street_size
from nlos_perception.sim.street_radars import StreetRadarSimulator

SCENARIO_VERSION = 1
SIMULATORS: list[type[SensorSimulator[Any]]] = sorted(
    [StreetRadarSimulator, *sensor_simulators()], key=lambda simulator: simulator.priority
)
_SUFFIX = ".scenario.yaml"

# Each simulator declares its keys in a subclass of Scenario, and _SensorKeys inherits from them all.
# They are known only at run time, so a type checker is shown the plain Scenario.
if TYPE_CHECKING:
    _SensorKeys = Scenario
else:
    _bases = tuple(simulator.scenario_type for simulator in reversed(SIMULATORS))
    _SensorKeys = dataclass(frozen=True, kw_only=True)(type("_SensorKeys", _bases, {}))


@dataclass(frozen=True, kw_only=True)
class EquippedScenario(_SensorKeys):
    """A whole scenario file: the scene, and the ego vehicle's sensors of every kind."""

    driver: Driving = parameter(
        Driving(), help="How the ego reacts to the nodes. By default it does not."
    )

    def check(self) -> None:
        super().check()
        if not self.sensors:
            raise InputError("the ego needs a sensor: radar, street_radars, rhs, v2v or mirror")
        if not (self.odometry or any(each.radar_points for each in self.simulators)):
            raise InputError("without odometry, the ego needs street_radars or rhs for the SLAM")

    def check_size(self) -> None:
        super().check_size()
        if any(each.radar_points for each in self.simulators):
            check_street_size(self)

    @property
    def simulators(self) -> list[type[SensorSimulator[Any]]]:
        """The simulator of each kind of sensor that the ego has."""
        return [each for each in SIMULATORS if each.rigs(self)]

    @cached_property
    def sensors(self) -> dict[str, Rig]:
        return {frame: rig for each in SIMULATORS for frame, rig in each.rigs(self).items()}


def scenario_path(name: str | Path) -> Path:
    """The path of the shipped scenario with that name, or else of the file with that name."""
    examples = {
        path.name.removesuffix(_SUFFIX): path for path in shipped("config").glob("*" + _SUFFIX)
    }
    if str(name) in examples:
        return examples[str(name)]
    if not Path(name).suffix and not Path(name).is_file():
        raise InputError(f"unknown scenario '{name}'; {suggestion(str(name), sorted(examples))}")
    return Path(name).absolute()


def load_scenario(name: str | Path = DEFAULT_SCENARIO) -> EquippedScenario:
    """Read a scenario. The files that it names are looked for beside it, then in config/."""
    path = scenario_path(name)
    scenario = EquippedScenario.load(path, version=SCENARIO_VERSION).with_files_beside(path)
    assert isinstance(scenario, EquippedScenario)
    with error_context(path):
        scenario.check_size()
    return scenario
