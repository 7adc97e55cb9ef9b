"""Rebuild a hidden vehicle from its mirror images."""

import argparse
import logging
import sys

import numpy as np

from nlos_perception.cli.options import add_options, read_options, refuse_overwriting
from nlos_perception.io.tables import csv_rows
from nlos_perception.mirror.capture import load_capture
from nlos_perception.mirror.imager import ImagerSettings, MirrorImager

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE.npz", help="Read the capture from this file.")
    add_options(parser, ImagerSettings, ("synchronisation", "min_range", "max_range", "max_height"))
    parser.add_argument(
        "--known-mirror",
        dest="known_mirrors",
        nargs=4,
        type=float,
        action="extend",
        metavar=("X1", "Y1", "X2", "Y2"),
        help="Give the two ends of a known mirror, in metres. This option may be repeated.",
    )
    parser.add_argument(
        "--csv",
        metavar="OUT",
        help="Write the vehicle's points to this file instead of standard output.",
    )
    parser.add_argument(
        "--images", metavar="OUT", help="Also write the mirror images' points to this CSV file."
    )


def run(arguments: argparse.Namespace) -> None:
    refuse_overwriting(arguments, "csv", "images")
    imager = MirrorImager(read_options(arguments, ImagerSettings))
    result = imager.image(load_capture(arguments.capture))
    with csv_rows(arguments.csv, "xyz") as write:
        write(result.points.tolist())
    if arguments.images:
        with csv_rows(arguments.images, "xyz") as write:
            write(result.images.tolist())
    box = result.vehicle
    if box is None:
        log.warning("%s: no position: %s", arguments.capture, result.reason)
        return
    print(
        f"{len(result.points)} points, {len(result.mirrors)} mirrors; "
        f"{box.length:.2f} x {box.width:.2f} m "
        f"at ({box.position[0]:.3f}, {box.position[1]:.3f}) m, axis {np.degrees(box.heading):.1f} degrees; "
        f"clock {result.clock_offset:.4f} m",
        file=sys.stderr,
    )
