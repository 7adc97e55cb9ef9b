"""The table of stages, and which of them a scenario or a bag needs. Launch files read it too."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError, blaming
from nlos_perception.core.files import beside
from nlos_perception.messages.bags import Bag
from nlos_perception.metasurface.site import load_site
from nlos_perception.sim.scenario import Scenario, load_scenario, scenario_path
from nlos_perception.stages import metasurface_decoder, mirror_imager, topics, v2v_estimator, wall_relay
from nlos_perception.stages.bag_player import BagPlayer
from nlos_perception.stages.clouds import CloudStage
from nlos_perception.stages.metasurface_decoder import MetasurfaceStage
from nlos_perception.stages.mirror_imager import MirrorStage
from nlos_perception.stages.offline import run_offline
from nlos_perception.stages.parameter_files import BAG_PARAMETERS, NodeSettings, read_parameters
from nlos_perception.stages.radar_driver import RadarDriver
from nlos_perception.stages.rhs_radar import RhsStage
from nlos_perception.stages.simulator import Simulator
from nlos_perception.stages.slam import SlamStage
from nlos_perception.stages.stage import Conductor, Stage
from nlos_perception.stages.surface_estimator import SurfaceStage
from nlos_perception.stages.survey import Survey
from nlos_perception.stages.tracker import TrackerStage
from nlos_perception.stages.v2v_estimator import V2VStage
from nlos_perception.stages.wall_relay import RelayStage

log = logging.getLogger(__name__)

# In the order in which data flows through them.
STAGES: dict[str, type[Stage[Any]]] = {
    stage.name: stage
    for stage in (
        *(Simulator, BagPlayer, RadarDriver, RhsStage, SlamStage, SurfaceStage, RelayStage),
        *(MetasurfaceStage, V2VStage, MirrorStage, TrackerStage),
    )
}
_SOURCES = {
    RelayStage.name: wall_relay.SOURCE,
    MetasurfaceStage.name: metasurface_decoder.SOURCE,
    V2VStage.name: v2v_estimator.SOURCE,
    MirrorStage.name: mirror_imager.SOURCE,
}
_SENSORS = {
    RadarDriver.name: (topics.RADAR_RAW,),
    RhsStage.name: (topics.RHS_SCAN,),
    V2VStage.name: (topics.V2V_SAMPLES, topics.V2V_PATHS),
    MirrorStage.name: (topics.MIRROR_CAPTURE,),
}
_PLACED = {"mount.publish": False}


@dataclass(frozen=True)
class Role:
    """A stage with its settings, under the dotted names that ROS parameters have."""

    name: str
    settings: dict[str, Any]

    def build(self) -> Stage[Any]:
        stage = STAGES[self.name]
        return stage(stage.settings_type.from_mapping(self.settings))


def play(roles: list[Role]) -> tuple[Conductor[Any], str]:
    """Run them in this process. The first owns the clock; it and its report are returned."""
    conductor, *players = (role.build() for role in roles)
    assert isinstance(conductor, Conductor)
    return conductor, run_offline(conductor, players)


def lockstep_parameters(roles: list[Role]) -> NodeSettings:
    """The ROS parameters of each node, with the first as the owner of the clock."""
    conductor, *players = roles
    shared = {"lockstep": True, "use_sim_time": True}
    return {
        conductor.name: {**conductor.settings, "stages": [role.name for role in players]},
        **{role.name: {**role.settings, **shared} for role in players},
    }


def demo_roles(scenario_name: str | Path, out: str | Path = "") -> list[Role]:
    path = scenario_path(scenario_name)
    simulator = {Simulator.name: {"scenario": str(path), "out": str(out)}}
    return _roles(simulator | scenario_settings(load_scenario(path)))


def scenario_settings(scenario: Scenario) -> NodeSettings:
    """What the owner of the scenario's vehicle would set. None of it is the truth about the scene."""
    sensors = {RadarDriver: scenario.radar, RhsStage: scenario.rhs, V2VStage: scenario.v2v, MirrorStage: scenario.mirror}
    nodes: NodeSettings = {stage.name: dict(_PLACED) for stage, rig in sensors.items() if rig}
    nodes[TrackerStage.name] = {}
    radars = {topics.RADAR_POINTS: scenario.radar, topics.RHS_POINTS: scenario.rhs, topics.STREET_POINTS: scenario.street_radars}
    clouds = {"clouds": [topic.name for topic, rig in radars.items() if rig]}
    sites = {"sites": list(scenario.sites)} if scenario.sites else {}
    if scenario.street_radars or scenario.rhs:
        nodes |= {SurfaceStage.name: clouds, RelayStage.name: clouds | sites}
    if not scenario.odometry:
        start = scenario.ego.state(0)[0]
        nodes[SlamStage.name] = clouds | {"initial_pose": [*start.translation[:2].tolist(), start.yaw]}
    if sites:
        nodes[MetasurfaceStage.name] = sites
    if scenario.v2v:
        nodes[V2VStage.name] |= {f"radio.{name}": value for name, value in scenario.v2v.radio.changes().items()}
    return nodes


def replay_roles(bag: str | Path, parameters: str | Path = "", **player: Any) -> list[Role]:
    """Every stage whose input is in the bag. Settings come from the bag's folder, then ``parameters``."""
    given = _given_settings(Path(bag), parameters)
    base = next((each["base_frame"] for each in given.values() if "base_frame" in each), "")
    survey = Survey(Bag(bag), base)
    nodes: NodeSettings = {}
    for name, inputs in _SENSORS.items():
        if found := [topic for topic in inputs if survey.has(topic)]:
            placed = survey.places(survey.frames[found[0]])
            nodes[name] = given.get(name, {}) | (_PLACED if placed else {})
    if RadarDriver.name in nodes:  # The vehicle's own file names a device, which a replay must not open.
        nodes[RadarDriver.name] |= {"source": "topic", "publish_scan": False}

    sites = given.get(MetasurfaceStage.name, {}).get("sites", [])
    if sites and (survey.has(topics.RADAR_RAW) or survey.has(topics.RADAR_SNAPSHOTS)):
        nodes[MetasurfaceStage.name] = given[MetasurfaceStage.name]
    made = [topics.RADAR_POINTS.name] * (RadarDriver.name in nodes) + [topics.RHS_POINTS.name] * (RhsStage.name in nodes)
    if made or survey.clouds or survey.scans:
        radars = {"clouds": made + survey.clouds or [""], "scans": survey.scans or [""]}
        unplaced = MetasurfaceStage.name in nodes and not all(survey.places(load_site(site).placement.frame) for site in sites)
        wanted = [SurfaceStage.name, RelayStage.name] + [SlamStage.name] * (unplaced or not survey.odom_frame)
        nodes |= {name: given.get(name, {}) | radars for name in wanted}
        if MetasurfaceStage.name in nodes:
            nodes[RelayStage.name] = {"sites": sites} | nodes[RelayStage.name]
    if not (nodes.keys() & _SOURCES or survey.has(topics.OBSERVATIONS)):
        kinds = ", ".join(sorted(set(survey.bag.types.values()))) or "no messages"
        raise InputError(f"{bag}: nothing in it is a radar's or a radio's data; it has {kinds}")
    nodes[TrackerStage.name] = given.get(TrackerStage.name, {})

    fixed = survey.odom_frame or ("odom" if SlamStage.name in nodes else survey.base_frame)
    if fixed == survey.base_frame:
        log.warning("%s has no odometry and no radar for the SLAM; tracks are relative to %s", bag, fixed)
    for name in nodes:
        if name == TrackerStage.name or issubclass(STAGES[name], CloudStage):
            nodes[name] = nodes[name] | {"odom_frame": fixed, "base_frame": survey.base_frame}
    written = {topic.name for name in nodes for topic in STAGES[name].writes} - {topics.RADAR_RAW.name}
    remade = [source for name, source in _SOURCES.items() if name in nodes]
    player |= {"bag": str(bag), "base_frame": survey.base_frame, "omit": sorted(written), "omit_sources": remade or [""]}
    return _roles({BagPlayer.name: player} | nodes)


def _given_settings(bag: Path, parameters: str | Path) -> NodeSettings:
    given: NodeSettings = {}
    stored = bag / BAG_PARAMETERS
    for path in filter(None, [stored.is_file() and stored, parameters]):
        for name, settings in read_parameters(path, STAGES).items():
            with blaming(path):
                files = {"sites": [str(beside(Path(path).absolute(), site)) for site in settings["sites"]]} if "sites" in settings else {}
            given[name] = given.get(name, {}) | settings | files
    return given


def _roles(nodes: Mapping[str, dict[str, Any]]) -> list[Role]:
    return [Role(name, nodes[name]) for name in STAGES if name in nodes]
