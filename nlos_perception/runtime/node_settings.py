"""The parameters that every node has, beside those of its stage."""

from dataclasses import dataclass
from typing import Any

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.runtime.stage import ClockOwner, Stage


@dataclass(frozen=True, kw_only=True)
class _Lifecycle(Parameters):
    autostart: bool = parameter(True, help="Configure and activate without a lifecycle manager")


@dataclass(frozen=True, kw_only=True)
class NodeSettings(_Lifecycle):
    lockstep: bool = parameter(False, help="Work only when the owner of the clock gives the turn")


@dataclass(frozen=True, kw_only=True)
class ClockOwnerSettings(_Lifecycle):
    stages: tuple[str, ...] = parameter((), help="The nodes in lockstep, in the order of the data")
    rate: float = parameter(
        1.0, help="Most seconds of data a second; 0 for no limit", low=0, high=1000
    )
    patience: float = parameter(
        60.0, help="Longest wait for one node", unit="s", low=0.1, high=3600
    )


def node_settings_type(stage: type[Stage[Any]]) -> type[NodeSettings | ClockOwnerSettings]:
    return ClockOwnerSettings if issubclass(stage, ClockOwner) else NodeSettings
