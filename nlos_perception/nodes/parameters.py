"""ROS parameters from the declarations of a settings class."""

import math
from difflib import get_close_matches
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from nlos_perception.core.parameters import Declaration, Parameters


def declare(node: Any, group: type[Parameters]) -> None:
    for declared in group.declarations(node._parameter_overrides):
        default = (
            list(declared.default) if isinstance(declared.default, tuple) else declared.default
        )
        node.declare_parameter(declared.name, default, _descriptor(declared))


def read(node: Any, group: type[Parameters]) -> Any:
    """The group as the node's parameters give it."""
    declared = group.declarations(node._parameter_overrides)
    values = {item.name: node.get_parameter(item.name).value for item in declared}
    return group.from_mapping({name: value for name, value in values.items() if value is not None})


def misspelt(node: Any) -> dict[str, str]:
    """Given parameters that are nearly, but not, declared ones. ROS would ignore them silently."""
    declared = list(node.get_parameters_by_prefix(""))
    given = set(node._parameter_overrides) - set(declared)
    close = {name: get_close_matches(name, declared, n=1, cutoff=0.8) for name in given}
    return {name: matches[0] for name, matches in close.items() if matches}


def _descriptor(declared: Declaration) -> Any:
    descriptor = ParameterDescriptor(
        description=declared.help + (f" [{declared.unit}]" if declared.unit else ""),
        additional_constraints=", ".join(f"'{choice}'" for choice in declared.choices),
        # The settings class checks types; it takes 1 for 1.0, as users expect and ROS does not.
        dynamic_typing=True,
    )
    if math.isfinite(declared.low) and math.isfinite(declared.high):
        if declared.kind is int:
            limits = IntegerRange(from_value=int(declared.low), to_value=int(declared.high))
            descriptor.integer_range = [limits]
        elif declared.kind is float:
            limits = FloatingPointRange(
                from_value=float(declared.low), to_value=float(declared.high)
            )
            descriptor.floating_point_range = [limits]
    return descriptor
