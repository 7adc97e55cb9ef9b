"""The parameters that every node has, beside those of its stage."""

from dataclasses import dataclass
from typing import Any

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.runtime.stage import ClockOwner, Stage


@dataclass(frozen=True, kw_only=True)
class _Lifecycle(Parameters):
    autostart: bool = parameter(
        True, help="Configure and activate the node without a lifecycle manager."
    )


@dataclass(frozen=True, kw_only=True)
class NodeSettings(_Lifecycle):
    lockstep: bool = parameter(
        False, help="Work only when the simulator or the bag player gives this node its turn."
    )


@dataclass(frozen=True, kw_only=True)
class ClockOwnerSettings(_Lifecycle):
    stages: tuple[str, ...] = parameter(
        (), help="The nodes that run in lockstep, in the order in which data flows."
    )
    rate: float = parameter(
        1.0,
        help="The most seconds of data to play in a second. With 0 there is no limit.",
        low=0,
        high=1000,
    )
    patience: float = parameter(
        60.0,
        help="The longest time to wait for one node to finish a step.",
        unit="s",
        low=0.1,
        high=3600,
    )


def node_settings_type(stage: type[Stage[Any]]) -> type[NodeSettings | ClockOwnerSettings]:
    return ClockOwnerSettings if issubclass(stage, ClockOwner) else NodeSettings
