"""Settings declared once, as dataclass fields with a unit, a range and help.

Validation, YAML files, ROS descriptors and the tables in the docs all read that declaration.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from nlos_perception.core.errors import InputError, error_context, suggestion

P = TypeVar("P", bound="Parameters")


@dataclass(frozen=True)
class Declaration:
    """All that is known about one setting. Limits apply to every number in a list."""

    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    is_path: bool = False  # It names a file, which a parameter file may give relative to itself.
    name: str = ""
    kind: Any = None
    default: Any = None  # dataclasses.MISSING if the setting must be given


def parameter(
    default: Any = MISSING,
    *,
    help: str,
    unit: str = "",
    low: float = -math.inf,
    high: float = math.inf,
    choices: Sequence[str] = (),
    is_path: bool = False,
) -> Any:
    """Declare a field of a `Parameters` class. Without a default, it must be given."""
    declaration = Declaration(help, unit, low, high, tuple(choices), is_path)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


class NamedGroups(Mapping[str, P]):
    """Any number of groups of one kind, under names that the user chooses, such as one for each radar."""

    def __init__(self, groups: Mapping[str, P] | None = None) -> None:
        self._groups = dict(groups or {})

    def __getitem__(self, name: str) -> P:
        return self._groups[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def __hash__(self) -> int:
        return hash(frozenset(self._groups.items()))


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """A group of settings, converted and checked on construction. Groups may nest."""

    def __post_init__(self) -> None:
        for declared in _fields(type(self)):
            with error_context(declared.name):
                value = _convert(getattr(self, declared.name), declared.kind, declared)
            object.__setattr__(self, declared.name, value)
        self.check()

    def check(self) -> None:
        """Raise `InputError` if the settings contradict each other."""

    @classmethod
    def from_mapping(cls: type[P], values: object) -> P:
        """Build from nested or dotted keys, in any letter case."""
        if not isinstance(values, Mapping):
            raise InputError(f"expected keys and values, not {_brief(values)}")
        known = {declared.name: declared for declared in _fields(cls)}
        given: dict[str, Any] = {}
        for key, value in values.items():
            name, _, inner = str(key).strip().lower().partition(".")
            if name not in known:
                raise InputError(f"unknown key '{key}'; {suggestion(name, known)}")
            if name in given and not (inner and isinstance(given[name], Mapping)):
                raise InputError(f"'{name}' is given twice")
            given[name] = {**given.get(name, {}), inner: value} if inner else value
        for name, declared in known.items():
            if name not in given and declared.default is MISSING:
                raise InputError(f"'{name}' is missing. {declared.help}")
        return cls(**given)

    def to_mapping(self) -> dict[str, Any]:
        """Plain dictionaries, lists and scalars, from which `from_mapping` rebuilds the group."""
        return {item.name: _plain(getattr(self, item.name)) for item in _fields(type(self))}

    def changes(self) -> dict[str, Any]:
        """The settings that differ from their defaults, under dotted names."""
        values = {
            item.name: (attrgetter(item.name)(self), item.default) for item in self.declarations()
        }
        return {
            name: _plain(value) for name, (value, default) in values.items() if value != default
        }

    @classmethod
    def check_values(cls, values: Mapping[str, Any]) -> None:
        """Check those of the dotted ``values`` that are this group's, each by itself."""
        for declared in cls.declarations(values):
            if declared.name in values:
                with error_context(declared.name):
                    _convert(values[declared.name], declared.kind, declared)

    @classmethod
    def declarations(cls, given: Collection[str] = ()) -> Iterator[Declaration]:
        """Every setting, with those of nested groups under dotted names.

        Of `NamedGroups`, it lists the groups that the dotted names in ``given`` mention.
        """
        for declared in _fields(cls):
            if get_origin(declared.kind) is NamedGroups:
                (group,) = get_args(declared.kind)
                keys = (name.split(".") for name in given if name.startswith(f"{declared.name}."))
                for label in dict.fromkeys(key[1] for key in keys):
                    for inner in group.declarations():
                        name = f"{declared.name}.{label}.{inner.name}"
                        yield dataclasses.replace(inner, name=name)
            elif _is_group(declared.kind):
                for inner in declared.kind.declarations():
                    yield dataclasses.replace(inner, name=f"{declared.name}.{inner.name}")
            else:
                yield declared


def _read_fields(group: type) -> list[Declaration]:
    kinds = get_type_hints(group)
    return [
        dataclasses.replace(
            item.metadata["declaration"],
            name=item.name,
            kind=kinds[item.name],
            default=item.default,
        )
        for item in dataclasses.fields(group)
    ]


_fields: Callable[[type], list[Declaration]] = cache(_read_fields)


def _is_group(kind: Any) -> bool:
    return get_origin(kind) is None and issubclass(kind, Parameters)


def _convert(value: Any, kind: Any, declared: Declaration) -> Any:
    if get_origin(kind) is UnionType:
        (present,) = set(get_args(kind)) - {NoneType}
        return None if value is None else _convert(value, present, declared)
    if get_origin(kind) is tuple:
        return _convert_list(value, get_args(kind), declared)
    if get_origin(kind) is NamedGroups:
        return _convert_groups(value, get_args(kind)[0])
    if _is_group(kind):
        return value if isinstance(value, kind) else kind.from_mapping(value)
    if kind is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"expected true or false, not {_brief(value)}")
        return bool(value)
    if kind is str:
        return _convert_text(value, declared)
    return _convert_number(value, kind, declared)


def _convert_groups(value: Any, group: type[P]) -> NamedGroups[P]:
    if isinstance(value, NamedGroups):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"expected names, each with its keys, not {_brief(value)}")
    given: dict[str, dict[str, Any]] = {}
    for key, content in value.items():
        label, _, inner = str(key).lower().partition(".")
        if not (inner or isinstance(content, Mapping)):
            raise InputError(f"{label}: expected keys and values, not {_brief(content)}")
        given.setdefault(label, {}).update({inner: content} if inner else content)
    groups = {}
    for label, keys in given.items():
        with error_context(label):
            groups[label] = group.from_mapping(keys)
    return NamedGroups(groups)


def _convert_list(value: Any, kinds: tuple[Any, ...], declared: Declaration) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"expected a list, not {_brief(value)}")
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(value)
    if len(value) != len(kinds):
        raise InputError(f"expected {len(kinds)} values, not {len(value)}")
    items = []
    for number, (item, kind) in enumerate(zip(value, kinds, strict=True), start=1):
        with error_context(f"item {number}"):
            items.append(_convert(item, kind, declared))
    return tuple(items)


def _convert_text(value: Any, declared: Declaration) -> str:
    if not isinstance(value, str | int | Path) or isinstance(value, bool):
        raise InputError(f"expected text, not {_brief(value)}")
    if not declared.choices:
        return str(value)
    word = str(value).strip().lower()
    if word not in declared.choices:
        raise InputError(
            f"'{value}' is not known; {suggestion(word, filter(None, declared.choices))}"
        )
    return word


def _convert_number(value: Any, kind: type, declared: Declaration) -> Any:
    try:
        number = float(value)  # Also takes 79e9, which YAML 1.1 leaves as text.
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number) or (kind is int and number % 1):
        expected = "a whole number" if kind is int else "a number"
        raise InputError(f"expected {expected}, not {_brief(value)}")
    if not declared.low <= number <= declared.high:
        limits = f"{declared.low:g} to {declared.high:g} {declared.unit}"
        raise InputError(f"{number:g} is outside {limits.strip()}")
    return kind(number)


def _plain(value: Any) -> Any:
    if isinstance(value, Parameters):
        return value.to_mapping()
    if isinstance(value, NamedGroups):
        return {label: group.to_mapping() for label, group in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _brief(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "keys and values"
    return "nothing" if value is None else repr(value)[:40]
