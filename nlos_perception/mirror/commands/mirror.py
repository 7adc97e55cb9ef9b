"""Rebuild a hidden vehicle from its mirror images."""

import argparse
import logging
import sys

import numpy as np

from nlos_perception.cli.options import add_options, read_options, refuse_overwriting
from nlos_perception.io.tables import csv_rows
from nlos_perception.mirror.capture import load_capture
from nlos_perception.mirror.imager import Imaging, MirrorImager

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE.npz")
    add_options(parser, Imaging, ("synchronisation", "min_range", "max_range", "max_height"))
    parser.add_argument(
        "--known-mirror",
        dest="known_mirrors",
        nargs=4,
        type=float,
        action="extend",
        metavar=("X1", "Y1", "X2", "Y2"),
        help="the ends of a mirror that is known (m); may be repeated",
    )
    parser.add_argument(
        "--csv", metavar="OUT", help="where the vehicle's points go (default standard output)"
    )
    parser.add_argument(
        "--images", metavar="OUT", help="also write the mirror images' points, as CSV"
    )


def run(arguments: argparse.Namespace) -> None:
    refuse_overwriting(arguments, "csv", "images")
    sighting = MirrorImager(read_options(arguments, Imaging)).image(load_capture(arguments.capture))
    with csv_rows(arguments.csv, "xyz") as write:
        write(sighting.points.tolist())
    if arguments.images:
        with csv_rows(arguments.images, "xyz") as write:
            write(sighting.images.tolist())
    if (box := sighting.vehicle) is None:
        log.warning("%s: no position: %s", arguments.capture, sighting.reason)
        return
    print(
        f"{len(sighting.points)} points, {len(sighting.mirrors)} mirrors; "
        f"{box.length:.2f} x {box.width:.2f} m "
        f"at ({box.position[0]:.3f}, {box.position[1]:.3f}) m, axis {np.degrees(box.heading):.1f} degrees; "
        f"clock {sighting.clock:.4f} m",
        file=sys.stderr,
    )
