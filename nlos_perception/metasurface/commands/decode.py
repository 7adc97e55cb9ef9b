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
from nlos_perception.metasurface.decoder import DecoderSettings, MetasurfaceDecoder
from nlos_perception.metasurface.site import load_site
from nlos_perception.radar.commands._recordings import add_radar_options, each_frame
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.reader import RadarSettings
from nlos_perception.radar.sources import open_recording

_COLUMNS = ("frame", "x", "y", "doppler", "var_x", "cov_xy", "var_y", "confidence")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        help="The recording: raw samples, a packet capture, a cascade radar's folder or a bag.",
    )
    add_radar_options(parser, "calibration")
    parser.add_argument(
        "--site",
        required=True,
        metavar="SITE.yaml",
        help="The site file, as nlos design writes it.",
    )
    parser.add_argument(
        "--radar-pose",
        nargs=3,
        type=float,
        required=True,
        metavar=("X", "Y", "YAW"),
        help="The radar's pose in the site's frame when the recording starts (m, rad). For a radar "
        "that faces the panels, YAW is near 3.14.",
    )
    parser.add_argument(
        "--radar-speed",
        type=float,
        default=0.0,
        metavar="V",
        help="The radar's speed along its boresight, in m/s. The default is 0.",
    )
    add_options(parser, DecoderSettings, ("method", "min_confidence", "min_speed"))
    parser.add_argument(
        "--csv", metavar="OUT", help="The file for the targets. The default is standard output."
    )


def run(arguments: argparse.Namespace) -> None:
    refuse_overwriting(arguments, "csv")
    if (
        not np.isfinite([*arguments.radar_pose, arguments.radar_speed]).all()
        or abs(arguments.radar_pose[2]) > math.tau
    ):
        raise InputError("--radar-pose and --radar-speed must be finite, with YAW in radians")
    site = load_site(arguments.site)
    x, y, yaw = arguments.radar_pose
    start = Pose.planar(x, y, yaw)
    velocity = start.rotate([arguments.radar_speed, 0, 0])
    reader, frames = open_recording(arguments.recording, read_options(arguments, RadarSettings))
    decoder = MetasurfaceDecoder(site, read_options(arguments, DecoderSettings))
    first_stamp: float | None = None

    def decode(frame: RawFrame) -> list[Observation]:
        nonlocal first_stamp
        if first_stamp is None:
            first_stamp = frame.stamp
        pose = Pose(start.translation + velocity * (frame.stamp - first_stamp), start.rotation)
        # In one process there is no message to keep small, so every cell in range is searched.
        near, far = length(pose.translation) + np.array(site.hidden_region.ranges)
        snapshots = reader.detector.snapshots(reader.measure(frame), gate=(near, far))
        return [target.transformed(pose) for target in decoder.decode(snapshots, pose, velocity)]

    frame_count = target_count = 0
    with csv_rows(arguments.csv, _COLUMNS) as write:
        for index, _, targets in each_frame(arguments.recording, frames, decode):
            write(_row(index, target) for target in targets)
            frame_count += 1
            target_count += len(targets)
    print(f"{frame_count} frames, {target_count} hidden targets", file=sys.stderr)


def _row(frame_index: int, target: Observation) -> tuple[float, ...]:
    """The values of `_COLUMNS`."""
    x, y, _ = target.position
    var_x, cov_xy = target.covariance[0, :2]
    var_y = target.covariance[1, 1]
    return frame_index, x, y, target.doppler, var_x, cov_xy, var_y, target.confidence
