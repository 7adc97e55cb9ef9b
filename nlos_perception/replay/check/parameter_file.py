"""The ROS 2 parameter file: all that the user's own file holds, and the corrections."""

from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import yaml

from nlos_perception.core.errors import InputError
from nlos_perception.io.files import open_input, write_text
from nlos_perception.io.messages.clouds import SCAN_CODEC
from nlos_perception.io.overwriting import protecting_inputs
from nlos_perception.io.text import MAX_TEXT_BYTES, read_yaml
from nlos_perception.replay.check.reports import BagReport
from nlos_perception.runtime.stage import Settings
from nlos_perception.scene.radar_settings import RadarList

_HEADER = "# Written by nlos check, which replaces this file only while it is unchanged: "
_SECTION = "ros__parameters"


def corrections(report: BagReport, given: RadarList, *, choose_topics: bool) -> Settings:
    """The settings under dotted names. A broken radar stays listed, so that its status is shown."""
    settings: Settings = {}
    if choose_topics:
        scans = {radar.topic for radar in report.radars if radar.type == SCAN_CODEC.type_name}
        clouds = {radar.topic for radar in report.radars} - scans
        settings |= {"clouds": sorted(clouds) or [""], "scans": sorted(scans) or [""]}
    for radar in report.radars:
        own = radar.settings
        if own and radar.name not in given.radars:
            own = {"topic": radar.topic, "frame": radar.frame} | own
        settings |= {f"radars.{radar.name}.{key}": value for key, value in own.items()}
    return settings


def refuse_replacing(path: Path) -> None:
    """Raise unless the path is free, or holds what an earlier check wrote and nobody has changed."""
    if not path.is_file() or not path.stat().st_size:
        return
    # It is read only to see who wrote it, so it does not count as an input of the command.
    with protecting_inputs(), open_input(path) as file:
        header, _, body = file.read(MAX_TEXT_BYTES).partition(b"\n")
    if header.decode(errors="replace") != _HEADER + _digest(body):
        raise InputError(
            f"{path}: it exists, and has content that nlos check did not write; give it as "
            "--params, and choose another --out"
        )


def write_corrections(path: Path, settings: Settings, parameters: str) -> None:
    """A corrected key leaves the user's sections, where it would override the one for every node."""
    own = (read_yaml(parameters) or {}) if parameters else {}
    content = _without(own, set(settings), [])
    shared = content.get("/**") or {}
    values = shared.get(_SECTION, shared) or {}
    content["/**"] = {_SECTION: values | settings}
    body = yaml.dump(content, Dumper=_Dumper, sort_keys=False)
    write_text(path, f"{_HEADER}{_digest(body.encode())}\n{body}")


def _without(content: Mapping[Any, Any], names: set[str], keys: list[str]) -> dict[Any, Any]:
    kept = {}
    for key, value in content.items():
        inner = [*keys, str(key).strip().lower()]
        start = inner.index(_SECTION) + 1 if _SECTION in inner else 1
        if not isinstance(value, Mapping):
            if ".".join(inner[start:]) not in names:
                kept[key] = value
        elif rest := _without(value, names, inner):
            kept[key] = rest
    return kept


def _digest(body: bytes) -> str:
    return sha256(body).hexdigest()[:12]


class _Dumper(yaml.SafeDumper):
    """ROS reads no aliases, and a list is easiest to read on one line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        return super().represent_sequence(tag, sequence, flow_style=True)
