"""Groups of settings that users keep in versioned YAML files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from nlos_perception.core.errors import error_context
from nlos_perception.core.parameters import Parameters
from nlos_perception.io.text import check_version, read_yaml

P = TypeVar("P", bound="StoredParameters")


@dataclass(frozen=True, kw_only=True)
class StoredParameters(Parameters):
    @classmethod
    def load(cls: type[P], path: str | Path, *, version: int = 1) -> P:
        """Read a YAML file whose format has this version or an older one."""
        with error_context(path):
            return cls.from_mapping(check_version(read_yaml(path), version))
