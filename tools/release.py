"""Describes everything that a release promises to keep, and finds what a later version has lost.

``./run exec python tools/release.py FOLDER`` writes the description to ``FOLDER/interface.json``.
It is a flat table: each key names one thing that a user's program may rely on, such as
``node tracker parameter agility``, and its value holds that thing's properties.
"""

import argparse
import contextlib
import csv
import dataclasses
import inspect
import io
import json
import math
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from nlos_perception import api, cli
from nlos_perception.core.parameters import Parameters
from nlos_perception.io.files import shipped
from nlos_perception.io.messages.serialization import type_store
from nlos_perception.nodes.launch_arguments import LAUNCH_FILES
from nlos_perception.runtime.node_settings import node_settings_type
from nlos_perception.runtime.registry import all_stages

INPUTS = Path(__file__).resolve().parents[1] / "test" / "release" / "release_1"
RADAR = "reflector.bin --config tiny.cfg --board board.yaml"
TABLES = {
    "points": f"points {RADAR}",
    "decode": f"decode {RADAR} --site site.yaml --radar-pose 1.8 0 3.14",
    "mirror": "mirror capture.npz",
    "replay": "replay street --jobs 1 --csv - --out {scratch}",
}
JSON_OUTPUTS = {
    "config": "config tiny.cfg --json",
    "v2v": "v2v paths.csv --json",
    "surfaces": "surfaces points.csv --json",
}
# How a released value and today's must compare. Every other property must stay equal.
STILL_HOLDS = {
    "low": lambda released, now: now is None or (released is not None and now <= released),
    "high": lambda released, now: now is None or (released is not None and now >= released),
    "choices": lambda released, now: not now or (bool(released) and set(released) <= set(now)),
    "required": lambda released, now: set(now) <= set(released),
    "bases": lambda released, now: set(released) <= set(now),
    "in order": lambda released, now: now[: len(released)] == released,
}


def describe():
    parts = (library, commands, columns, launch_arguments, nodes, messages, shipped_files)
    table = dict(entry for part in parts for entry in part())
    return json.loads(json.dumps(table, sort_keys=True))


def losses(released, now):
    """One sentence for each promise of ``released`` that ``now`` does not keep."""
    found = []
    for key, properties in released.items():
        if key not in now:
            found.append(f"{key} is gone")
            continue
        for name, value in properties.items():
            holds = STILL_HOLDS.get(name, lambda before, after: before == after)
            if name not in now[key] or not holds(value, now[key][name]):
                found.append(f"{key}: {name} was {value!r}, and is {now[key].get(name)!r}")
    return found


def library():
    for name in api.__all__:
        item = getattr(api, name)
        yield f"api {name}", {}
        if inspect.isclass(item) and issubclass(item, BaseException):
            yield f"api {name}", {"bases": [base.__name__ for base in item.__mro__]}
        elif inspect.isclass(item):
            yield from _members(f"api {name}", item)
        elif inspect.isfunction(item):
            yield from _signature(f"api {name}", item)


def _members(key, kind):
    if issubclass(kind, Parameters):
        yield from _settings(f"{key} parameter", kind)
    else:
        yield from _signature(key, kind)
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        yield f"{key}.{field.name}", {}
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") and name not in ("__len__", "__getitem__", "__matmul__"):
            continue
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield from _signature(f"{key}.{name}", member)
        else:
            yield f"{key}.{name}", {}


def _signature(key, function):
    arguments = inspect.signature(function).parameters.values()
    positional = [each.name for each in arguments if each.kind != each.KEYWORD_ONLY]
    required = [each.name for each in arguments if each.default is each.empty]
    yield f"{key}()", {"in order": positional, "required": required}
    for each in arguments:
        plain = isinstance(each.default, bool | int | float | str | tuple | None)
        yield f"{key}() argument {each.name}", {"default": repr(each.default)} if plain else {}


def _settings(key, group):
    """A numeric default may be tuned. A default name, switch or list of topics may not change."""
    for item in group.declarations(["radars.NAME"]):
        properties = {
            "type": getattr(item.kind, "__name__", "")
            if type(item.kind) is type
            else str(item.kind),
            "unit": item.unit,
            "low": item.low if math.isfinite(item.low) else None,
            "high": item.high if math.isfinite(item.high) else None,
            "choices": list(item.choices),
            "required": [item.name] if item.default is dataclasses.MISSING else [],
        }
        if item.kind in (str, bool, tuple[str, ...]) and not properties["required"]:
            properties["default"] = item.default
        yield f"{key} {item.name}", properties


def commands():
    for name in _subparsers([]):
        actions = _subparsers([name])[name]._actions
        positional = [action.dest for action in actions if not action.option_strings]
        required = [_flags(action, positional)[0] for action in actions if action.required]
        yield f"command {name}", {"required": required}
        for action in actions:
            for flag in _flags(action, positional):
                properties = {"values": action.nargs, "choices": list(action.choices or ())}
                yield f"command {name} {flag}", properties


def _flags(action, positional):
    return action.option_strings or [f"argument {positional.index(action.dest) + 1}"]


def _subparsers(words):
    """The commands' parsers, as ``nlos`` builds them for this command line."""
    parser_type = argparse.ArgumentParser
    with patch.object(parser_type, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        with contextlib.suppress(SystemExit):
            cli.main(words)
    return parse.call_args.args[0]._subparsers._group_actions[0].choices


def columns():
    for name, command in TABLES.items():
        yield f"columns of {name}", {"in order": next(csv.reader(_output(command).splitlines()))}
    for name, command in JSON_OUTPUTS.items():
        content = json.loads(_output(command).splitlines()[0])
        for key in content[0] if isinstance(content, list) else content:
            yield f"JSON key of {name} {key}", {}


def _output(command):
    output = io.StringIO()
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(output):
        words = [word.format(scratch=scratch) for word in command.split()]
        files = [str(INPUTS / word) if (INPUTS / word).exists() else word for word in words[1:]]
        if cli.main([words[0], *files]):
            raise RuntimeError(f"nlos {command} failed")
    return output.getvalue()


def launch_arguments():
    for file, arguments in LAUNCH_FILES.items():
        required = [name for name, (default, _) in arguments().items() if default is None]
        yield f"launch {file}", {"required": required}
        for name, (default, _) in arguments().items():
            portable = default and default.replace(str(shipped("config")), "config")
            yield f"launch {file} argument {name}", {} if default is None else {"default": portable}


def nodes():
    for name, stage in all_stages().items():
        yield f"node {name}", {}
        for direction, topics in (("reads", stage.reads), ("writes", stage.writes)):
            for topic in topics:
                properties = {"type": topic.codec.type_name, "latched": topic.latched}
                yield f"node {name} {direction} {topic.name}", properties
        for group in (node_settings_type(stage), stage.settings_type):
            yield from _settings(f"node {name} parameter", group)


def messages():
    """The hash covers every field, so one more field is a loss too: old bags would not play."""
    store = type_store()
    for name in store.types:
        if name.startswith(("nlos_perception/", "radar_msgs/")):
            yield f"message {name}", {"hash": store.hash_rihs01(name)}
            for constant, _, value in store.fielddefs[name][0]:
                yield f"message {name} constant {constant}", {"value": value}


def shipped_files():
    for path in shipped("config").iterdir():
        if path.is_file():
            yield f"file config/{path.name}", {}


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe().items()]
    Path(sys.argv[1], "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
