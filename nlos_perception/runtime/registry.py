"""The one list of stages. Executables, launch arguments, commands and the reference come from it.

It names each stage as text, so a program imports only the techniques that it uses. The build reads
this module too, before any library is installed, so it imports nothing beyond Python's own.
"""

import logging
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from nlos_perception.core.errors import InputError, NlosError, suggestion

if TYPE_CHECKING:
    from nlos_perception.runtime.stage import Stage

log = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "nlos_perception.stages"

# These play data and own the clock. They never run on a vehicle.
CLOCK_OWNERS = {
    "simulator": "nlos_perception.sim.stage:Simulator",
    "bag_player": "nlos_perception.replay.stage:BagPlayer",
}
# These are in the order in which data flows through them.
PROCESSING_STAGES = {
    "radar_driver": "nlos_perception.radar.stage:RadarDriver",
    "rhs_radar": "nlos_perception.rhs.stage:RhsStage",
    "slam": "nlos_perception.slam.stage:SlamStage",
    "surface_estimator": "nlos_perception.surfaces.stage:SurfaceStage",
    "wall_relay": "nlos_perception.surfaces.relay_stage:RelayStage",
    "metasurface_decoder": "nlos_perception.metasurface.stage:MetasurfaceStage",
    "v2v_estimator": "nlos_perception.v2v.stage:V2VStage",
    "mirror_imager": "nlos_perception.mirror.stage:MirrorStage",
    "tracker": "nlos_perception.tracking.stage:TrackerStage",
}
BUILT_IN = CLOCK_OWNERS | PROCESSING_STAGES


def plug_ins() -> dict[str, str]:
    """The stages that other installed packages offer, each as ``module:Class`` under its name."""
    from importlib.metadata import entry_points

    found: dict[str, str] = {}
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        if entry.name in BUILT_IN or entry.name in found:
            log.warning("%s is ignored: the node name '%s' is taken", entry.value, entry.name)
        else:
            found[entry.name] = entry.value
    return found


def load_stage(name: str) -> "type[Stage[Any]]":
    """Import one stage's class, and no other."""
    from nlos_perception.runtime.stage import Stage

    if name in BUILT_IN:
        stage: type[Stage[Any]] = pkgutil.resolve_name(BUILT_IN[name])
        return stage
    offered = plug_ins()
    if name not in offered:
        known = [*PROCESSING_STAGES, *offered]
        raise InputError(f"unknown node '{name}'; {suggestion(name, known)}")
    try:
        stage = pkgutil.resolve_name(offered[name])
    except Exception as error:  # Another package's code can fail in any way.
        raise NlosError(f"{name}: {offered[name]} cannot be imported: {error!r}") from error
    if not (isinstance(stage, type) and issubclass(stage, Stage)):
        raise NlosError(f"{name}: {offered[name]} is not a subclass of Stage")
    if getattr(stage, "name", None) != name:
        raise NlosError(f"{name}: the attribute 'name' of {offered[name]} must be '{name}' too")
    return stage


def processing_stages() -> "dict[str, type[Stage[Any]]]":
    """Every stage that can run on a vehicle. A plug-in that cannot be loaded is left out."""
    stages = {name: load_stage(name) for name in PROCESSING_STAGES}
    for name in plug_ins():
        try:
            stages[name] = load_stage(name)
        except NlosError as error:
            log.warning("%s", error)
    return stages


def all_stages() -> "dict[str, type[Stage[Any]]]":
    """The owners of the clock, and then the processing stages."""
    return {name: load_stage(name) for name in CLOCK_OWNERS} | processing_stages()


def command_modules() -> dict[str, str]:
    """The module of each ``nlos`` subcommand. They are in the folder ``commands`` beside a stage."""
    commands: dict[str, str] = {}
    for package in _subpackages("commands"):
        spec = find_spec(package)
        for module in pkgutil.iter_modules((spec and spec.submodule_search_locations) or []):
            if not module.name.startswith("_"):
                name = module.name.removesuffix("_")  # No module can be named "import".
                commands.setdefault(name, f"{package}.{module.name}")
    return commands


def sensor_simulators() -> list[Any]:
    """The classes that the folder ``simulator`` beside a stage names as ``sensor.SIMULATOR``."""
    classes = []
    for package in _subpackages("simulator"):
        try:
            if find_spec(f"{package}.sensor"):
                classes.append(import_module(f"{package}.sensor").SIMULATOR)
        except Exception as error:
            if package.startswith("nlos_perception."):
                raise
            log.warning("%s.sensor cannot be imported: %r", package, error)
    return classes


def _subpackages(name: str) -> Iterator[str]:
    """Each technique's subpackage of this name, if it has one. No stage is imported."""
    modules = (target.partition(":")[0] for target in (BUILT_IN | plug_ins()).values())
    for package in dict.fromkeys(module.rpartition(".")[0] for module in modules):
        try:
            found = package and find_spec(f"{package}.{name}")
        except Exception as error:
            log.warning("%s cannot be imported: %r", package, error)
            continue
        if found:
            yield f"{package}.{name}"
