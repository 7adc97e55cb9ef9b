"""Which stages run on a vehicle, from one parameter file and a switch for each technique."""

from collections.abc import Collection
from pathlib import Path

from nlos_perception.core.errors import InputError, blaming, suggestion
from nlos_perception.stages.graph import STAGES, Role, in_order
from nlos_perception.stages.parameter_files import read_parameters

# Each technique's nodes, and whether it runs unless the user says otherwise. None of those that
# do opens a device: they only listen.
TECHNIQUES = {
    "radar": (("radar_driver",), False),
    "rhs": (("rhs_radar",), False),
    "slam": (("slam",), True),
    "walls": (("surface_estimator", "wall_relay"), True),
    "metasurface": (("metasurface_decoder",), False),
    "v2v": (("v2v_estimator",), False),
    "mirror": (("mirror_imager",), False),
    "tracker": (("tracker",), True),
}


def vehicle_roles(parameters: str | Path, techniques: Collection[str]) -> list[Role]:
    """The settings are checked here, so that a mistake stops the launch before any node starts."""
    for name in techniques:
        if name not in TECHNIQUES:
            raise InputError(f"unknown technique '{name}'; {suggestion(name, TECHNIQUES)}")
    given = read_parameters(parameters, STAGES)
    nodes = {node: given[node] for name in techniques for node in TECHNIQUES[name][0]}
    if {"wall_relay", "metasurface_decoder"} <= nodes.keys():
        nodes["wall_relay"].setdefault("sites", nodes["metasurface_decoder"].get("sites", []))
    for name, settings in nodes.items():
        with blaming(parameters), blaming(name):
            STAGES[name].settings_type.from_mapping(settings)
    return in_order(nodes)
