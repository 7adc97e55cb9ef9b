"""Replaying with ``ros2 bag play`` in place of the bag player."""

from nlos_perception.core.errors import InputError
from nlos_perception.replay.stage import BagPlayer
from nlos_perception.runtime.graph import NodeSpec
from nlos_perception.runtime.topics import OBSERVATIONS, TF, TF_STATIC

_CLOCK_RATE = 100  # Hz
_DISCOVERY_TIME = 5  # s for the nodes to find the player's topics


def playback_command(player: NodeSpec, rate: float) -> list[str]:
    """The command that plays what the bag player would, under the names that the nodes read."""
    stage = player.build()
    assert isinstance(stage, BagPlayer)
    bag = stage.contents.bag
    if stage.contents.odometry:
        raise InputError(f"{bag.path}: only bag_player turns its odometry topic into transforms")
    if stage.contents.given_mounts:
        raise InputError(f"{bag.path}: only bag_player applies the parameter file's mounts")
    for name, topic in stage.routes.items():
        if topic.foreign and bag.stored_types[name] != bag.types[name]:
            raise InputError(f"{bag.path}: only bag_player converts {bag.stored_types[name]}")
    routes = {name: f"/{topic.name}" for name, topic in stage.routes.items()}
    if stage.settings.omit_sources != ("",):
        routes = {name: to for name, to in routes.items() if to != f"/{OBSERVATIONS.name}"}
    for name in bag.topics(TF.codec):
        routes[name] = TF.name if name in stage.contents.moving else TF_STATIC.name

    command = ["ros2", "bag", "play", str(bag.path), "--clock", str(_CLOCK_RATE)]
    command += ["--rate", str(rate), "--delay", str(_DISCOVERY_TIME)]
    if stage.settings.loop:
        command.append("--loop")
    command += ["--topics", *routes]
    if remaps := [f"{name}:={to}" for name, to in routes.items() if name != to]:
        command += ["--remap", *remaps]
    return command
