"""ROS 2 parameter files, read without ROS, so that one file serves a vehicle and its replays."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from nlos_perception.core.errors import InputError, blaming, suggestion
from nlos_perception.core.files import beside, write_text
from nlos_perception.core.text import read_yaml
from nlos_perception.stages.running import running_type
from nlos_perception.stages.stage import Stage

NodeSettings = dict[str, dict[str, Any]]  # By node, under dotted names.
BAG_PARAMETERS = "parameters.yaml"  # In a bag's folder.
_FILES = ("config", "board", "calibration", "recording", "codebook", "map", "weights", "wall_map")
_EVERY_NODE = "**"
_MAX_DEPTH, _MAX_KEYS = 8, 5000


def read_parameters(path: str | Path, stages: Mapping[str, type[Stage[Any]]]) -> NodeSettings:
    """Each stage's own settings. Namespaces are ignored, and ``/**`` applies wherever it can."""
    with blaming(path):
        sections: NodeSettings = {}
        for count, (keys, value) in enumerate(_leaves(read_yaml(path) or {}, ())):
            if count == _MAX_KEYS:
                raise InputError(f"it has more than the limit of {_MAX_KEYS} keys")
            if not keys:
                raise InputError("expected the names of nodes, each with its parameters")
            split = keys.index("ros__parameters") if "ros__parameters" in keys[1:] else 1
            node = keys[split - 1].rpartition("/")[2]
            if node != _EVERY_NODE and node not in stages:
                raise InputError(f"unknown node '{node}'; {suggestion(node, stages)}")
            name = ".".join(key for key in keys[split:] if key != "ros__parameters")
            if name:
                sections.setdefault(node, {})[name] = value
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


def write_parameters(path: str | Path, nodes: NodeSettings) -> None:
    content = {
        f"/**/{name}": {"ros__parameters": values} for name, values in nodes.items() if values
    }
    write_text(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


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
    if not isinstance(content, Mapping) or len(keys) > _MAX_DEPTH:
        yield keys, content
        return
    for key, value in content.items():
        yield from _leaves(value, (*keys, str(key).strip().lower()))


def _names(stage: type[Stage[Any]]) -> set[str]:
    groups = (stage.settings_type, running_type(stage))
    return {"use_sim_time", *(item.name for group in groups for item in group.declarations())}


def _check_names(given: Mapping[str, Any], known: set[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown key '{name}'; {suggestion(name, sorted(known))}")
