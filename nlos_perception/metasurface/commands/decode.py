"""Find hidden targets in a recording, by way of a site's panels."""

import argparse
import math
import sys

import numpy as np

from nlos_perception.cli.options import add_options, read_options, refuse_overwriting
from nlos_perception.core.arrays import length
from nlos_perception.core.errors import InputError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation
from nlos_perception.io.tables import csv_rows
from nlos_perception.metasurface.decoder import Decoding, MetasurfaceDecoder
from nlos_perception.metasurface.site import load_site
from nlos_perception.radar.commands._recordings import add_radar_options, each_frame
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.reader import RadarSettings
from nlos_perception.radar.sources import open_recording

_COLUMNS = ("frame", "x", "y", "doppler", "var_x", "cov_xy", "var_y", "confidence")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help="raw samples, a pcap, a cascade folder or a bag")
    add_radar_options(parser, "calibration")
    parser.add_argument("--site", required=True, metavar="SITE.yaml", help="from nlos design")
    parser.add_argument(
        "--radar-pose",
        nargs=3,
        type=float,
        required=True,
        metavar=("X", "Y", "YAW"),
        help="in the site's frame at the first frame (m, rad); facing the panels, YAW is near 3.14",
    )
    parser.add_argument(
        "--radar-speed",
        type=float,
        default=0.0,
        metavar="V",
        help="m/s along its boresight (default 0)",
    )
    add_options(parser, Decoding, ("method", "min_confidence", "min_speed"))
    parser.add_argument(
        "--csv", metavar="OUT", help="where the targets go (default standard output)"
    )


def run(arguments: argparse.Namespace) -> None:
    refuse_overwriting(arguments, "csv")
    if (
        not np.isfinite([*arguments.radar_pose, arguments.radar_speed]).all()
        or abs(arguments.radar_pose[2]) > math.tau
    ):
        raise InputError("--radar-pose and --radar-speed must be finite, with YAW in radians")
    site, start = load_site(arguments.site), Pose.planar(*arguments.radar_pose)
    velocity = start.rotate([arguments.radar_speed, 0, 0])
    reader, frames = open_recording(arguments.recording, read_options(arguments, RadarSettings))
    decoder = MetasurfaceDecoder(site, read_options(arguments, Decoding))
    first_stamp: list[float] = []

    def decode(frame: RawFrame) -> list[Observation]:
        first_stamp[:] = first_stamp or [frame.stamp]
        pose = Pose(start.translation + velocity * (frame.stamp - first_stamp[0]), start.rotation)
        # In one process there is no message to keep small, so every cell in range is searched.
        near, far = length(pose.translation) + np.array(site.hidden_region.ranges)
        snapshots = reader.detector.snapshots(reader.measure(frame), gate=(near, far))
        return [target.transformed(pose) for target in decoder.decode(snapshots, pose, velocity)]

    frame_count = target_count = 0
    with csv_rows(arguments.csv, _COLUMNS) as write:
        for index, _, targets in each_frame(arguments.recording, frames, decode):
            write(
                (
                    index,
                    *seen.position[:2],
                    seen.doppler,
                    *seen.covariance[[0, 0, 1], [0, 1, 1]],
                    seen.confidence,
                )
                for seen in targets
            )
            frame_count, target_count = frame_count + 1, target_count + len(targets)
    print(f"{frame_count} frames, {target_count} hidden targets", file=sys.stderr)
