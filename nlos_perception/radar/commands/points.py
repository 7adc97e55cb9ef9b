"""Turn a radar recording into points."""

import argparse
import sys

import numpy as np

from nlos_perception.cli.options import read_options, refuse_overwriting
from nlos_perception.core.errors import InputError
from nlos_perception.io.tables import csv_rows
from nlos_perception.radar.commands._recordings import add_radar_options, each_frame
from nlos_perception.radar.dsp.images import range_azimuth_map, range_doppler_map, save_maps
from nlos_perception.radar.reader import RadarSettings
from nlos_perception.radar.sources import open_recording

_COLUMNS = ("frame", "x", "y", "z", "doppler", "snr", "ambiguous", "whole", "time")
_DETECTION = ("false_alarm", "max_peaks", "max_angles", "min_range", "remove_static", "speed_limit")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        help="The recording: a serial dump, raw samples, a pcap, a cascade folder or a bag.",
    )
    add_radar_options(parser, "calibration", *(f"detection.{name}" for name in _DETECTION))
    parser.add_argument(
        "--csv",
        metavar="OUT",
        help="The CSV file for the points. By default they go to standard output.",
    )
    parser.add_argument(
        "--png",
        metavar="OUT",
        help="Draw the first frame's range-Doppler and range-azimuth maps in this PNG file.",
    )


def run(arguments: argparse.Namespace) -> None:
    refuse_overwriting(arguments, "csv", "png")
    reader, frames = open_recording(arguments.recording, read_options(arguments, RadarSettings))
    frame_count = point_count = 0
    with csv_rows(arguments.csv, _COLUMNS) as write:
        for index, frame, reading in each_frame(arguments.recording, frames, reader.read):
            if arguments.png and not frame_count:
                if not reading.measurement:
                    raise InputError(
                        f"{arguments.recording}: --png needs raw samples, not serial points"
                    )
                maps = [
                    range_doppler_map(reader.detector, reading.measurement),
                    range_azimuth_map(reader.detector, reading.measurement),
                ]
                save_maps(maps, arguments.png)
            cloud = reading.cloud
            values = np.column_stack([cloud.positions, cloud.doppler, cloud.snr]).tolist()
            write(
                (index, *point, int(ambiguous), int(frame.whole), frame.stamp)
                for point, ambiguous in zip(values, cloud.ambiguous, strict=True)
            )
            frame_count += 1
            point_count += len(cloud)
    print(f"{frame_count} frames, {point_count} points", file=sys.stderr)
