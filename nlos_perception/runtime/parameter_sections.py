"""The sections of a ROS 2 parameter file, and which of them apply in a namespace."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.io.text import read_yaml
from nlos_perception.runtime.stage import Settings

EVERY_NODE, MOUNTS = "**", "mounts"
_MARKER = "ros__parameters"
_ROOT, _ANYWHERE = "/", "/**"
_MAX_DEPTH, _MAX_KEYS = 8, 5000


@dataclass
class Section:
    title: str  # As the file has it, such as /front/radar_driver.
    is_ros: bool  # Whether it has the key ros__parameters, without which only we would read it.
    values: Settings = field(default_factory=dict)

    @property
    def node(self) -> str:
        name = self.title.rpartition("/")[2].lower()
        return EVERY_NODE if name == "*" else name

    @property
    def pattern(self) -> str:
        """Its namespaces. ``*`` stands for one part of a namespace, and ``**`` for any number."""
        if self.title.endswith("**"):
            return _absolute(self.title)
        if "/" not in self.title:
            return _ANYWHERE
        return _absolute(self.title.rpartition("/")[0])

    @property
    def home(self) -> str:
        """The namespace that it names, without those below it."""
        return _absolute(self.pattern.removesuffix(_ANYWHERE))

    def matches(self, namespace: str) -> bool:
        # A run of ** means no more than one does, and would make the match slow.
        pattern = re.sub(r"(/\*\*)+", _ANYWHERE, self.pattern)
        wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
        parts = [wildcards.get(part, re.escape(f"/{part}")) for part in pattern.split("/") if part]
        return bool(re.fullmatch("".join(parts), namespace.rstrip("/")))


def read_sections(path: str | Path) -> list[Section]:
    """The sections in the file's order, with nested keys joined by dots."""
    sections: dict[str, Section] = {}
    for count, (keys, value) in enumerate(_leaves(read_yaml(path) or {}, ())):
        if count == _MAX_KEYS:
            raise InputError(f"it has more than the limit of {_MAX_KEYS} keys")
        if not keys:
            raise InputError("expected the names of nodes, each with its parameters")
        lowered = [key.lower() for key in keys]
        is_ros = _MARKER in lowered[1:]
        split = lowered.index(_MARKER, 1) if is_ros else 1
        title = "/".join(keys[:split])
        section = sections.setdefault(title, Section(title, is_ros))
        # The names of frames keep their case.
        words = keys[split:] if section.node == MOUNTS else lowered[split:]
        if name := ".".join(word for word in words if word.lower() != _MARKER):
            section.values[name] = value
    return list(sections.values())


def select(sections: list[Section], namespace: str | None) -> tuple[list[Section], str]:
    """The sections for the nodes of a namespace, and a warning if the choice may surprise.

    A replay has no namespace, and passes None. It takes the root if the file names that, and
    otherwise the first namespace that it names.
    """
    placed = [section for section in sections if section.pattern != _ANYWHERE]
    homes = list(dict.fromkeys(section.home for section in placed))
    if namespace is not None:
        here = _absolute(namespace)
    else:
        here = homes[0] if homes and _ROOT not in homes else _ROOT

    def applies(section: Section) -> bool:
        if section.matches(here):
            return True
        if section.title.rpartition("/")[2] == "*":  # It says which namespace, and nothing else.
            return False
        # A node that the file has in one place only is the same node, unless a namespace was asked
        # for and the file names another. So one file serves a vehicle and a bench without one.
        only_place = all(each.home == section.home for each in placed if each.node == section.node)
        return only_place and (namespace is None or _ROOT in (here, section.home))

    chosen = [section for section in sections if applies(section)]
    left_out = [section.title for section in sections if not applies(section)]
    expected = namespace is not None and any(section.matches(here) for section in placed)
    if expected or not left_out:
        return chosen, ""
    return chosen, f"the settings of the namespace {here} are used, and not {', '.join(left_out)}"


def _absolute(namespace: str) -> str:
    return str(PurePosixPath(_ROOT, namespace.strip("/")))


def _leaves(content: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not (isinstance(content, Mapping) and (content or not keys)) or len(keys) > _MAX_DEPTH:
        yield keys, content
        return
    for key, value in content.items():
        yield from _leaves(value, (*keys, str(key).strip()))
