"""ROS 2 parameter files, read without ROS, so that one file serves a vehicle and its replays."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from nlos_perception.core.errors import InputError, error_context, suggestion
from nlos_perception.io.files import find_beside, write_text
from nlos_perception.io.text import read_yaml
from nlos_perception.runtime.node_settings import node_settings_type
from nlos_perception.runtime.registry import all_stages, processing_stages
from nlos_perception.runtime.sensor_stage import Mount
from nlos_perception.runtime.stage import Settings, SettingsByNode, Stage

BAG_PARAMETERS = "parameters.yaml"  # In a bag's folder.
_EVERY_NODE, _MOUNTS = "**", "mounts"
_MAX_DEPTH, _MAX_KEYS = 8, 5000


def read_parameters(path: str | Path) -> SettingsByNode:
    """Each node's own settings. Namespaces are ignored, and ``/**`` applies wherever it can."""
    with error_context(path):
        sections = _sections(path)
        shared = sections.pop(_EVERY_NODE, {})
        sections.pop(_MOUNTS, None)
        stages = _stages_for(sections, shared)
        _check_names(shared, _all_names(stages, shared))
        nodes = {}
        for node, stage in stages.items():
            with error_context(node):
                own = sections.get(node, {})
                _check_names(own, _names(stage, own))
                settings = _own_settings(stage, shared | own)
                stage.settings_type.check_values(settings)
                nodes[node] = _with_files_found(stage, settings, Path(path).absolute())
    return nodes


def read_mounts(path: str | Path) -> dict[str, Mount]:
    """The section ``mounts``, by frame."""
    with error_context(path), error_context(_MOUNTS):
        frames: SettingsByNode = {}
        for name, value in _sections(path).get(_MOUNTS, {}).items():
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


def _sections(path: str | Path) -> SettingsByNode:
    sections: SettingsByNode = {}
    for count, (keys, value) in enumerate(_leaves(read_yaml(path) or {}, ())):
        if count == _MAX_KEYS:
            raise InputError(f"it has more than the limit of {_MAX_KEYS} keys")
        if not keys:
            raise InputError("expected the names of nodes, each with its parameters")
        lowered = [key.lower() for key in keys]
        split = lowered.index("ros__parameters") if "ros__parameters" in lowered[1:] else 1
        node = lowered[split - 1].rpartition("/")[2]
        section = sections.setdefault(node, {})
        # The names of frames keep their case.
        words = keys[split:] if node == _MOUNTS else lowered[split:]
        if name := ".".join(word for word in words if word.lower() != "ros__parameters"):
            section[name] = value
    return sections


def _stages_for(sections: SettingsByNode, shared: Settings) -> dict[str, type[Stage[Any]]]:
    """The simulator is imported only if the file may be meant for it, so never on a vehicle."""
    stages = processing_stages()
    if sections.keys() - stages.keys() or shared.keys() - _all_names(stages, shared):
        stages = all_stages()
    for node in sections:
        if node not in stages:
            raise InputError(f"unknown node '{node}'; {suggestion(node, stages)}")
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


def _leaves(content: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not (isinstance(content, Mapping) and (content or not keys)) or len(keys) > _MAX_DEPTH:
        yield keys, content
        return
    for key, value in content.items():
        yield from _leaves(value, (*keys, str(key).strip()))


def _names(stage: type[Stage[Any]], given: Settings) -> set[str]:
    groups = (stage.settings_type, node_settings_type(stage))
    return {"use_sim_time", *(item.name for group in groups for item in group.declarations(given))}


def _check_names(given: Mapping[str, Any], known: set[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown key '{name}'; {suggestion(name, sorted(known))}")
