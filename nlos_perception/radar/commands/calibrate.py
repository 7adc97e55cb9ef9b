"""Measure a radar's range bias and channel gains from a reflector."""

import argparse

import numpy as np

from nlos_perception.cli.options import read_options, refuse_overwriting
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.radar.commands._recordings import add_radar_options, each_frame
from nlos_perception.radar.dsp.reflector import calibrate, measure_reflector
from nlos_perception.radar.reader import RadarSettings
from nlos_perception.radar.sources import open_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="RECORDING",
        help="Recordings of raw samples, each of a static scene with a reflector straight ahead.",
    )
    add_radar_options(parser)
    parser.add_argument(
        "--range",
        nargs="+",
        type=float,
        required=True,
        metavar="R",
        help="The distance to the reflector in metres, one for each recording.",
    )
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="The calibration file to write."
    )


def run(arguments: argparse.Namespace) -> None:
    if len(arguments.range) != len(arguments.recordings):
        raise InputError("give one --range for each recording")
    refuse_overwriting(arguments, "out")
    measurements = []
    for path, distance in zip(arguments.recordings, arguments.range, strict=True):
        reader, frames = open_recording(path, read_options(arguments, RadarSettings))
        cubes = (cube for _, frame, cube in each_frame(path, frames, reader.samples) if frame.whole)
        with error_context(path):
            measurements.append(measure_reflector(cubes, reader.radar, distance))
    calibration = calibrate(measurements, reader.radar)
    calibration.save(arguments.out)
    gains, _ = calibration.for_channels(reader.radar)
    phases = np.degrees(np.angle(gains))
    print(f"range bias {100 * calibration.range_bias:.2f} cm")
    print(
        f"{phases.size} channels, with phases from {phases.min():.0f} to {phases.max():.0f} degrees"
    )
