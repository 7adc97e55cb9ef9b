"""Which nodes a bag needs, and their settings."""

import logging
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.io.bags import Bag
from nlos_perception.replay.contents import BagContents, mounts_in
from nlos_perception.replay.own_clocks import find_own_clocks, radar_list, with_time_offsets
from nlos_perception.replay.stage import BagPlayer
from nlos_perception.runtime.graph import (
    NO_MOUNT,
    NodeSpec,
    in_flow_order,
    with_inherited_settings,
)
from nlos_perception.runtime.parameter_files import BAG_PARAMETERS, read_parameters
from nlos_perception.runtime.registry import load_stage, processing_stages
from nlos_perception.runtime.stage import Settings, SettingsByNode, Stage
from nlos_perception.runtime.timekeeper import MAX_DELAY
from nlos_perception.runtime.topics import (
    ANY_CLOUD,
    ANY_SCAN,
    OBSERVATIONS,
    TF,
    TF_STATIC,
    TRACKS,
    TRUTH,
    Topic,
)
from nlos_perception.surfaces.stage import SurfaceStage
from nlos_perception.surfaces.topics import PriorTopics

log = logging.getLogger(__name__)

_MAX_NAMED = 3  # topics in the one line of a refusal


def replay_nodes(
    bag: str | Path, parameters: str | Path = "", *, save_walls: str = "", **player: Any
) -> list[NodeSpec]:
    """The bag player, and every node whose input is in the bag or comes from another such node.

    Settings come from the bag's folder, and then from the file ``parameters``.
    """
    files = _parameter_files(Path(bag), parameters)
    given = _given_settings(files)
    contents = _contents(bag, files, given)
    nodes = _nodes_with_input(contents, given)
    if not any(TRACKS in load_stage(name).writes for name in nodes):
        raise _nothing_usable(contents, "a radar's or a radio's data")
    if save_walls:
        nodes = _saving_walls(contents, nodes, save_walls)
    if _has_every_pose(contents, nodes):
        nodes = {name: each for name, each in nodes.items() if not load_stage(name).localises}

    localised = any(load_stage(name).localises for name in nodes)
    fixed = contents.odom_frame or ("odom" if localised else contents.base_frame)
    if fixed == contents.base_frame:
        log.warning(
            "%s has no odometry and no radar for the SLAM; tracks are relative to %s", bag, fixed
        )
    frames = {"odom_frame": fixed, "base_frame": contents.base_frame}
    nodes = {
        name: settings | _declared(load_stage(name), frames)
        for name, settings in with_inherited_settings(nodes).items()
    }
    return _with_player(contents, files, nodes, player)


def slam_nodes(
    bag: str | Path, parameters: str | Path, base_frame: str, settings: Settings
) -> list[NodeSpec]:
    """The SLAM on the radars alone, after whatever turns their samples into clouds."""
    files = _parameter_files(Path(bag), parameters)
    given = _given_settings(files)
    contents = _contents(bag, files, given, base_frame)
    possible = _nodes_with_input(contents, given)
    if "slam" not in possible:
        raise _nothing_usable(contents, "a radar's data")
    nodes = {name: each for name, each in possible.items() if load_stage(name).radar_points}
    own = {"base_frame": contents.base_frame, "publish_odom": "always"}
    nodes["slam"] = possible["slam"] | own | settings
    return _with_player(contents, files, nodes, {"others": False, "motion": False})


def _parameter_files(bag: Path, parameters: str | Path) -> list[str]:
    stored = bag / BAG_PARAMETERS
    return [str(path) for path in (stored if stored.is_file() else "", parameters) if path]


def _given_settings(files: list[str]) -> SettingsByNode:
    given: SettingsByNode = {}
    for path in files:
        for name, settings in read_parameters(path).items():
            given[name] = given.get(name, {}) | settings
    return given


def _contents(
    bag: str | Path, files: list[str], given: SettingsByNode, base_frame: str = ""
) -> BagContents:
    stated = (settings["base_frame"] for settings in given.values() if "base_frame" in settings)
    return BagContents(
        Bag(bag),
        base_frame or next(stated, ""),
        radars=radar_list(_radar_settings(given)),
        named=_radar_topics(given),
        mounts=mounts_in(files),
        priors=PriorTopics.from_mapping(_prior_topics(given)).prior_topics,
    )


def _prior_topics(nodes: SettingsByNode) -> Settings:
    """The settings that name the topics of lidars and of others' surfaces."""
    kinds = [item.name for item in PriorTopics.declarations()]
    return {
        kind: settings[kind] for settings in nodes.values() for kind in kinds if kind in settings
    }


def _saving_walls(contents: BagContents, nodes: SettingsByNode, path: str) -> SettingsByNode:
    if SurfaceStage.name not in nodes:
        raise InputError(f"{contents.bag.path}: it has no radar, so no wall can be saved")
    return nodes | {SurfaceStage.name: nodes[SurfaceStage.name] | {"save_walls": path}}


def _radar_settings(nodes: SettingsByNode) -> Settings:
    """Whatever any node has under ``radars``."""
    return {
        name: value
        for settings in nodes.values()
        for name, value in settings.items()
        if name.startswith("radars.")
    }


def _radar_topics(nodes: SettingsByNode) -> list[str]:
    """Whatever any node has in ``clouds`` or ``scans``."""
    lists = (settings.get(kind, ()) for settings in nodes.values() for kind in ("clouds", "scans"))
    return sorted({name.lstrip("/") for names in lists for name in names if name})


def _nodes_with_input(contents: BagContents, given: SettingsByNode) -> SettingsByNode:
    """Follow the data from the bag through every stage that can use it."""
    available = set(contents.routes.values())
    radars = {"clouds": list(contents.clouds), "scans": list(contents.scans)}
    has_points = any(
        topic.foreign and contents.bag.counts[name] for name, topic in contents.routes.items()
    )
    has_signals = any(not topic.foreign and topic != TRUTH for topic in available)
    made_clouds: list[str] = []
    nodes: SettingsByNode = {}
    for spec in in_flow_order({name: given.get(name, {}) for name in processing_stages()}):
        stage = load_stage(spec.name)
        settings = stage.replay_settings(spec.settings)
        inputs = [topic for topic in stage.reads if topic in available - {TF, TF_STATIC}]
        # A radar without messages is read beside other sources, so that the status names it.
        names_silent = any(radars.values()) and has_signals and not stage.localises
        reads_radars = ANY_CLOUD in stage.reads and bool(made_clouds or has_points or names_silent)
        if settings is None or not (inputs or reads_radars):
            continue
        if reads_radars:
            every_radar = radars | {"clouds": made_clouds + radars["clouds"]}
            settings = settings | _chosen_radars(every_radar, settings)
        if _is_placed(contents, inputs):
            settings = settings | _declared(stage, NO_MOUNT)
        nodes[spec.name] = settings
        available.update(stage.writes)
        if stage.radar_points:
            made_clouds.append(stage.radar_points.name)
    return nodes


def _chosen_radars(radars: dict[str, list[str]], settings: Settings) -> Settings:
    """Settings that choose among the bag's radars are obeyed. Otherwise every radar is read."""
    chosen = {
        kind: [name.lstrip("/") for name in settings.get(kind, ()) if name] for kind in radars
    }
    present = {
        kind: [name for name in names if name in radars[kind]] for kind, names in chosen.items()
    }
    if any(present.values()):
        radars = present
    elif any(chosen.values()):
        log.warning(
            "the bag has none of the topics in 'clouds' and 'scans'; reading every radar in it"
        )
    return {kind: names or [""] for kind, names in radars.items()}  # ROS has no empty list.


def _is_placed(contents: BagContents, inputs: list[Topic]) -> bool:
    """Whether the bag's transforms place the sensor from which the first of these topics came."""
    frames = [contents.frames[topic] for topic in inputs if topic in contents.frames]
    return bool(frames) and contents.places(frames[0])


def _has_every_pose(contents: BagContents, nodes: SettingsByNode) -> bool:
    needed = [frame for name in nodes for frame in load_stage(name).fixed_frames(nodes[name])]
    return bool(contents.odom_frame) and all(map(contents.places, needed))


def _declared(stage: type[Stage[Any]], settings: Settings) -> Settings:
    """Those of the settings that the stage has."""
    names = {item.name for item in stage.settings_type.declarations()}
    return {name: value for name, value in settings.items() if name in names}


def _with_own_clocks(
    contents: BagContents, nodes: SettingsByNode
) -> tuple[SettingsByNode, list[str]]:
    """The nodes with a time offset for each radar that needs one, and what to tell the user."""
    read = _radar_topics(nodes)
    clocks = [
        clock for clock in find_own_clocks(contents, _radar_settings(nodes)) if clock.topic in read
    ]
    for clock in clocks:
        log.warning("%s: %s", contents.bag.path, clock)
    shifted = {
        name: with_time_offsets(settings, clocks)
        for name, settings in nodes.items()
        if ANY_CLOUD in load_stage(name).reads
    }
    return nodes | shifted, [f"clock: {clock}" for clock in clocks]


def _with_player(
    contents: BagContents, files: list[str], nodes: SettingsByNode, player: Settings
) -> list[NodeSpec]:
    """The player leaves out whatever the nodes compute again."""
    nodes, notes = _with_own_clocks(contents, nodes)
    player |= {"notes": notes or [""], "radar_topics": _radar_topics(nodes) or [""]}
    player["mount_files"] = [str(Path(path).absolute()) for path in files] or [""]
    stages = [load_stage(name) for name in nodes]
    computed = {
        topic.name for stage in stages for topic in stage.writes if topic not in stage.reads
    }
    sources = [stage.source or stage.name for stage in stages if OBSERVATIONS in stage.writes]
    player |= {"bag": str(contents.bag.path), "base_frame": contents.base_frame}
    player |= {"omit": sorted(computed), "omit_sources": sources or [""]}
    delays = [float(settings.get("max_delay", 0)) for settings in nodes.values()]
    player["max_delay"] = max([MAX_DELAY, *delays])
    player |= _prior_topics(nodes)
    player |= _radar_settings(nodes)  # The player must know of a radar's own clock.
    for stage in stages:
        if stage.localises and (wheels := nodes[stage.name].get("odometry")):
            player["wheels"] = nodes[stage.name]["odometry"] = wheels.lstrip("/")
    return in_flow_order({BagPlayer.name: player} | nodes)


def _nothing_usable(contents: BagContents, wanted: str) -> InputError:
    bag = contents.bag
    kinds = ", ".join(sorted(set(bag.stored_types.values()))) or "no messages"
    radar_types = (ANY_CLOUD.codec.type_name, ANY_SCAN.codec.type_name)
    near_misses = [name for name, kind in sorted(bag.types.items()) if kind in radar_types]
    reasons = "".join(
        f"; {name} is not used: {contents.why_unused(name)}" for name in near_misses[:_MAX_NAMED]
    )
    if any(bag.counts[name] for name in near_misses):
        reasons += "; to read a topic as a radar, name it in 'clouds'"
    return InputError(f"{bag.path}: nothing in it is {wanted}; it has {kinds}{reasons}")
