"""Which stages a bag needs, and their settings."""

import logging
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.messages.bags import Bag
from nlos_perception.metasurface.site import load_site
from nlos_perception.stages import (
    metasurface_decoder,
    mirror_imager,
    topics,
    v2v_estimator,
    wall_relay,
)
from nlos_perception.stages.bag_player import BagPlayer
from nlos_perception.stages.graph import PLACED, STAGES, Role, in_order
from nlos_perception.stages.metasurface_decoder import MetasurfaceStage
from nlos_perception.stages.mirror_imager import MirrorStage
from nlos_perception.stages.parameter_files import BAG_PARAMETERS, NodeSettings, read_parameters
from nlos_perception.stages.radar_driver import RadarDriver
from nlos_perception.stages.rhs_radar import RhsStage
from nlos_perception.stages.slam import SlamStage
from nlos_perception.stages.surface_estimator import SurfaceStage
from nlos_perception.stages.survey import Survey
from nlos_perception.stages.tracker import TrackerStage
from nlos_perception.stages.v2v_estimator import V2VStage
from nlos_perception.stages.wall_relay import RelayStage

log = logging.getLogger(__name__)

_SOURCES = {
    RelayStage.name: wall_relay.SOURCE,
    MetasurfaceStage.name: metasurface_decoder.SOURCE,
    V2VStage.name: v2v_estimator.SOURCE,
    MirrorStage.name: mirror_imager.SOURCE,
}
_CLOUD_MAKERS = {RadarDriver.name: topics.RADAR_POINTS, RhsStage.name: topics.RHS_POINTS}
_SENSORS = {
    RadarDriver.name: (topics.RADAR_RAW,),
    RhsStage.name: (topics.RHS_SCAN,),
    V2VStage.name: (topics.V2V_SAMPLES, topics.V2V_PATHS),
    MirrorStage.name: (topics.MIRROR_CAPTURE,),
}


def replay_roles(bag: str | Path, parameters: str | Path = "", **player: Any) -> list[Role]:
    """Every stage whose input is in the bag. Settings come from the bag's folder, then ``parameters``."""
    given = _given_settings(Path(bag), parameters)
    survey = _survey(bag, given)
    nodes = _front_ends(survey, given)
    sites = given.get(MetasurfaceStage.name, {}).get("sites", [])
    if sites and (survey.has(topics.RADAR_RAW) or survey.has(topics.RADAR_SNAPSHOTS)):
        nodes[MetasurfaceStage.name] = given[MetasurfaceStage.name]
    else:
        sites = []
    if radars := _radars(survey, nodes):
        unplaced = not all(survey.places(load_site(site).placement.frame) for site in sites)
        wanted = [SurfaceStage.name, RelayStage.name] + [SlamStage.name] * (
            unplaced or not survey.odom_frame
        )
        nodes |= {name: _reading(radars, given.get(name, {})) for name in wanted}
        nodes[RelayStage.name] = ({"sites": sites} if sites else {}) | nodes[RelayStage.name]
    if not (nodes.keys() & _SOURCES or survey.has(topics.OBSERVATIONS)):
        raise _barren(survey, "a radar's or a radio's data")
    nodes[TrackerStage.name] = given.get(TrackerStage.name, {})

    fixed = survey.odom_frame or ("odom" if SlamStage.name in nodes else survey.base_frame)
    if fixed == survey.base_frame:
        log.warning(
            "%s has no odometry and no radar for the SLAM; tracks are relative to %s", bag, fixed
        )
    for name, settings in nodes.items():
        declared = {item.name for item in STAGES[name].settings_type.declarations()}
        frames = {"odom_frame": fixed, "base_frame": survey.base_frame}
        nodes[name] = settings | {key: frame for key, frame in frames.items() if key in declared}
    return _with_player(survey, nodes, player)


def slam_roles(
    bag: str | Path, parameters: str | Path, base_frame: str, settings: dict[str, Any]
) -> list[Role]:
    """The SLAM on the radars alone, after whatever turns their samples into clouds."""
    given = _given_settings(Path(bag), parameters)
    survey = _survey(bag, given, base_frame)
    nodes = {
        name: each for name, each in _front_ends(survey, given).items() if name in _CLOUD_MAKERS
    }
    if not (radars := _radars(survey, nodes)):
        raise _barren(survey, "a radar's data")
    own = {"base_frame": survey.base_frame, "publish_odom": "always"}
    nodes[SlamStage.name] = _reading(radars, given.get(SlamStage.name, {})) | own | settings
    return _with_player(survey, nodes, {"others": False, "motion": False})


def playback_command(player: Role, rate: float) -> list[str]:
    """The ``ros2 bag play`` that plays what the bag player would, under the names that stages read."""
    stage = player.build()
    assert isinstance(stage, BagPlayer)
    bag = stage.survey.bag
    if stage.survey.odometry:
        raise InputError(f"{bag.path}: only bag_player turns its odometry topic into transforms")
    routes = {name: f"/{topic.name}" for name, topic in stage.routes.items()}
    if stage.settings.omit_sources != ("",):
        routes = {name: to for name, to in routes.items() if to != f"/{topics.OBSERVATIONS.name}"}
    routes |= {
        name: "/tf" if name in stage.survey.moving else "/tf_static"
        for name in bag.topics(topics.TF.codec)
    }
    remaps = [f"{name}:={to}" for name, to in routes.items() if name != to]
    command = [
        "ros2",
        "bag",
        "play",
        str(bag.path),
        "--clock",
        "100",
        "--rate",
        str(rate),
        "--delay",
        "5",
    ]
    return (
        command
        + ["--loop"] * stage.settings.loop
        + ["--topics", *routes]
        + ["--remap", *remaps] * bool(remaps)
    )


def _survey(bag: str | Path, given: NodeSettings, base_frame: str = "") -> Survey:
    stated = (settings["base_frame"] for settings in given.values() if "base_frame" in settings)
    return Survey(Bag(bag), base_frame or next(stated, ""))


def _front_ends(survey: Survey, given: NodeSettings) -> NodeSettings:
    nodes: NodeSettings = {}
    for name, inputs in _SENSORS.items():
        if found := [topic for topic in inputs if survey.has(topic)]:
            nodes[name] = given.get(name, {}) | (
                PLACED if survey.places(survey.frames[found[0]]) else {}
            )
    # The vehicle's own file names a device, which a replay must not open.
    if RadarDriver.name in nodes:
        nodes[RadarDriver.name] |= {"source": "topic", "publish_scan": False}
    return nodes


def _radars(survey: Survey, nodes: NodeSettings) -> dict[str, list[str]]:
    """The settings 'clouds' and 'scans'; none if there is no radar. ROS has no empty list."""
    clouds = [topic.name for name, topic in _CLOUD_MAKERS.items() if name in nodes] + survey.clouds
    return (
        {"clouds": clouds or [""], "scans": survey.scans or [""]} if clouds or survey.scans else {}
    )


def _reading(radars: dict[str, list[str]], settings: dict[str, Any]) -> dict[str, Any]:
    """Settings that choose among the bag's radars are obeyed; otherwise every radar is read."""
    chosen = {
        kind: [name.lstrip("/") for name in settings.get(kind, ()) if name] for kind in radars
    }
    present = {
        kind: [name for name in names if name in radars[kind]] for kind, names in chosen.items()
    }
    if any(present.values()):
        radars = {kind: names or [""] for kind, names in present.items()}
    elif any(chosen.values()):
        log.warning(
            "the bag has none of the topics in 'clouds' and 'scans'; reading every radar in it"
        )
    return settings | radars


def _with_player(survey: Survey, nodes: NodeSettings, player: dict[str, Any]) -> list[Role]:
    """Whatever the stages make anew is not played. Nor does a replay write over the vehicle's map."""
    written = {topic.name for name in nodes for topic in STAGES[name].writes} - {
        topics.RADAR_RAW.name
    }
    remade = [source for name, source in _SOURCES.items() if name in nodes]
    player |= {"bag": str(survey.bag.path), "base_frame": survey.base_frame}
    player |= {"omit": sorted(written), "omit_sources": remade or [""]}
    if SlamStage.name in nodes:
        nodes[SlamStage.name].pop("save_map", None)
        if wheels := nodes[SlamStage.name].get("odometry"):
            player["wheels"] = nodes[SlamStage.name]["odometry"] = wheels.lstrip("/")
    return in_order({BagPlayer.name: player} | nodes)


def _barren(survey: Survey, wanted: str) -> InputError:
    kinds = ", ".join(sorted(set(survey.bag.types.values()))) or "no messages"
    return InputError(f"{survey.bag.path}: nothing in it is {wanted}; it has {kinds}")


def _given_settings(bag: Path, parameters: str | Path) -> NodeSettings:
    given: NodeSettings = {}
    stored = bag / BAG_PARAMETERS
    for path in filter(None, [stored if stored.is_file() else "", parameters]):
        for name, settings in read_parameters(path, STAGES).items():
            given[name] = given.get(name, {}) | settings
    return given
