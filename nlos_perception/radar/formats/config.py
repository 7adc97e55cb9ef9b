"""Reads a radar's settings from whichever kind of file the user has."""

from pathlib import Path

from nlos_perception.core.errors import error_context
from nlos_perception.io.text import read_text
from nlos_perception.radar.formats.chirp import Chirp
from nlos_perception.radar.formats.config_cfg import parse_cfg
from nlos_perception.radar.formats.config_json import parse_json_config


def load_chirp(path: str | Path) -> Chirp:
    """Read a TI .cfg or an mmWave Studio JSON file, told apart by content."""
    with error_context(path):
        return parse_chirp(read_text(path))


def parse_chirp(text: str) -> Chirp:
    return parse_json_config(text) if is_json(text) else parse_cfg(text)


def is_json(text: str) -> bool:
    return text.lstrip().startswith(("{", "[")) or '"mmWaveDevices"' in text
