"""Writes docs/reference.md from the declarations of topics and settings. A test checks it."""

from dataclasses import MISSING
from math import isfinite
from pathlib import Path
from typing import get_args, get_origin

from nlos_perception.core.parameters import Parameters
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.site import Site
from nlos_perception.metasurface.spec import Spec
from nlos_perception.nodes.launch_arguments import LAUNCH_FILES
from nlos_perception.radar.devices.boards import Board
from nlos_perception.radar.devices.calibration import Calibration
from nlos_perception.rhs.design import CodebookSpec
from nlos_perception.runtime.node_settings import node_settings_type
from nlos_perception.runtime.registry import all_stages
from nlos_perception.sim.rays.scenario import TracedScenario
from nlos_perception.sim.scenario_file import EquippedScenario
from nlos_perception.surfaces.wall_map import WallMap

PATH = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
FILES = {
    "Board file": Board,
    "Calibration file": Calibration,
    "Design spec": Spec,
    "Site file": Site,
    "Codebook spec": CodebookSpec,
    "Wall map": WallMap,
    "Scenario": EquippedScenario,
    "Ray-traced scenario": TracedScenario,
}
INTRODUCTION = """# Launch arguments, topics, parameters and file keys

This page is generated from the declarations in the code, by `./run exec python tools/reference.py`.
Every node also publishes `/diagnostics` and takes `use_sim_time`. A dot in a key stands for a level
of nesting in a file, and `[]` marks the keys of a list's items. A topic in angle brackets takes its
names from the parameter of that name.
"""


def topic_rows(stage):
    yield "| Topic | Direction | Type | Content |\n|---|---|---|---|"
    for direction, topics in (("in", stage.reads), ("out", stage.writes)):
        for topic in topics:
            yield f"| `{topic.name}` | {direction} | `{topic.codec.type_name}` | {topic.help} |"


def argument_rows(arguments):
    yield "| Argument | Default | Meaning |\n|---|---|---|"
    for name, (default, meaning) in arguments.items():
        value = MISSING if default is None else default.replace(str(shipped("config")), "config")
        yield f"| `{name}` | {shown(value)} | {meaning} |"


def setting_rows(group, prefix=""):
    for item in group.declarations(["radars.NAME"]):
        name = prefix + item.name
        yield f"| `{name}` | {shown(item.default)} | {item.unit} | {allowed(item)} | {item.help} |"
        inner = next(iter(get_args(item.kind)), None)
        if inner in subclasses(Parameters):
            yield from setting_rows(
                inner, f"{name}[]." if get_origin(item.kind) is tuple else f"{name}."
            )


def subclasses(group):
    return [kind for child in group.__subclasses__() for kind in (child, *subclasses(child))]


def shown(default):
    if default is MISSING:
        return "required"
    if default is None:
        return "not set"
    text = str(list(default)) if isinstance(default, tuple) else str(default)
    return f"`{text.lower() if isinstance(default, bool) else text}`" if text else "empty"


def allowed(item):
    if item.choices:
        return ", ".join(f"`{choice}`" for choice in item.choices if choice)
    if isfinite(item.low) and isfinite(item.high):
        return f"{item.low:g} to {item.high:g}"
    if isfinite(item.high):
        return f"up to {item.high:g}"
    return f"from {item.low:g}" if isfinite(item.low) else ""


def page():
    heading = "| Name | Default | Unit | Allowed | Meaning |\n|---|---|---|---|---|"
    lines = [INTRODUCTION]
    for file, arguments in LAUNCH_FILES.items():
        lines += [f"## Launch file `{file}.launch.py`\n", *argument_rows(arguments()), ""]
    for name, stage in all_stages().items():
        lines += [f"## Node `{name}`\n", *topic_rows(stage), "", heading]
        lines += [*setting_rows(node_settings_type(stage)), *setting_rows(stage.settings_type), ""]
    for title, group in FILES.items():
        lines += [f"## {title}\n", heading, *setting_rows(group), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PATH.write_text(page(), encoding="utf-8")
