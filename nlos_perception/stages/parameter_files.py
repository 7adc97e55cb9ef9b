"""ROS 2 parameter files, read without ROS, so that one file serves a vehicle and its replays."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from nlos_perception.core.errors import InputError, blaming, suggestion
from nlos_perception.core.files import beside, write_text
from nlos_perception.core.text import read_yaml
from nlos_perception.stages.running import running_type
from nlos_perception.stages.stage import Mount, Stage

NodeSettings = dict[str, dict[str, Any]]  # By node, under dotted names.
BAG_PARAMETERS = "parameters.yaml"  # In a bag's folder.
_FILES = ("config", "board", "calibration", "recording", "codebook", "map", "weights", "wall_map")
_EVERY_NODE, _MOUNTS = "**", "mounts"
_MAX_DEPTH, _MAX_KEYS = 8, 5000


def read_parameters(path: str | Path, stages: Mapping[str, type[Stage[Any]]]) -> NodeSettings:
    """Each stage's own settings. Namespaces are ignored, and ``/**`` applies wherever it can."""
    with blaming(path):
        sections = _sections(path, stages)
        shared, nodes = sections.pop(_EVERY_NODE, {}), {}
        anywhere = {name for stage in stages.values() for name in _names(stage)}
        _check_names(shared, anywhere)
        for node, stage in stages.items():
            own = {item.name for item in stage.settings_type.declarations()}
            with blaming(node):
                _check_names(sections.get(node, {}), _names(stage))
                nodes[node] = {
                    name: value
                    for name, value in (shared | sections.get(node, {})).items()
                    if name in own
                }
                stage.settings_type.check_values(nodes[node])
                nodes[node] = _with_files_found(nodes[node], Path(path).absolute())
    return nodes


def read_mounts(path: str | Path) -> dict[str, Mount]:
    """The section ``mounts``, by frame."""
    with blaming(path), blaming(_MOUNTS):
        frames: NodeSettings = {}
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


def write_parameters(path: str | Path, nodes: NodeSettings) -> None:
    content = {
        f"/**/{name}": {"ros__parameters": values} for name, values in nodes.items() if values
    }
    write_text(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


def _sections(path: str | Path, known: Collection[str] | None = None) -> NodeSettings:
    sections: NodeSettings = {}
    for count, (keys, value) in enumerate(_leaves(read_yaml(path) or {}, ())):
        if count == _MAX_KEYS:
            raise InputError(f"it has more than the limit of {_MAX_KEYS} keys")
        if not keys:
            raise InputError("expected the names of nodes, each with its parameters")
        lowered = [key.lower() for key in keys]
        split = lowered.index("ros__parameters") if "ros__parameters" in lowered[1:] else 1
        node = lowered[split - 1].rpartition("/")[2]
        if known and node not in (_EVERY_NODE, _MOUNTS, *known):
            raise InputError(f"unknown node '{node}'; {suggestion(node, known)}")
        # The names of frames keep their case.
        words = keys[split:] if node == _MOUNTS else lowered[split:]
        if name := ".".join(word for word in words if word.lower() != "ros__parameters"):
            sections.setdefault(node, {})[name] = value
    return sections


def _with_files_found(settings: dict[str, Any], referrer: Path) -> dict[str, Any]:
    """A relative path is taken from the parameter file's folder, if such a file is there."""

    def found(name: str) -> str:
        return str(beside(referrer, name)) if name and beside(referrer, name).exists() else name

    files: dict[str, Any] = {key: found(str(settings[key])) for key in _FILES if key in settings}
    return (
        settings
        | files
        | ({"sites": list(map(found, settings["sites"]))} if "sites" in settings else {})
    )


def _leaves(content: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not (isinstance(content, Mapping) and (content or not keys)) or len(keys) > _MAX_DEPTH:
        yield keys, content
        return
    for key, value in content.items():
        yield from _leaves(value, (*keys, str(key).strip()))


def _names(stage: type[Stage[Any]]) -> set[str]:
    groups = (stage.settings_type, running_type(stage))
    return {"use_sim_time", *(item.name for group in groups for item in group.declarations())}


def _check_names(given: Mapping[str, Any], known: set[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown key '{name}'; {suggestion(name, sorted(known))}")
