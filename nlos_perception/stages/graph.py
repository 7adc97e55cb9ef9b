"""The table of stages, and which of them a scenario needs. Launch files read it too."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from nlos_perception.sim.scenario import Scenario, load_scenario, scenario_path
from nlos_perception.stages import topics
from nlos_perception.stages.bag_player import BagPlayer
from nlos_perception.stages.metasurface_decoder import MetasurfaceStage
from nlos_perception.stages.mirror_imager import MirrorStage
from nlos_perception.stages.offline import run_offline
from nlos_perception.stages.parameter_files import NodeSettings
from nlos_perception.stages.radar_driver import RadarDriver
from nlos_perception.stages.rhs_radar import RhsStage
from nlos_perception.stages.simulator import Simulator
from nlos_perception.stages.slam import SlamStage
from nlos_perception.stages.stage import Conductor, Stage
from nlos_perception.stages.surface_estimator import SurfaceStage
from nlos_perception.stages.tracker import TrackerStage
from nlos_perception.stages.v2v_estimator import V2VStage
from nlos_perception.stages.wall_relay import RelayStage

# In the order in which data flows through them.
STAGES: dict[str, type[Stage[Any]]] = {
    stage.name: stage
    for stage in (
        *(Simulator, BagPlayer, RadarDriver, RhsStage, SlamStage, SurfaceStage, RelayStage),
        *(MetasurfaceStage, V2VStage, MirrorStage, TrackerStage),
    )
}
_GROUNDWORK = (RadarDriver, RhsStage, SlamStage, SurfaceStage)
PLACED = {"mount.publish": False}


@dataclass(frozen=True)
class Role:
    """A stage with its settings, under the dotted names that ROS parameters have."""

    name: str
    settings: dict[str, Any]

    def build(self) -> Stage[Any]:
        stage = STAGES[self.name]
        return stage(stage.settings_type.from_mapping(self.settings))


def play(roles: list[Role], *, two_cores: bool = False) -> tuple[Conductor[Any], str]:
    """Run them without ROS. The first owns the clock; it and its report are returned.

    With ``two_cores``, the stages that make clouds, poses and walls get a process of their own.
    """
    conductor, *players = (role.build() for role in roles)
    assert isinstance(conductor, Conductor)
    ahead = sum(isinstance(stage, _GROUNDWORK) for stage in players) if two_cores else 0
    return conductor, run_offline(conductor, players, ahead)


def lockstep_parameters(roles: list[Role]) -> NodeSettings:
    """The ROS parameters of each node, with the first as the owner of the clock."""
    conductor, *players = roles
    shared = {"lockstep": True, "use_sim_time": True}
    return {
        conductor.name: {**conductor.settings, "stages": [role.name for role in players]},
        **{role.name: {**role.settings, **shared} for role in players},
    }


def topic_names(roles: list[Role], namespace: str = "", *, own_tf: bool = False) -> list[str]:
    """Every topic that the stages may read or write, as ROS resolves it."""
    names = {"/diagnostics"}
    for role in roles:
        stage = STAGES[role.name]
        names |= {topic.name for topic in stage.reads + stage.writes if not topic.foreign}
        names |= {
            *role.settings.get("clouds", ()),
            *role.settings.get("scans", ()),
            role.settings.get("odometry", ""),
        }
    names = {
        name.lstrip("/") if own_tf and name.startswith("/tf") else name for name in names if name
    }
    return sorted(str(PurePosixPath("/", namespace, name)) for name in names)


def demo_roles(
    scenario_name: str | Path, out: str | Path = "", *, animate: bool = False
) -> list[Role]:
    path = scenario_path(scenario_name)
    simulator = {Simulator.name: {"scenario": str(path), "out": str(out), "animate": animate}}
    return in_order(simulator | scenario_settings(load_scenario(path)))


def scenario_settings(scenario: Scenario) -> NodeSettings:
    """What the owner of the scenario's vehicle would set. None of it is the truth about the scene."""
    sensors = {
        RadarDriver.name: scenario.radar,
        RhsStage.name: scenario.rhs,
        V2VStage.name: scenario.v2v,
        MirrorStage.name: scenario.mirror,
    }
    nodes: NodeSettings = {name: dict(PLACED) for name, rig in sensors.items() if rig}
    nodes[TrackerStage.name] = {}
    radars = {topics.STREET_POINTS: scenario.street_radars, topics.RHS_POINTS: scenario.rhs}
    clouds = [topic.name for topic, rig in radars.items() if rig]
    sites = {"sites": list(scenario.sites)} if scenario.sites else {}
    if clouds:  # Walls are best left to the radars that give the most points.
        nodes |= {
            SurfaceStage.name: {"clouds": clouds[:1]},
            RelayStage.name: {"clouds": clouds[:1]} | sites,
        }
    if not scenario.odometry:
        start = scenario.ego.state(0)[0]
        nodes[SlamStage.name] = {"clouds": clouds} | {
            "initial_pose": [*start.translation[:2].tolist(), start.yaw]
        }
    if sites:
        nodes[MetasurfaceStage.name] = sites
    if scenario.v2v:
        nodes[V2VStage.name] |= {
            f"radio.{name}": value for name, value in scenario.v2v.radio.changes().items()
        }
    return nodes


def in_order(nodes: Mapping[str, dict[str, Any]]) -> list[Role]:
    return [Role(name, nodes[name]) for name in STAGES if name in nodes]
