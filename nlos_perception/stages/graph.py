"""The table of stages, and which of them a scenario needs. Launch files and the demo both read it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.sim.scenario import Mounted, load_scenario, scenario_path
from nlos_perception.stages.metasurface_decoder import MetasurfaceStage
from nlos_perception.stages.mirror_imager import MirrorStage
from nlos_perception.stages.radar_driver import RadarDriver
from nlos_perception.stages.simulator import Simulator
from nlos_perception.stages.stage import Stage
from nlos_perception.stages.v2v_estimator import V2VStage

STAGES: dict[str, type[Stage[Any]]] = {
    stage.name: stage for stage in (Simulator, RadarDriver, MetasurfaceStage, V2VStage, MirrorStage)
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
    roles = [Role(Simulator.name, {"scenario": str(path), "out": str(out)})]
    if scenario.radar:
        roles.append(Role(RadarDriver.name, _mount(scenario.radar)))
    if scenario.sites:
        roles.append(Role(MetasurfaceStage.name, {"sites": list(scenario.sites)}))
    if scenario.v2v:
        radio = {f"radio.{name}": value for name, value in scenario.v2v.radio.changes().items()}
        roles.append(Role(V2VStage.name, _mount(scenario.v2v) | radio))
    if scenario.mirror:
        roles.append(Role(MirrorStage.name, _mount(scenario.mirror)))
    return roles


def _mount(rig: Mounted) -> dict[str, Any]:
    return {
        "mount.position": list(rig.position),
        "mount.rotation": [0.0, 0.0, float(np.radians(rig.yaw_deg))],
    }


def lockstep_parameters(roles: list[Role]) -> dict[str, dict[str, Any]]:
    """The ROS parameters of each node, with the first as the owner of the clock."""
    conductor, *players = roles
    shared = {"lockstep": True, "use_sim_time": True}
    return {
        conductor.name: {**conductor.settings, "stages": [role.name for role in players]},
        **{role.name: {**role.settings, **shared} for role in players},
    }
