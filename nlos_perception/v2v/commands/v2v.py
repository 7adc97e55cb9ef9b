"""Find hidden vehicles from the paths of their radio signals."""

import argparse
import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.cli.options import add_options, read_options
from nlos_perception.core.arrays import LIGHT_SPEED
from nlos_perception.v2v.estimator import EstimatorSettings, V2VEstimator
from nlos_perception.v2v.table import read_paths
from nlos_perception.v2v.vehicle import Vehicle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        metavar="PATHS.csv",
        help="The table of paths. Its columns are time, vehicle, cluster, aoa, aod and delay, "
        "in seconds and radians.",
    )
    add_options(parser, EstimatorSettings, ("solver", "angle_std_deg", "delay_std"))
    parser.add_argument(
        "--snapshots",
        dest="track_clock",
        action="store_false",
        help="Solve each time on its own, without tracking the transmitters' clocks.",
    )
    parser.add_argument(
        "--json", action="store_true", help="Print one line of JSON for each time and vehicle."
    )


def run(arguments: argparse.Namespace) -> None:
    estimator = V2VEstimator(read_options(arguments, EstimatorSettings))
    for snapshot in read_paths(arguments.paths):
        # The limit on transmitters protects a node from other vehicles. A file is the user's own.
        vehicles = estimator.estimate(snapshot, limit=len(snapshot.transmitters))
        for vehicle in vehicles.items:
            if arguments.json:
                print(json.dumps(_json_fields(snapshot.stamp, vehicle)))
            else:
                print(_text_line(snapshot.stamp, vehicle))


def _json_fields(time: float, vehicle: Vehicle) -> dict[str, Any]:
    x, y, clock, length, width, heading = vehicle.state
    return {
        "time": time,
        "vehicle": vehicle.name,
        "status": vehicle.status,
        "reason": vehicle.reason,
        "x": _finite_or_none(x),
        "y": _finite_or_none(y),
        "heading": _finite_or_none(heading),
        "length": _finite_or_none(length),
        "width": _finite_or_none(width),
        "covariance": _finite_or_none(vehicle.pose_covariance),
        "clock_offset": _finite_or_none(clock / LIGHT_SPEED),
        "rival": _finite_or_none(vehicle.alternative_pose),
        "scatterers": _finite_or_none(vehicle.scatterers[:, :2]),
    }


def _finite_or_none(value: ArrayLike) -> Any:
    """JSON has no NaN, so an unknown value becomes null."""
    return np.asarray(value).tolist() if np.isfinite(value).all() else None


def _text_line(time: float, vehicle: Vehicle) -> str:
    text = f"{time:g} s {vehicle.name!r}: {vehicle.status}"
    if vehicle.status != "undetermined":
        x, y, heading = vehicle.pose
        rms_error = np.sqrt(np.trace(vehicle.covariance[:2, :2]))
        text += f", at ({x:.2f}, {y:.2f}) +- {rms_error:.2f} m"
        text += f", heading {np.degrees(heading):.1f} degrees"
    if vehicle.reason:
        text += f" ({vehicle.reason})"
    return text
