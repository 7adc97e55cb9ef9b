"""ROS 2 parameter files, read without ROS, so that one file serves a vehicle and its replays."""

import logging
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from nlos_perception.core.errors import InputError, error_context, suggestion
from nlos_perception.io.files import find_beside, write_text
from nlos_perception.runtime.node_settings import node_settings_type
from nlos_perception.runtime.parameter_sections import (
    EVERY_NODE,
    MOUNTS,
    Section,
    read_sections,
    select,
)
from nlos_perception.runtime.registry import BUILT_IN, all_stages, load_stage, processing_stages
from nlos_perception.runtime.sensor_stage import Mount
from nlos_perception.runtime.stage import Settings, SettingsByNode, Stage

log = logging.getLogger(__name__)

BAG_PARAMETERS = "parameters.yaml"  # In a bag's folder.
_SWITCHES = ("use_sim_time", "autostart")  # They are the node's, and not its stage's.
_COMMON_KEYS = (*_SWITCHES, "frame", "frame_id")  # Endings that any package's node may have.
# Likeness of names, as difflib measures it. lidar_driver has 0.83 of radar_driver, and trackr 0.92
# of tracker.
_SURELY_MISSPELT, _PERHAPS_MISSPELT = 0.85, 0.5


def read_parameters(path: str | Path, namespace: str | None = None) -> SettingsByNode:
    """The settings of each node in ``namespace``. ``/**`` applies wherever it can.

    Without a namespace, as in a replay, the file's own is taken.
    """
    with error_context(path):
        ours, foreign = _by_package(read_sections(path))
        chosen, warning = select(ours, namespace)
        sections = _by_node(chosen)
        shared = sections.pop(EVERY_NODE, {})
        sections.pop(MOUNTS, None)
        stages = _stages_for(sections, shared)
        known = _all_names(stages, shared)
        _check_names(_alike(shared, known) if foreign else shared, known)
        nodes = {}
        for node, stage in stages.items():
            with error_context(node):
                own = sections.get(node, {})
                _check_names(own, _names(stage, own))
                settings = _own_settings(stage, shared | own)
                stage.settings_type.check_values(settings)
                nodes[node] = _with_files_found(stage, settings, Path(path).absolute())
    if warning:
        log.warning("%s: %s", path, warning)
    if foreign:
        ignored = [*(section.title for section in foreign), *sorted(shared.keys() - known)]
        log.warning("%s: left to other packages' nodes: %s", path, ", ".join(ignored))
    return nodes


def read_switches(path: str | Path, node: str, namespace: str | None = None) -> dict[str, bool]:
    """The node's ``use_sim_time`` and ``autostart``, where the file gives them."""
    with error_context(path), error_context(node):
        sections = _sections(path, namespace)
        given = sections.get(EVERY_NODE, {}) | sections.get(node, {})
        switches = {name: given[name] for name in _SWITCHES if name in given}
        for name, value in switches.items():
            if not isinstance(value, bool):
                raise InputError(f"{name}: expected true or false")
    return switches


def read_mounts(path: str | Path, namespace: str | None = None) -> dict[str, Mount]:
    """The section ``mounts``, by frame."""
    with error_context(path), error_context(MOUNTS):
        frames: SettingsByNode = {}
        for name, value in _sections(path, namespace).get(MOUNTS, {}).items():
            frame, _, key = name.rpartition(".")
            frames.setdefault(frame, {})[key] = value
        if "" in frames:
            raise InputError("each frame needs keys: parent, position or rotation")
        return {frame: Mount.from_mapping(keys) for frame, keys in frames.items()}


def as_ros_parameters(settings: Mapping[str, Any]) -> dict[str, Any]:
    """ROS has no empty list, and none that mixes whole numbers with others."""
    converted = {}
    for name, value in settings.items():
        if not isinstance(value, list | tuple):
            converted[name] = value
        elif value:
            mixed = any(isinstance(item, float) for item in value)
            converted[name] = [float(item) if mixed else item for item in value]
        elif name == "clouds":  # The one list whose default is not empty.
            converted[name] = [""]
    return converted


def write_parameters(path: str | Path, nodes: SettingsByNode) -> None:
    content = {
        f"/**/{name}": {"ros__parameters": values} for name, values in nodes.items() if values
    }
    write_text(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


def _sections(path: str | Path, namespace: str | None) -> SettingsByNode:
    ours, _ = _by_package(read_sections(path))
    chosen, _ = select(ours, namespace)
    return _by_node(chosen)


def _by_node(sections: list[Section]) -> SettingsByNode:
    nodes: SettingsByNode = {}
    for section in sections:
        nodes.setdefault(section.node, {}).update(section.values)
    return nodes


def _by_package(sections: list[Section]) -> tuple[list[Section], list[Section]]:
    """Our sections, and those of other packages' nodes. A misspelt node of ours is an error."""
    names = list(dict.fromkeys([*BUILT_IN, *processing_stages(), MOUNTS]))
    ours, foreign = [], []
    for section in sections:
        if section.node in (EVERY_NODE, *names):
            ours.append(section)
        elif section.is_ros and not _is_misspelt(section, names):
            foreign.append(section)
        else:
            raise InputError(f"unknown node '{section.node}'; {suggestion(section.node, names)}")
    return ours, foreign


def _is_misspelt(section: Section, names: list[str]) -> bool:
    """Whether its name is all but one of ours, or is like one and has only that node's keys."""
    if get_close_matches(section.node, names, cutoff=_SURELY_MISSPELT):
        return True
    keys = {key for key in section.values if not key.endswith(_COMMON_KEYS)}
    alike = set(get_close_matches(section.node, names, cutoff=_PERHAPS_MISSPELT)) - {MOUNTS}
    return bool(keys) and any(keys <= _names(load_stage(name), section.values) for name in alike)


def _alike(given: Settings, known: set[str]) -> Settings:
    """Those of the settings whose names are known, or all but known."""
    return {
        name: value
        for name, value in given.items()
        if get_close_matches(name, known, cutoff=_SURELY_MISSPELT)
    }


def _stages_for(sections: SettingsByNode, shared: Settings) -> dict[str, type[Stage[Any]]]:
    """The simulator is imported only if the file may be meant for it, so never on a vehicle."""
    stages = processing_stages()
    if sections.keys() - stages.keys() or shared.keys() - _all_names(stages, shared):
        stages = all_stages()
    return stages


def _own_settings(stage: type[Stage[Any]], given: Settings) -> Settings:
    own = {item.name for item in stage.settings_type.declarations(given)}
    return {name: value for name, value in given.items() if name in own}


def _with_files_found(stage: type[Stage[Any]], settings: Settings, referrer: Path) -> Settings:
    """A relative path is taken from the parameter file's folder, if such a file is there."""

    def found(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [found(item) for item in value]
        path = find_beside(referrer, str(value))
        return str(path) if str(value) and path.exists() else str(value)

    paths = {item.name for item in stage.settings_type.declarations() if item.is_path}
    return {name: found(value) if name in paths else value for name, value in settings.items()}


def _all_names(stages: Mapping[str, type[Stage[Any]]], given: Settings) -> set[str]:
    return {name for stage in stages.values() for name in _names(stage, given)}


def _names(stage: type[Stage[Any]], given: Settings) -> set[str]:
    groups = (stage.settings_type, node_settings_type(stage))
    return {"use_sim_time", *(item.name for group in groups for item in group.declarations(given))}


def _check_names(given: Mapping[str, Any], known: set[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown key '{name}'; {suggestion(name, sorted(known))}")
