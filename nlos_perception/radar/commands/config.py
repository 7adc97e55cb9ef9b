"""Show the range and speed limits that a radar's settings give."""

import argparse
import json

from nlos_perception.radar.formats.config import load_chirp

_UNITS = {
    "range_resolution": "m",
    "max_range": "m",
    "speed_resolution": "m/s",
    "max_speed": "m/s",
    "frame_period": "s",
    "centre_frequency": "Hz",
    "bandwidth": "Hz",
    "tx_order": "",
    "uses_bpm": "",
    "receivers": "",
    "loops": "",
    "samples": "",
    "sampling": "",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CFG", help="A TI .cfg or mmWave Studio JSON file.")
    parser.add_argument(
        "--json", action="store_true", help="Print the values as JSON, in SI units."
    )


def run(arguments: argparse.Namespace) -> None:
    chirp = load_chirp(arguments.config)
    values = {name: getattr(chirp, name) for name in _UNITS}
    if arguments.json:
        print(json.dumps(values))
        return
    for name, value in values.items():
        if isinstance(value, float):
            print(f"{name:18}{value:.5g} {_UNITS[name]}")
        else:
            print(f"{name:18}{value}")
