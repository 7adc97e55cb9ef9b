"""Say what each radar in a bag is and what is wrong with it, and write the settings that mend it."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

from nlos_perception.cli.options import refuse_overwriting
from nlos_perception.core.errors import InputError, printable
from nlos_perception.replay.check.bag_check import check_bag
from nlos_perception.replay.check.given import GivenSettings
from nlos_perception.replay.check.parameter_file import (
    corrections,
    refuse_replacing,
    write_corrections,
)
from nlos_perception.replay.check.reports import BagReport
from nlos_perception.replay.check.text import format_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="A rosbag2 folder or file, or a ROS 1 bag.")
    parser.add_argument(
        "--out",
        default="",
        metavar="PARAMS.yaml",
        help="Write the corrections to this ROS 2 parameter file, with all that --params holds.",
    )
    parser.add_argument(
        "--params",
        default="",
        metavar="FILE",
        help="A ROS 2 parameter file with the settings that you have already.",
    )
    parser.add_argument("--json", action="store_true", help="Print the report as JSON.")


def run(arguments: argparse.Namespace) -> int:
    if arguments.out == "-":
        raise InputError("the report goes to standard output; give --out a file")
    refuse_overwriting(arguments, "out")
    if arguments.out:
        refuse_replacing(Path(arguments.out))
    given = GivenSettings.read(Path(arguments.bag), arguments.params)
    report = check_bag(arguments.bag, given)
    settings = corrections(report, given.shared, choose_topics=not given.topics)
    usable = any(radar.usable for radar in report.radars)
    if usable and arguments.out:
        write_corrections(Path(arguments.out), settings, arguments.params)
    if arguments.json:
        print(json.dumps(asdict(report) | {"usable": usable, "parameters": settings}, indent=2))
    else:
        print(format_report(report))
    if not usable:
        raise InputError(f"{arguments.bag}: no radar in it is usable: {_causes(report)}")
    if not arguments.out and any(radar.settings for radar in report.radars):
        print("nlos: give --out PARAMS.yaml to write the corrections", file=sys.stderr)
    return 0


def _causes(report: BagReport) -> str:
    causes = [
        f"{radar.topic}: {finding.reason}"
        for radar in report.radars
        for finding in radar.findings
        if not finding.corrected
    ]
    return printable("; ".join(causes[:3])) or "none has points with Doppler"
