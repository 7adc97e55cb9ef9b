"""A graph of nodes, described by their names and settings. Launch files and replays build one."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from nlos_perception.runtime.registry import BUILT_IN, CLOCK_OWNERS, load_stage
from nlos_perception.runtime.stage import Settings, SettingsByNode, Stage
from nlos_perception.runtime.topics import TF, TF_STATIC, Topic

NO_MOUNT = {"mount.publish": False}  # The settings of a sensor that TF places already.


@dataclass(frozen=True)
class NodeSpec:
    name: str
    settings: Settings

    def build(self) -> Stage[Any]:
        stage = load_stage(self.name)
        return stage(stage.settings_type.from_mapping(self.settings))


def in_flow_order(nodes: Mapping[str, Settings]) -> list[NodeSpec]:
    """Each node before those that read from it. A plug-in goes just before its first reader."""
    names = [name for name in BUILT_IN if name in nodes]
    for plug_in in sorted(nodes.keys() - BUILT_IN.keys()):
        stage = load_stage(plug_in)
        readers = [index for index, name in enumerate(names) if _feeds(stage, load_stage(name))]
        names.insert(min(readers, default=len(names)), plug_in)
    return [NodeSpec(name, nodes[name]) for name in names]


def with_inherited_settings(nodes: Mapping[str, Settings]) -> SettingsByNode:
    return {
        name: load_stage(name).inherited_settings(nodes) | settings
        for name, settings in nodes.items()
    }


def lockstep_parameters(specs: list[NodeSpec]) -> SettingsByNode:
    """The ROS parameters of each node, with the first as the owner of the clock."""
    clock_owner, *followers = specs
    shared = {"lockstep": True, "use_sim_time": True}
    return {
        clock_owner.name: {**clock_owner.settings, "stages": [spec.name for spec in followers]},
        **{spec.name: {**spec.settings, **shared} for spec in followers},
    }


def topic_names(specs: list[NodeSpec], namespace: str = "", *, own_tf: bool = False) -> list[str]:
    """Every topic that the nodes may read or write, as ROS resolves it."""
    names = {"/diagnostics"}
    for spec in specs:
        stage = load_stage(spec.name)
        names.update(topic.name for topic in stage.reads + stage.writes if not topic.foreign)
        for setting in ("clouds", "scans", "lidar_clouds", "lidar_scans", "other_surfaces"):
            names.update(spec.settings.get(setting, ()))
        names.add(spec.settings.get("odometry", ""))
    if own_tf:
        names = {name.lstrip("/") if name in (TF.name, TF_STATIC.name) else name for name in names}
    return sorted(str(PurePosixPath("/", namespace, name)) for name in names if name)


def _feeds(writer: type[Stage[Any]], reader: type[Stage[Any]]) -> bool:
    def carries(read: Topic) -> bool:
        if read.foreign:
            return writer.radar_points is not None and writer.radar_points.codec == read.codec
        return read != TF_STATIC and read in writer.writes

    return reader.name not in CLOCK_OWNERS and any(map(carries, reader.reads))
