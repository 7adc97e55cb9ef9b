"""The table of stages, and which of them a scenario needs. Launch files and the demo both read it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.sim.scenario import load_scenario, scenario_path
from nlos_perception.stages.metasurface_decoder import MetasurfaceStage
from nlos_perception.stages.radar_driver import RadarDriver
from nlos_perception.stages.simulator import Simulator
from nlos_perception.stages.stage import Stage

STAGES: dict[str, type[Stage[Any]]] = {
    stage.name: stage for stage in (Simulator, RadarDriver, MetasurfaceStage)
}


@dataclass(frozen=True)
class Role:
    """A stage with its settings, under the dotted names that ROS parameters have."""

    name: str
    settings: dict[str, Any]

    def build(self) -> Stage[Any]:
        stage = STAGES[self.name]
        return stage(stage.settings_type.from_mapping(self.settings))


def demo_roles(scenario_name: str | Path, out: str | Path = "") -> list[Role]:
    """The simulator, then the stages in the order in which data flows through them."""
    path = scenario_path(scenario_name)
    scenario = load_scenario(path)
    mount = {
        "mount.position": list(scenario.radar.position),
        "mount.rotation": [0.0, 0.0, float(np.radians(scenario.radar.yaw_deg))],
    }
    roles = [
        Role(Simulator.name, {"scenario": str(path), "out": str(out)}),
        Role(RadarDriver.name, mount),
    ]
    if scenario.sites:
        roles.append(Role(MetasurfaceStage.name, {"sites": list(scenario.sites)}))
    return roles


def lockstep_parameters(roles: list[Role]) -> dict[str, dict[str, Any]]:
    """The ROS parameters of each node, with the first as the owner of the clock."""
    conductor, *players = roles
    shared = {"lockstep": True, "use_sim_time": True}
    return {
        conductor.name: {**conductor.settings, "stages": [role.name for role in players]},
        **{role.name: {**role.settings, **shared} for role in players},
    }
